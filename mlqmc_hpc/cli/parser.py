"""The command line. Each command is a module of this package, with the functions `add_arguments` and `main`."""

import argparse
import contextlib
import io
from collections.abc import Collection, Sequence
from importlib import import_module
from types import ModuleType
from typing import Any, NoReturn

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.version import VERSION

COMMANDS = {
    "run": "estimate the quantities to the tolerance",
    "repeat": "evaluate one sample of a run alone, as after it has failed",
    "solve": "one solve with log k at its mean",
    "show": "print a stored result, also while its run goes on",
    "report": "write one self-contained page with the plots",
    "export": "write a run's tables or maps for other programs",
    "study": "the paper's studies, and scaling",
    "init": "write a commented case file to edit",
    "fit": "estimate the field's parameters from the case's measurements",
    "doctor": "check the libraries and caches, and say what to do about a fault",
}
_ABOUT = "Multilevel (quasi-)Monte Carlo for flow through random porous media. Runs alone, or under mpiexec or srun."
_EPILOG = """\
start with:  mlqmc run outflow      or:  mlqmc init site && mlqmc run site.toml
exit codes:  0 converged, 1 failed, 2 bad input, 3 interrupted (the same command goes on), 4 bias-limited"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def command_module(name: str) -> ModuleType:
    return import_module(f"mlqmc_hpc.cli.{name}")


def command_of(words: Sequence[str]) -> str | None:
    return next((word for word in words if not word.startswith("-")), None)


def parse(words: Sequence[str], speaks: bool = True) -> argparse.Namespace:
    """Only the chosen command's module is imported, and only a rank that speaks prints help."""
    with contextlib.nullcontext() if speaks else contextlib.redirect_stdout(io.StringIO()):
        return build([command_of(words)]).parse_args(words)


def build(with_arguments: Collection[str | None] = COMMANDS) -> argparse.ArgumentParser:
    parser = _Parser(prog="mlqmc", description=_ABOUT, epilog=_EPILOG)
    parser.add_argument("--version", action="version", version=f"mlqmc-hpc {VERSION}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, about in COMMANDS.items():
        command = commands.add_parser(name, help=about, description=about)
        if name in with_arguments:
            command_module(name).add_arguments(command)
    return parser
