"""The command line."""

import argparse
import contextlib
import io
from collections.abc import Sequence
from typing import Any, NoReturn

from mlqmc_hpc.constants import POINT_SETS
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.version import VERSION

_EPILOG = """\
start with:  mlqmc run outflow      or:  mlqmc init site && mlqmc run site.toml
exit codes:  0 converged, 1 failed, 2 bad input, 3 interrupted (the same command goes on), 4 bias-limited"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parse(arguments: Sequence[str] | None, speaks: bool = True) -> argparse.Namespace:
    """Only a rank that speaks prints help."""
    with contextlib.nullcontext() if speaks else contextlib.redirect_stdout(io.StringIO()):
        return build().parse_args(arguments)


def build() -> argparse.ArgumentParser:
    about = "Multilevel (quasi-)Monte Carlo for flow through random porous media. Runs alone, or under mpiexec or srun."
    parser = _Parser(prog="mlqmc", description=about, epilog=_EPILOG)
    parser.add_argument("--version", action="version", version=f"mlqmc-hpc {VERSION}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    run = _command(commands, "run", "estimate the quantities to the tolerance", case=True)
    run.add_argument("--eps", type=float, help="the root-mean-square error allowed for each mean")
    run.add_argument("--points", choices=POINT_SETS, help="the point set")
    run.add_argument("--seed", type=int)
    _time_limit(run)
    run.add_argument("-o", "--output", metavar="RUN.h5", help="the run file; if it exists, the run goes on from it")
    run.add_argument("--force", action="store_true", help="start again, whatever the run file holds")

    solve = _command(commands, "solve", "one solve with log k at its mean", case=True)
    solve.add_argument("--level", type=int, default=0, help="the grid's level (default 0)")

    show = _command(commands, "show", "print a stored result, also while its run goes on")
    show.add_argument("file", metavar="RUN.h5")

    report = _command(commands, "report", "write one self-contained page with the plots")
    report.add_argument("file", metavar="RUN.h5")
    report.add_argument("-o", "--output", metavar="PAGE.html")

    export = _command(commands, "export", "write the level table (.csv) or the maps for ParaView (.vti, .vtk)")
    export.add_argument("file", metavar="RUN.h5")
    export.add_argument("-o", "--output", metavar="FILE", required=True)

    _studies(commands.add_parser("study", help="the paper's studies, and scaling"))

    init = _command(commands, "init", "write a commented case file to edit")
    init.add_argument("name", nargs="?", default="case", metavar="NAME", help="writes NAME.toml (default: case.toml)")

    fit = _command(commands, "fit", "estimate the field's parameters from the case's measurements", case=True)
    fit.add_argument("-o", "--output", metavar="PLOT.png", help="the variogram plot")

    _command(commands, "doctor", "show the MPI, PETSc and HDF5 found, and what to do about a mismatch")
    return parser


def _studies(parser: argparse.ArgumentParser) -> None:
    studies = parser.add_subparsers(dest="study", metavar="STUDY", required=True)
    for name, about in {
        "levels": "means, variances, cost, kurtosis and consistency against the level",
        "points": "the variance of each level's estimator against its points",
        "cost": "cost against the tolerance, for each point set",
        "harvest": "work and time with and without harvesting the coarse value",
        "scaling": "speed-up, efficiency, idle share and the master's load",
        "paper": "all but scaling, for the paper's two cases and four fields",
    }.items():
        study = _command(studies, name, about, case=name != "paper")
        study.add_argument("-o", "--output", metavar="DIR", help="gets the data and figures")
        study.add_argument("--quick", action="store_true", help="an eighth of the samples, and one level fewer")
        study.add_argument("--effort", type=float, default=1.0, metavar="FACTOR", help="multiplies the samples")
        study.add_argument("--redraw", action="store_true", help="draw the figures from the saved data")
        study.add_argument("--force", action="store_true", help="sample again, whatever the folder holds")
        _time_limit(study)
        if name in ("levels", "points", "harvest"):
            study.add_argument("--levels", type=int, metavar="L", help="the finest level")
        if name in ("levels", "points", "cost"):
            study.add_argument("--quantity", metavar="NAME", help="only this quantity")
        if name == "paper":
            study.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="for all eight problems")
        if name == "scaling":
            study.add_argument("--eps", type=float, help="the tolerance of the strong series")
            source = study.add_mutually_exclusive_group()
            source.add_argument("--ranks", type=int, nargs="+", metavar="N", help="the rank counts to time")
            source.add_argument("--from", dest="files", nargs="+", metavar="RUN.h5", help="a sweep's run files")
            study.add_argument("--launched", action="store_true", help=argparse.SUPPRESS)


def _command(commands: Any, name: str, about: str, case: bool = False) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(name, help=about, description=about)
    if case:
        parser.add_argument("case", metavar="CASE", help="a TOML file, or a built-in case: outflow, centre-pressure")
        parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="such as field.nu=0.5")
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object, and nothing else, on standard output"
    )
    return parser


def _time_limit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--time-limit", metavar="TIME", help="save and stop after this long: 90s, 10m or 1:30:00")
