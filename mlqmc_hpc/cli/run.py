"""`mlqmc run`."""

import math
import os
import shlex
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TextIO

from mlqmc_hpc._support import cache
from mlqmc_hpc.cli.arguments import add_case, add_json, add_sampling, add_time_limit
from mlqmc_hpc.cli.common import case_from, print_json, reserved_stdout, say, say_input, seconds_left
from mlqmc_hpc.driver import Controls, Observer, Progress, launch
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.model import Model
from mlqmc_hpc.parallel.files_read import FILES_READ
from mlqmc_hpc.parallel.samples import FailedSample
from mlqmc_hpc.parallel.status import STATUS
from mlqmc_hpc.parallel.world import from_master, is_master, together
from mlqmc_hpc.result import EXIT_CODES, Result
from mlqmc_hpc.text.terminal import result_text

if TYPE_CHECKING:
    from mlqmc_hpc.cases import Case

_WAYS_PAST_A_SAMPLE = (
    "Add --accept-changes if you edit your own model's source, or --set estimator.on_failure=omit to leave out the "
    "samples that fail."
)


def add_arguments(parser: ArgumentParser) -> None:
    add_case(parser)
    add_json(parser)
    parser.add_argument("--eps", type=float, help="the root-mean-square error allowed for each mean")
    add_sampling(parser)
    add_time_limit(parser)
    parser.add_argument("-o", "--output", metavar="RUN.h5", help="the run file; if it exists, the run goes on from it")
    parser.add_argument("--force", action="store_true", help="start again, whatever the run file holds")
    parser.add_argument(
        "--accept-changes", action="store_true", help="go on from the run file although your model's source has changed"
    )
    parser.add_argument("--check", action="store_true", help="check the case and its data, and take no sample")


def main(args: Namespace, comm: Any) -> int:
    if args.eps is not None and not 0 < args.eps < math.inf:
        raise InputError(f"--eps must be a finite number above 0, not {args.eps:g}")
    if comm is not None:
        FILES_READ.watch(args.case)
    left = together(comm, lambda: seconds_left(args, ask_slurm=is_master(comm) and not args.check))
    deadline = math.inf if left is None else time.monotonic() + left
    with reserved_stdout() as stdout, STATUS.ending_by(deadline):
        if args.check:
            return _check(args, comm, stdout)
        case, build = together(comm, lambda: _load(args, is_master(comm)))
        observer = _Terminal(args, stdout, case) if case else Observer()
        try:
            return EXIT_CODES[_run(args, comm, case, build, observer, deadline).status]
        except SampleError as error:
            if is_master(comm) and not error.reported:
                raise
            return EXIT_CODES["failed"]
        finally:
            if isinstance(observer, _Terminal):
                observer.display.close()


def _load(args: Namespace, on_master: bool) -> tuple["Case | None", Callable[[], Model]]:
    """The case on rank 0, and on every rank what builds its model."""
    from mlqmc_hpc.cases.overrides import parse_override
    from mlqmc_hpc.cases.own_model import unchecked_python_model

    if not on_master and (model := unchecked_python_model(args.case, dict(map(parse_override, args.set)))) is not None:
        return None, lambda: model
    case = case_from(args)
    return case if on_master else None, lambda: case.model


def _run(
    args: Namespace, comm: Any, case: "Case | None", build: Callable[[], Model], observer: Observer, deadline: float
) -> Result:
    options = from_master(comm, dict(case.options) if case else {})
    if args.eps is not None:
        options.update(eps=args.eps, rel_eps=None, tolerances={})
    with STATUS.setting_up(options["memory_limit"]):
        model = together(comm, build)
    output = from_master(comm, together(comm, lambda: _output(args, case) if case else ""))
    STATUS.name_repeat_command(_repeat_command(args, output))
    controls = Controls(
        output=output,
        force=args.force,
        time_limit=deadline - args.began if deadline < math.inf else None,
        accept_changes=args.accept_changes,
        case={"source": args.case},
        observer=observer,
        began=args.began,
        outcome_file=os.environ.get("MLQMC_OUTCOME"),
        ends_process=True,
    )
    if case:
        about = {key: getattr(case, key) for key in ("name", "source", "text", "data", "overrides", "read")}
        about["command"] = ["mlqmc", *args.words]
        controls = replace(controls, case=about, notes=tuple(case.notes), warnings=tuple(case.warnings))
    return launch(model, options, controls, comm)


