"""`mlqmc run`."""

import math
import shlex
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import Any, TextIO

from mlqmc_hpc.cli.arguments import add_case, add_json, add_time_limit
from mlqmc_hpc.cli.common import case_from, print_json, reserved_stdout, say, seconds_left
from mlqmc_hpc.constants import POINT_SETS
from mlqmc_hpc.driver import Controls, Observer, Progress, launch
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.parallel.world import is_master, together
from mlqmc_hpc.result import EXIT_CODES, Result
from mlqmc_hpc.store import new_path


def add_arguments(parser: ArgumentParser) -> None:
    add_case(parser)
    add_json(parser)
    parser.add_argument("--eps", type=float, help="the root-mean-square error allowed for each mean")
    parser.add_argument("--points", choices=POINT_SETS, help="the point set")
    parser.add_argument("--seed", type=int)
    add_time_limit(parser)
    parser.add_argument("-o", "--output", metavar="RUN.h5", help="the run file; if it exists, the run goes on from it")
    parser.add_argument("--force", action="store_true", help="start again, whatever the run file holds")


def main(args: Namespace, comm: Any) -> int:
    if args.eps is not None and not 0 < args.eps < math.inf:
        raise InputError(f"--eps must be a finite number above 0, not {args.eps:g}")
    with reserved_stdout() as stdout:
        case = case_from(args, comm)
        model = together(comm, lambda: case.model)
        options = dict(case.options)
        if args.eps is not None:
            options.update(eps=args.eps, rel_eps=None, tolerances={})
        left = together(comm, lambda: seconds_left(args, ask_slurm=is_master(comm)))
        output = together(comm, lambda: (args.output or new_path(case.name)) if is_master(comm) else None)
        about = {key: getattr(case, key) for key in ("name", "source", "text", "data", "overrides")}
        controls = Controls(
            output=output,
            force=args.force,
            time_limit=None if left is None else left + time.monotonic() - args.began,
            checkpoint_seconds=options.pop("checkpoint_seconds"),
            memory_limit=options.pop("memory_limit"),
            case=about | {"command": ["mlqmc", *args.words]},
            notes=tuple(case.notes),
            observer=_Terminal(args, stdout, case.notes) if is_master(comm) else Observer(),
            began=args.began,
        )
        try:
            return EXIT_CODES[launch(model, options, controls, comm).status]
        except SampleError:  # the observer has told of it
            return EXIT_CODES["failed"]
        finally:
            if isinstance(controls.observer, _Terminal):
                controls.observer.display.close()


class _Terminal(Observer):
    def __init__(self, args: Namespace, stdout: TextIO, notes: list[str]) -> None:
        from mlqmc_hpc.report.live import progress_display

        self._args, self._stdout, self._said = args, stdout, set(notes)
        for note in notes:
            say(f"note: {note}")
        self.display = progress_display()

    def progress(self, look: Callable[[], Progress]) -> None:
        if self.display.due():
            progress = look()
            self._warn(progress.alerts)
            self.display.show(progress.result, progress.seconds_left)

    def finished(self, result: Result, failure: SampleError | None) -> None:
        from mlqmc_hpc.report.terminal import result_text

        self.display.close()
        if self._args.json:
            print_json(result.to_json(), self._stdout)
        else:
            print(result_text(result, leave_out=self._said | set(result.warnings)), file=self._stdout, flush=True)
        if failure:
            self._said.add(str(failure))
            say(f"mlqmc: {failure}")
            failure.reported = True
        self._warn(result.warnings)
        if result.status == "interrupted":
            words = [word for word in self._args.words if word != "--force"]
            again = ["mlqmc", *words, *([] if self._args.output else ["-o", str(result.file)])]
            say(f"To go on: {shlex.join(again)}")

    def _warn(self, warnings: list[str]) -> None:
        for text in warnings:
            if text not in self._said:
                self._said.add(text)
                self.display.close()
                say(f"warning: {text}")
