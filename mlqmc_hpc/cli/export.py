"""`mlqmc export`."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlqmc_hpc.cli.arguments import add_json
from mlqmc_hpc.cli.common import print_json, say
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.report import map_cells, rasters, vtk
from mlqmc_hpc.report.files import write_file
from mlqmc_hpc.report.tables import TABLES, csv_text
from mlqmc_hpc.store import read_run

if TYPE_CHECKING:
    from mlqmc_hpc.model import Maps
    from mlqmc_hpc.result import Result

_MAP_FORMATS = {
    ".tif": rasters.geotiff,
    ".tiff": rasters.geotiff,
    ".asc": rasters.esri_ascii,
    ".vti": vtk.image_data,
    ".vtk": vtk.legacy,
}
_SUFFIXES = ".csv for a table, or .tif, .asc, .vti or .vtk for maps"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="RUN.h5")
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help=_SUFFIXES)
    parser.add_argument("--table", choices=TABLES, type=str.lower, help="which table a .csv holds (default: levels)")
    parser.add_argument(
        "--map", metavar="NAME", help="one map, such as pressure_std; an .asc holds the first unless told"
    )
    parser.add_argument("--sample", metavar="N", help="write this sample of a MODFLOW case to the folder after -o")
    add_json(parser)


def main(args: Namespace, comm: Any) -> int:
    file = _results(args) if args.sample is None else _sample(args)
    if args.json:
        print_json({"file": file})
    else:
        print(f"Wrote {file}")
    return 0


def _sample(args: Namespace) -> str:
    from mlqmc_hpc.cli.samples import export_sample

    if args.table or args.map:
        raise InputError("--sample writes a MODFLOW folder, so it goes with neither --table nor --map.")
    return export_sample(args.file, args.sample, args.output)


def _results(args: Namespace) -> str:
    suffix = Path(args.output).suffix.lower()
    if suffix != ".csv" and suffix not in _MAP_FORMATS:
        raise InputError(f"{args.output}: end the name in {_SUFFIXES}.")
    if args.map if suffix == ".csv" else args.table:
        raise InputError(f"{args.output}: --table goes with .csv, and --map with .tif, .asc, .vti or .vtk.")
    result = read_run(args.file).result
    if not result.levels:
        raise InputError(f"{args.file} has no finished level yet. Resume the run, then export it.")
    file = _table(result, args) if suffix == ".csv" else _maps(result, suffix, args)
    if result.status != "converged":
        say(f"warning: the run's status is {result.status}, so these values have not met the tolerance.")
    return file


def _table(result: "Result", args: Namespace) -> str:
    if not (rows := TABLES[args.table or "levels"](result)):
        raise InputError(
            f"{args.file} holds no distribution. Give a quantity quantiles, above or below, and run it again."
        )
    return write_file(args.output, csv_text(rows))


def _maps(result: "Result", suffix: str, args: Namespace) -> str:
    if not (maps := result.maps):
        raise InputError(f"{args.file} holds no maps. Run the case with --set output.maps=true, into a new file.")
    is_raster = suffix not in (".vti", ".vtk")
    if is_raster and len(maps.size) < 2:
        raise InputError(f"{args.file} holds maps along one axis, and a raster needs two. Export .vti instead.")
    if is_raster or maps.layered:
        maps = map_cells.by_layer(maps)
    maps = _chosen(maps, args)
    if suffix == ".asc" and len(names := list(maps.values)) > 1:
        say(f"note: an .asc file holds one map, here {names[0]}. --map chooses another: {_listed(names[1:])}.")
    if len(maps.size) == 2 and (not map_cells.is_even(maps) or (maps.angle and not suffix.startswith(".tif"))):
        maps = map_cells.on_even_grid(maps)
        say("note: this format needs an even grid, so each pixel takes the value of the model's cell at its centre.")
    file = write_file(args.output, _MAP_FORMATS[suffix](maps))
    if suffix == ".asc" and maps.crs and (text := rasters.projection_text(maps.crs)):
        write_file(Path(file).with_suffix(".prj"), text)
    return file


def _chosen(maps: "Maps", args: Namespace) -> "Maps":
    """A name with no layer chooses all its layers."""
    if args.map is None:
        return maps
    if not (values := {name: own for name, own in maps.values.items() if args.map in (name, name.split(" layer ")[0])}):
        raise InputError(f"{args.file} has no map {args.map!r}. It has {_listed(list(maps.values))}.")
    return replace(maps, values=values)


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:12])) + ", …" * (len(names) > 12)
