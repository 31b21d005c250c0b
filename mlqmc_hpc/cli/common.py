"""What the commands share."""

import contextlib
import json
import os
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TextIO

from mlqmc_hpc.parallel.limits import job_seconds, parse_duration
from mlqmc_hpc.parallel.world import together

if TYPE_CHECKING:
    from mlqmc_hpc.cases import Case


def say(text: str) -> None:
    with contextlib.suppress(OSError):  # a log on a full disk must not end the run
        print(text, file=sys.stderr, flush=True)


def print_json(data: Any, file: TextIO | None = None) -> None:
    print(json.dumps(data, allow_nan=False), file=file, flush=True)


@contextlib.contextmanager
def reserved_stdout() -> Iterator[TextIO]:
    """Standard output for the answer alone. What a model or PETSc prints meanwhile goes to standard error."""
    sys.stdout.flush()
    with open(os.dup(1), "w", encoding=sys.stdout.encoding, errors="backslashreplace") as answer:
        os.dup2(2, 1)
        try:
            yield answer
        finally:
            sys.stdout.flush()
            os.dup2(answer.fileno(), 1)


def case_from(args: Namespace, comm: Any = None, for_fit: bool = False, for_solve: bool = False) -> "Case":
    """The command's case with its overrides, on every rank."""
    from mlqmc_hpc.cases import load_case, parse_override

    def load() -> "Case":
        overrides = dict(map(parse_override, args.set))
        overrides |= {
            f"estimator.{key}": vars(args)[key] for key in ("points", "seed") if vars(args).get(key) is not None
        }
        return load_case(args.case, overrides, for_fit=for_fit, for_solve=for_solve)

    return together(comm, load)


def say_input(case: "Case") -> None:
    """Tell what was read from each data file, and what was noticed there."""
    for text in [*(f"read: {line}" for line in case.read), *(f"note: {note}" for note in case.notes)]:
        say(text)


def seconds_left(args: Namespace, ask_slurm: bool = True) -> float | None:
    """Until --time-limit, or until it is time to save before the SLURM job ends."""
    limits = [parse_duration(args.time_limit) - (time.monotonic() - args.began)] if args.time_limit is not None else []
    if ask_slurm and (job := job_seconds()) is not None:
        limits.append(job)
    return max(min(limits), 0) if limits else None
