"""Tables that give a map's cells by the coordinates of their centres, in any order."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.readers import degrees
from mlqmc_hpc.readers.columns import listing, matches
from mlqmc_hpc.readers.mapfile import MapFile, RawMap
from mlqmc_hpc.readers.rules import Rules

_AXIS_NAMES = ("x|xc|east|easting|lon|long|longitude", "y|yc|north|northing|lat|latitude", "z|zc|elev|elevation|depth")
# A grid may leave out its inactive cells, but with a smaller share of them than this the points are scattered.
_LEAST_FILL = 0.1
# Printed coordinates are rounded, so equal steps may differ by this share.
_ROUNDING = 0.02
_BYTES_PER_ROW = 80


def coordinate_columns(names: Sequence[str]) -> list[int]:
    """The columns of x, y and perhaps z, or none. With only three columns, "z" is the value."""
    found = []
    for spellings in _AXIS_NAMES:
        # "X_m", "x (m)", "xcoord", "POINT_X" and "UTM East" are all x, but "kx" and "perm_x" are not.
        pattern = rf"[\W_]*(?:(?:utm|point|coord|cent[er]+)[\W_]*)?(?:{spellings})(?:coord\w*|utm|[\W_].*)?"
        found += [index for index, name in enumerate(names) if re.fullmatch(pattern, name[:100], re.IGNORECASE)][:1]
        if len(found) < min(2, _AXIS_NAMES.index(spellings) + 1):
            return []
    named = sum(bool(name.strip()) for name in names)
    return found[: named - 1] if named > 2 else []


def value_column(file: MapFile, names: Sequence[str], axes: list[int], described: bool = False) -> int:
    others = [index for index, name in enumerate(names) if index not in axes and name.strip()]
    columns = [index for index in matches(file.name, names, described) if index not in axes] if file.name else others
    if len(columns) != 1:
        problem = f"no single column fits {shown(file.name)}" if file.name else "has several columns of values"
        raise file.error(f"{problem}; set `name` to one of {listing([names[index] for index in others])}.")
    return columns[0]


def read_points(
    file: MapFile, text: str, start: int, names: Sequence[str], columns: list[int], notes: list[str], doubts: list[str]
) -> RawMap:
    """The map in these columns of the rows from `start` on: the coordinates, and then the value."""
    need_memory(file, text)
    rules = replace(file.rules(), free_columns=len(columns) - 1)
    table = file.values(text, start, rules, matrix=True).rows(len(names), columns)
    from_depths = len(columns) == 4 and "depth" in names[columns[2]].lower()
    if from_depths:
        table[:, 2] *= -1
    return replace(gridded(file, table, notes, doubts), from_depths=from_depths)


def need_memory(file: MapFile, text: str) -> None:
    file.need_memory(len(text) + _BYTES_PER_ROW * text.count("\n"))


def is_grid(table: Array) -> bool:
    """Whether the columns of a table without names, but for the last, are the coordinates of a grid."""
    rows, width = table.shape
    if width not in (3, 4) or not np.isfinite(table[:, :-1]).all():
        return False
    lines = [_grid_lines(table[:, axis]) for axis in range(width - 1)]
    shape = [len(coordinates) for coordinates, _ in lines]
    # In a short matrix of k, a few repeated values could look like a grid with holes.
    fill = 1.0 if rows < 8 else 3 * _LEAST_FILL
    if sum(count > 1 for count in shape) < 2 or rows < fill * math.prod(shape):
        return False
    distinct = np.count_nonzero(np.bincount(np.ravel_multi_index([index for _, index in lines], shape)))
    return distinct >= (rows if rows < 8 else 0.9 * rows)


def gridded(file: MapFile, table: Array, notes: list[str], doubts: list[str]) -> RawMap:
    """The map of a table [row, coordinates and then k]. A cell that has no row has no data."""
    lines = [_with_gaps(*_grid_lines(table[:, axis])) for axis in range(table.shape[1] - 1)]
    shape = tuple(len(coordinates) for coordinates, _ in lines)
    scattered = len(table) > 2 and sum(count >= len(table) for count in shape) > 1
    if scattered or len(table) < _LEAST_FILL * math.prod(shape):
        raise file.error(
            "its points do not lie on a grid along x and y, so it is no map. Interpolate it onto such a grid, "
            "or give it under [field.measurements] if these are wells."
        )
    file.limit(shape)
    cells = np.ravel_multi_index([index for _, index in lines], shape)
    k = np.full(math.prod(shape), np.nan)
    k[cells] = table[:, -1]
    if (clash := np.flatnonzero((k[cells] != table[:, -1]) & ~(np.isnan(k[cells]) & np.isnan(table[:, -1])))).size:
        point = ", ".join(f"{value:.12g}" for value in table[clash[0], :-1])
        raise file.error(f"gives the point ({point}) twice, with different values; keep one.")
    raw = RawMap("a table of coordinates and values", k.reshape(shape))
    for axis, (centres, _) in enumerate(lines):
        if len(centres) > 1 and not file.stretch:
            edges = _edges(file, axis, centres, notes)
            raw.widths[axis], raw.starts[axis] = np.diff(edges), float(edges[0])
    doubts += degrees.map_in_degrees(file.path, raw.starts, raw.widths, None)
    return file.fitted(raw, "its coordinates")


def _grid_lines(coordinates: Array) -> tuple[Array, Indices]:
    """The distinct coordinates, without regard to their last digits, and which of them each row has."""
    distinct = np.unique(coordinates)
    steps = np.diff(distinct)
    lines = distinct[np.concatenate([[True], steps > 1e-4 * steps.max(initial=0)])]
    return lines, np.searchsorted(lines, coordinates, side="right") - 1


def _with_gaps(lines: Array, index: Indices) -> tuple[Array, Indices]:
    """An even grid gets back the lines in which no cell has a row."""
    if len(lines) < 4:
        return lines, index
    steps = np.diff(lines)
    multiples = steps / np.median(steps[steps < (1 + 2 * _ROUNDING) * steps.min()])
    whole = np.rint(multiples).astype(np.int64)
    if abs(multiples - whole).max() > 2 * _ROUNDING or (whole == 1).mean() <= 0.5 or whole.sum() > 10 * len(lines):
        return lines, index
    # Cells that grow do so in steps that follow each other, whereas a gap has ordinary steps on both sides.
    if ((whole[1:] > 1) & (whole[:-1] > 1)).any() and not (whole[-1] == whole[0] == 1 and (whole == 1).mean() > 0.9):
        return lines, index
    places = np.concatenate([[0], np.cumsum(whole)])
    return np.linspace(lines[0], lines[-1], places[-1] + 1), places[index]


def _edges(file: MapFile, axis: int, centres: Array, notes: list[str]) -> Array:
    """The edges of cells with these centres. With uneven cells, one edge has to be found by other means."""
    steps = np.diff(centres)
    if np.ptp(steps) <= _ROUNDING * steps.mean():
        step = steps.mean()
        return np.linspace(centres[0] - step / 2, centres[-1] + step / 2, len(centres) + 1)
    if file.domain and axis < len(file.domain[0]):
        edges = _reflected(centres, 0, file.domain[0][axis])
        if (np.diff(edges) > 0).all() and abs(edges[-1] - file.domain[1][axis]) < _ROUNDING * steps.min():
            return edges
    # Two equal steps in a row are most likely those of three equal cells.
    for first in np.flatnonzero(abs(np.diff(steps)) < 1e-6 * steps[1:])[:1]:
        edges = _reflected(centres, first + 1, centres[first] + steps[first] / 2)
        if (np.diff(edges) > 0).all():
            return edges
    notes.append(f"{file.path}: is uneven in {'xyz'[axis]}; each cell reaches halfway to the next point.")
    return np.concatenate([[centres[0] - steps[0] / 2], centres[:-1] + steps / 2, [centres[-1] + steps[-1] / 2]])


def _reflected(centres: Array, known: int, position: float) -> Array:
    """All edges from one of them, since each cell's centre lies halfway between its two."""
    edges = np.full(len(centres) + 1, position, dtype=float)
    for index in range(known, len(centres)):
        edges[index + 1] = 2 * centres[index] - edges[index]
    for index in reversed(range(known)):
        edges[index] = 2 * centres[index] - edges[index + 1]
    return edges


def any_number(file: MapFile) -> Rules:
    """The rules for a table without names, until it is known which of its columns are coordinates."""
    return Rules(gaps=file.gaps, free_columns=4)