def _output(args: Namespace, case: "Case") -> str:
    from mlqmc_hpc.store import new_path

    return args.output or str(new_path(case.name))


def _repeat_command(args: Namespace, output: str) -> str:
    words = ["mlqmc", "repeat", args.case, *(word for setting in args.set for word in ("--set", setting))]
    for option in ("points", "seed"):
        if vars(args)[option] is not None:
            words += [f"--{option}", str(vars(args)[option])]
    return shlex.join([*words, "--run", output])


def _check(args: Namespace, comm: Any, stdout: TextIO) -> int:
    """Quick enough for a login node: no field is set up, and a server need not be running yet."""
    from mlqmc_hpc.adapters.server import checking_offline

    with checking_offline():
        case = case_from(args, comm)
        if is_master(comm):
            say_input(case)
            for warning in case.warnings:
                say(f"warning: {warning}")
    if is_master(comm) and args.json:
        print_json({"status": "checked"}, stdout)
    elif is_master(comm):
        print(f"{args.case} passes its checks.", file=stdout)
    return 0


@dataclass(frozen=True)
class _Summary:
    """Prints the result, and what has not been said of it yet."""

    args: Namespace
    said: set[str]

    def __call__(self, result: Result, failure: SampleError | None, stdout: TextIO | None = None) -> None:
        if self.args.json:
            print_json(result.to_json(), stdout)
        else:
            print(
                result_text(result, leave_out=self.said | set(result.warnings)), file=stdout or sys.stdout, flush=True
            )
        if failure:
            self.said.add(str(failure))
            if not failure.reported:
                say(f"mlqmc: {failure}")
            failure.reported = True
        for warning in result.warnings:
            if warning not in self.said:
                say(f"warning: {warning}")
        words = [word for word in self.args.words if word != "--force"]
        again = shlex.join(["mlqmc", *words, *([] if self.args.output else ["-o", str(result.file)])])
        if result.status == "interrupted":
            say(f"To go on: {again}")
        elif failure:
            say(f"The samples so far are saved. Once the cause is mended, go on with: {again}")
        if isinstance(failure, FailedSample):
            say(_WAYS_PAST_A_SAMPLE)


class _Terminal(Observer):
    def __init__(self, args: Namespace, stdout: TextIO, case: "Case") -> None:
        from mlqmc_hpc.report.live import progress_display

        self._stdout, self._said = stdout, set(case.notes)
        self._summary = _Summary(args, self._said)
        self.display = progress_display()
        say_input(case)
        self._say_once("warning: ", case.warnings)
        cache.listeners.append(lambda doing: self._say_once("", [f"Preparing {doing} (kept for later runs)"]))

    def progress(self, look: Callable[[], Progress]) -> None:
        if self.display.due():
            began, progress = time.monotonic(), look()
            self.display.rest(time.monotonic() - began)
            self._say_once("warning: ", progress.alerts)
            self._say_once("", [progress.waiting] if progress.waiting else [])
            self.display.show(progress.result, progress.seconds_left)

    def finished(self, result: Result, failure: SampleError | None) -> None:
        self.display.close()
        self._summary(result, failure, self._stdout)

    def stand_in(self) -> _Summary:
        return self._summary

    def _say_once(self, label: str, texts: list[str]) -> None:
        for text in texts:
            if text not in self._said:
                self._said.add(text)
                self.display.close()
                say(f"{label}{text}")
