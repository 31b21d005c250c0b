"""`mlqmc solve`."""

from argparse import ArgumentParser, Namespace
from typing import Any

from mlqmc_hpc.cli.arguments import add_case, add_json
from mlqmc_hpc.cli.common import case_from, print_json, reserved_stdout, say, say_input
from mlqmc_hpc.constants import MOST_LEVELS
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.model import Extras
from mlqmc_hpc.parallel.memory import node_memory
from mlqmc_hpc.text.terminal import printable

BYTES_PER_CELL = 300  # less than any engine needs


def add_arguments(parser: ArgumentParser) -> None:
    add_case(parser)
    add_json(parser)
    parser.add_argument("--level", type=int, default=0, help="the grid's level (default 0)")


def main(args: Namespace, comm: Any) -> int:
    if not 0 <= args.level <= MOST_LEVELS:
        raise InputError(f"--level must be from 0 to {MOST_LEVELS}, not {args.level}")
    with reserved_stdout():
        case = case_from(args, for_solve=True)
        if case.grid is None:
            raise InputError(f"{args.case}: `solve` needs a flow problem, and this case has a [model] of its own")
        grid = case.grid.refined(args.level)
        if grid.count * BYTES_PER_CELL > node_memory():
            raise InputError(f"level {args.level} has {grid.count:,} cells, too many for this memory; lower --level")
        model: Any = case.model
        values = model.solve_mean(args.level)
    warnings = Extras(model).warnings()
    if args.json:
        answer = {"quantities": values, "cells": grid.cells, "level": args.level, "engine": model.engine}
        print_json(answer | {"warnings": warnings, "notes": case.notes, "read": case.read})
    else:
        print(f"With log k at its mean, on {' × '.join(map(str, grid.cells))} cells (level {args.level}):")
        print("\n".join(f"{printable(name)} = {value:.10g}" for name, value in values.items()), flush=True)
    say_input(case)
    for warning in warnings:
        say(f"warning: {warning}")
    return 0
