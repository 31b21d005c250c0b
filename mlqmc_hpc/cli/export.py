"""`mlqmc export`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from mlqmc_hpc.cli.arguments import add_json
from mlqmc_hpc.cli.common import print_json, say
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.report import vtk
from mlqmc_hpc.report.files import write_file
from mlqmc_hpc.report.tables import csv_text, level_rows
from mlqmc_hpc.store import read_run

_MAP_FORMATS = {".vti": vtk.image_data, ".vtk": vtk.legacy}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="RUN.h5")
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help=".csv for a table; .vti or .vtk for maps")
    add_json(parser)


def main(args: Namespace, comm: Any) -> int:
    suffix = Path(args.output).suffix.lower()
    if suffix != ".csv" and suffix not in _MAP_FORMATS:
        raise InputError(f"{args.output}: end the name in .csv for the level table, or in .vti or .vtk for the maps.")
    result = read_run(args.file).result
    if not result.levels:
        raise InputError(f"{args.file} has no finished level yet. Let the run go on, then export it.")
    if suffix == ".csv":
        file = write_file(args.output, csv_text(level_rows(result)))
    elif result.maps:
        file = write_file(args.output, _MAP_FORMATS[suffix](result.maps))
    else:
        raise InputError(f"{args.file} holds no maps. Run the case with --set output.maps=true, into a new file.")
    if result.status != "converged":
        say(f"warning: the run's status is {result.status}, so these values have not met the tolerance.")
    if args.json:
        print_json({"file": file})
    else:
        print(f"Wrote {file}")
    return 0
