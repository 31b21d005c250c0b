"""Maps in GSLIB's format: x runs fastest, then y from the south, then z from the bottom, then the realization."""

import math
from dataclasses import replace

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.readers import xyz
from mlqmc_hpc.readers.columns import GslibHeader, listing, matches
from mlqmc_hpc.readers.mapfile import MapFile, RawMap, even_geometry
from mlqmc_hpc.readers.text import counted


def read_gslib(file: MapFile, text: str, header: GslibHeader, notes: list[str], doubts: list[str]) -> RawMap:
    names = header.names
    if not header.cells and not file.realization and (axes := xyz.coordinate_columns(names)):
        columns = [*axes, xyz.value_column(file, names, axes, described=True)]
        return xyz.read_points(file, text, header.end, names, columns, notes, doubts)
    if file.realization and not file.name and len(names) > 1 and header.realizations <= 1:
        # SGeMS writes each realization as a variable.
        if file.realization > len(names):
            raise file.error(f"has {counted(len(names), 'variable')}, so there is no realization {file.realization}.")
        file = replace(file, name=names[file.realization - 1], realization=None)
    columns = matches(file.name, names, described=True) if file.name else list(range(len(names)))
    if len(columns) != 1:
        problem = f"no single variable fits {shown(file.name)}" if file.name else "has several variables"
        raise file.error(f"{problem}; set `name` to one of {listing(names)}.")
    shape = file.shape(header.cells, "its header")
    cells = header.cells or shape
    k, realizations = _realization(file, text, header, columns[0], math.prod(cells))
    kind = "GSLIB" + f" (realization {file.realization or 1} of {realizations})" * (realizations > 1)
    if realizations > 1 and not file.realization:
        notes.append(f"{file.path}: has {realizations} realizations, and the first is used; `realization` picks one.")
    raw = RawMap(kind, k.reshape(cells[::-1]).T)
    if header.sizes and not file.stretch:
        if not all(1e-100 < size < 1e100 for size, count in zip(header.sizes, cells, strict=True) if count > 1):
            raise file.error(f"its header gives the cells' sizes as {list(header.sizes)}; they must be above 0.")
        raw = _placed(raw, header)
    return file.fitted(raw, "its header")


def _realization(file: MapFile, text: str, header: GslibHeader, column: int, count: int) -> tuple[Array, int]:
    """The values of the chosen realization, and how many realizations there are."""
    index, width = (file.realization or 1) - 1, len(header.names)
    source = file.values(text, header.end, file.rules(), matrix=width > 1)
    # Only the header or the case can tell several realizations from a wrong count of cells.
    most = header.realizations or (10**9 if file.realization else 1)
    if index >= most:
        raise file.error(f"has {counted(most, 'realization')}, so there is no realization {index + 1}.")
    if width == 1:
        advice = "" if header.realizations else " If the file holds several realizations, set `realization`."
        k, total = source.part(index * count, count, most * count, advice)
    else:
        values = source.rows(width, [column])[:, 0]
        k, total = values[index * count : (index + 1) * count].copy(), len(values)
    realizations, spare = divmod(total, count)
    if spare or not index < realizations <= most or realizations < header.realizations:
        expected = f"the map has {count:,} cells" + f" in each of {most} realizations" * (header.realizations > 1)
        advice = "check `cells` and `realization`, unless the file was cut short"
        raise file.error(f"has {counted(total, 'row')}, but {expected}; {advice}.")
    return k, realizations


def _placed(raw: RawMap, header: GslibHeader) -> RawMap:
    """The header gives the centre of the first cell."""
    starts = tuple(centre - size / 2 for centre, size in zip(header.centre, header.sizes, strict=True))
    widths, lower = even_geometry(header.cells, header.sizes, starts)
    # For a single layer, programs write any thickness.
    axes = [axis for axis in range(3) if header.sizes[axis] > 0 and (axis < 2 or header.cells[2] > 1)]
    return replace(
        raw,
        widths={axis: widths[axis] for axis in axes},
        starts={axis: lower[axis] for axis in axes},
        placeholder=all(header.sizes[axis] == 1 and header.centre[axis] in (0, 0.5, 1) for axis in axes),
    )
