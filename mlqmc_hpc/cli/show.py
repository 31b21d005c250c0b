"""`mlqmc show`."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import Any

from mlqmc_hpc.cli.arguments import add_json
from mlqmc_hpc.cli.common import print_json, say
from mlqmc_hpc.store import read_run
from mlqmc_hpc.text.terminal import result_text


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="RUN.h5")
    add_json(parser)


def main(args: Namespace, comm: Any) -> int:
    result = replace(read_run(args.file).result, file=args.file)
    if args.json:
        print_json(result.to_json())
    else:
        print(result_text(result, leave_out=result.warnings), flush=True)
    for warning in result.warnings:
        say(f"warning: {warning}")
    return 0
