"""`mlqmc study`."""

import json
import math
import os
import shlex
import time
from argparse import SUPPRESS, ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from mlqmc_hpc.cases import parse_override
from mlqmc_hpc.cli.arguments import add_case, add_json, add_time_limit
from mlqmc_hpc.cli.common import case_from, print_json, reserved_stdout, say, seconds_left
from mlqmc_hpc.cli.relaunch import relaunch
from mlqmc_hpc.constants import MOST_LEVELS
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.parallel.launcher import launch
from mlqmc_hpc.parallel.world import is_master, together
from mlqmc_hpc.report.files import write_file
from mlqmc_hpc.result import EXIT_CODES
from mlqmc_hpc.studies.coupling import coupling_study
from mlqmc_hpc.studies.paper import STUDIES, paper_study
from mlqmc_hpc.studies.points import point_sets
from mlqmc_hpc.studies.scaling import scaling_panel, sweep
from mlqmc_hpc.studies.session import Row, Session, Stopped

QUICK = 1 / 8  # of the samples
_OF_ONE_CASE = STUDIES | {"coupling": coupling_study}


def add_arguments(parser: ArgumentParser) -> None:
    studies = parser.add_subparsers(dest="study", metavar="STUDY", required=True)
    for name, about in {
        "levels": "means, variances, cost, kurtosis and consistency against the level",
        "points": "the variance of each level's estimator against its points",
        "cost": "cost against the tolerance, for each point set",
        "harvest": "work and time with and without harvesting the coarse value",
        "coupling": "the corrections of face averages beside those of k at the cell centres",
        "scaling": "speed-up, efficiency, idle share and the master's load",
        "paper": "the first four, for the paper's two cases and four fields",
    }.items():
        study = studies.add_parser(name, help=about, description=about)
        if name != "paper":
            add_case(study)
        add_json(study)
        study.add_argument("-o", "--output", metavar="DIR", help="gets the data and figures")
        study.add_argument("--quick", action="store_true", help="an eighth of the samples, and one level fewer")
        study.add_argument("--effort", type=float, default=1.0, metavar="FACTOR", help="multiplies the samples")
        study.add_argument("--redraw", action="store_true", help="draw the figures from the saved data")
        study.add_argument("--force", action="store_true", help="sample again, whatever the folder holds")
        add_time_limit(study)
        if name in ("levels", "points", "harvest", "coupling"):
            study.add_argument("--levels", type=int, metavar="L", help="the finest level")
        if name in ("levels", "points", "cost", "coupling"):
            study.add_argument("--quantity", metavar="NAME", help="only this quantity")
        if name == "paper":
            study.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="for all eight problems")
        if name == "scaling":
            study.add_argument("--eps", type=float, help="the tolerance of the strong series")
            source = study.add_mutually_exclusive_group()
            source.add_argument("--ranks", type=int, nargs="+", metavar="N", help="the rank counts to time")
            source.add_argument("--from", dest="files", nargs="+", metavar="RUN.h5", help="a sweep's run files")
            study.add_argument("--launched", action="store_true", help=SUPPRESS)


def main(args: Namespace, comm: Any) -> int:
    _check(args)
    if args.study == "scaling" and not (args.files or args.redraw):
        args.ranks = sorted(set(args.ranks or _doublings(comm.size if comm else _cores())))
        if args.ranks[-1] > (started := comm.size if comm else 1):
            if launch() or args.launched:
                raise InputError(
                    f"--ranks asks for {args.ranks[-1]} ranks, but the launcher gave this study {started}."
                )
            return relaunch(args.ranks[-1], [*args.words, "--launched", "--ranks", *map(str, args.ranks)])
    session = _session(args, comm)
    with reserved_stdout() as stdout:
        try:
            data = None if args.redraw else _measure(args, session)
        except Stopped:
            if is_master(comm):
                words = args.words[: args.words.index("--launched")] if vars(args).get("launched") else args.words
                again = shlex.join(["mlqmc", *(word for word in words if word != "--force")])
                say(f"Stopped, with all samples saved. To go on: {again}")
                if args.json:
                    print_json({"status": "interrupted", "study": args.study, "folder": str(session.folder)}, stdout)
            return EXIT_CODES["interrupted"]
        together(comm, lambda: _publish(args, session.folder, data, stdout) if is_master(comm) else None)
    return 0


def _check(args: Namespace) -> None:
    given = vars(args)
    for option in ("effort", "eps"):
        if given.get(option) is not None and not 0 < given[option] < math.inf:
            raise InputError(f"--{option} must be a finite number above 0, not {given[option]:g}")
    if given.get("levels") is not None and not 0 <= args.levels <= MOST_LEVELS:
        raise InputError(f"--levels is the finest level, from 0 to {MOST_LEVELS}, not {args.levels}")
    if min(given.get("ranks") or [1]) < 1:
        raise InputError("--ranks takes numbers of 1 or more")
    if args.redraw and args.force:
        raise InputError("--redraw uses the saved data and --force discards them; give one of the two")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _doublings(most: int) -> list[int]:
    return [*(1 << power for power in range(most.bit_length())), most]


def _session(args: Namespace, comm: Any) -> Session:
    name = "paper" if args.study == "paper" else f"{Path(args.case).stem}-{args.study}"
    left = together(comm, lambda: seconds_left(args, ask_slurm=is_master(comm)))
    return Session(
        folder=Path(os.path.expanduser(args.output or Path("results", name))),
        comm=comm,
        effort=args.effort * (QUICK if args.quick else 1),
        finest=vars(args).get("levels"),
        quantity=vars(args).get("quantity"),
        force=args.force,
        deadline=None if left is None else time.monotonic() + left,
        say=say if is_master(comm) else lambda text: None,
    )


def _measure(args: Namespace, session: Session) -> Row:
    if args.study == "paper":
        data = paper_study(session, dict(map(parse_override, args.set))) | {"sets": point_sets()}
    elif args.study == "scaling":
        files = args.files or sweep(session, case_from(args, session.comm), args.ranks, args.eps)
        data = {
            "case": Path(args.case).stem,
            "panels": [session.on_master(lambda: scaling_panel(files, session.notes))],
        }
    else:
        case = case_from(args, session.comm)
        data = {"case": case.name, "panels": _OF_ONE_CASE[args.study](session, case)}
        if args.study == "points":
            data["sets"] = point_sets(case.options["seed"], case.options["lattice_vector"])
    data = {"study": args.study} | data | {"notes": list(session.notes)}
    return json.loads(json.dumps(data), parse_constant=lambda unknown: None)


def _publish(args: Namespace, folder: Path, data: Row | None, stdout: Any) -> None:
    from mlqmc_hpc.report.study_page import publish, summary_text  # the other ranks never load matplotlib

    saved = folder / f"{args.study}.json"
    if data is None:
        try:
            data = json.loads(saved.read_bytes())
            files = [str(saved), *publish(data, folder)]
        except InputError:
            raise
        except OSError as error:
            raise InputError(
                f"{saved}: {error.strerror}, so there is nothing to redraw. Run the study first."
            ) from None
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(
                f"{saved} is not the data of a study ({error!r}). Run it again without --redraw."
            ) from None
    else:
        files = [write_file(saved, json.dumps(data, indent=1)), *publish(data, folder)]
    for note in data["notes"]:
        say(f"note: {note}")
    if args.json:
        print_json({"status": "converged", "folder": str(folder), "files": files} | data, stdout)
    else:
        print(f"{summary_text(data)}\n\nData and figures are in {folder}; open {files[-1]}", file=stdout, flush=True)
