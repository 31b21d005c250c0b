"""`mlqmc report`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from mlqmc_hpc.cli.arguments import add_json
from mlqmc_hpc.cli.common import print_json
from mlqmc_hpc.report.files import write_file
from mlqmc_hpc.report.page import page
from mlqmc_hpc.store import read_run


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="RUN.h5")
    parser.add_argument("-o", "--output", metavar="PAGE.html")
    add_json(parser)


def main(args: Namespace, comm: Any) -> int:
    text = page(read_run(args.file), args.file)
    file = write_file(args.output or Path(args.file).with_suffix(".html"), text)
    if args.json:
        print_json({"file": file})
    else:
        print(f"Wrote {file}")
    return 0
