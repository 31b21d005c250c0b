"""`mlqmc init`."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from mlqmc_hpc.cases import template
from mlqmc_hpc.cli.arguments import add_json
from mlqmc_hpc.cli.common import print_json
from mlqmc_hpc.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", default="case", metavar="NAME", help="writes NAME.toml (default: case.toml)")
    parser.add_argument("--modflow", metavar="FOLDER", help="write a case for the MODFLOW 6 model in this folder")
    add_json(parser)


def main(args: Namespace, comm: Any) -> int:
    path = Path(args.name if args.name.lower().endswith(".toml") else f"{args.name}.toml")
    if args.modflow is None or path.exists():
        text = template(path.stem)
    else:
        from mlqmc_hpc.cases.modflow_template import modflow_template

        text = modflow_template(Path(args.modflow).expanduser(), path)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists and is left as it is. Choose another name.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot write the case file: {error.strerror}.") from None
    if args.json:
        print_json({"file": str(path)})
    else:
        print(f"Wrote {path}. Edit it, then: mlqmc run {shlex.quote(str(path))}")
    return 0
