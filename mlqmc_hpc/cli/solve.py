"""`mlqmc solve`."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from mlqmc_hpc.cli.arguments import add_case, add_json
from mlqmc_hpc.cli.common import case_from, print_json, reserved_stdout, say, say_input
from mlqmc_hpc.constants import MOST_LEVELS
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.model import Extras
from mlqmc_hpc.parallel.memory import node_memory
from mlqmc_hpc.text.numbers import printable

if TYPE_CHECKING:
    from mlqmc_hpc.cases import Case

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
        heading, answer = _modflow(case) if "modflow" in case.data else _box(case, args)
    warnings = Extras(case.model).warnings()
    if args.json:
        print_json(answer | {"warnings": warnings, "notes": case.notes, "read": case.read})
    else:
        lines = [f"{printable(name)} = {value:.10g}" for name, value in answer["quantities"].items()]
        print("\n".join([heading, *lines]), flush=True)
    say_input(case)
    for warning in warnings:
        say(f"warning: {warning}")
    return 0


def _box(case: "Case", args: Namespace) -> tuple[str, dict[str, Any]]:
    if case.grid is None:
        raise InputError(f"{args.case}: `solve` needs a flow problem, and this case has a [model] of its own")
    grid = case.grid.refined(args.level)
    if grid.count * BYTES_PER_CELL > node_memory():
        raise InputError(f"level {args.level} has {grid.count:,} cells, too many for this memory; lower --level")
    model: Any = case.model
    answer = {"quantities": model.solve_mean(args.level), "cells": grid.cells, "level": args.level}
    heading = f"With log k at its mean, on {' × '.join(map(str, grid.cells))} cells (level {args.level}):"
    return heading, answer | {"engine": model.engine}


def _modflow(case: "Case") -> tuple[str, dict[str, Any]]:
    """The model has one grid, so --level does nothing."""
    model: Any = case.model
    engine, cells = model.describe()["engine"], model.survey.cells.shape
    heading = f"With the field at its mean, by {engine} on {' × '.join(map(str, cells))} cells:"
    return heading, {"quantities": model.solve_centre(), "cells": cells, "level": 0, "engine": engine}
