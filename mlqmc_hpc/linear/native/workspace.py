"""The arrays that the kernels work in, set up once for a layout and used for every batch."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.linear.native.layout import LANES, LaneLayout, PaddedGrid, band, band_strides

# The arrays of a grid of the V-cycle, and those of the problem in double precision. Both begin with one array of faces
# for each axis. Leaks, if there are any, come last.
INVERSE, RIGHT, VALUES, DIRECTION = range(4)
RESIDUAL, SOLUTION, RHS, ANCHOR = range(4)
# The columns of `Workspace.table`. CELLS and PARENTS begin three columns each, and STRIDES two.
CELLS, STRIDES, STRIPS, START, SIZE, LEAK, PARENTS, HAS_RHS, HAS_ANCHORS, COLUMNS = 0, 3, 5, 6, 7, 8, 9, 12, 13, 14
# The rows of `Workspace.lanes`.
HAS_LOW, HAS_HIGH, SCRATCH, CONVERGED, ITERATIONS = range(5)
# The rows of `Workspace.batch_strides`. OF_FACES and OF_SIDES begin three rows each, one for each axis.
OF_CELLS, OF_FACES, OF_SIDES = 0, 1, 4


class Workspace(NamedTuple):
    """`problem`, `grids` and `banded` are [copy, row, lane], with one copy or one for each group of samples.

    Row 0 of `table` describes `problem`, and the rest the V-cycle's `grids`. `parents` and `factors` hold their merges.
    `batch_strides` are those of the caller's arrays along the kernels' axes.
    """

    table: Indices
    problem: Array
    grids: NDArray[Any]
    banded: NDArray[Any]
    band_strides: Indices
    parents: Indices
    factors: NDArray[Any]
    lanes: Array
    batch_strides: Indices


def workspace_bytes(layout: LaneLayout, precision: type) -> int:
    problem, grids, banded = _rows(layout, has_leaks=False)
    return LANES * (8 * problem + np.dtype(precision).itemsize * (grids + banded))


def make_workspace(layout: LaneLayout, precision: type, has_leaks: bool, copies: int) -> Workspace:
    """`precision` is that of the V-cycle."""
    top = layout.grids[0]
    table = [_describe(top, 0, _problem_arrays(top, has_leaks), has_leaks)]
    parents, factors = [np.empty(0, np.int64)], [np.empty((0, LANES))]
    start = 0
    for grid in layout.grids:
        table.append(_describe(grid, start, _cycle_arrays(grid, top, has_leaks), has_leaks))
        start += _cycle_arrays(grid, top, has_leaks) * _spaced(grid)
        for axis in range(3 if grid.merge else 0):
            table[-1][PARENTS + axis] = sum(map(len, parents)) + 1
            own_parents, own_factors = _merge_tables(layout, grid, axis)
            parents.append(own_parents)
            factors.append(own_factors)
    lanes = _aligned((ITERATIONS + 1,), np.float64)
    strip = np.arange(LANES) % layout.strips
    lanes[HAS_LOW], lanes[HAS_HIGH] = strip > 0, strip < layout.strips - 1
    aligned_factors = _aligned((sum(map(len, factors)),), precision)
    aligned_factors[:] = np.concatenate(factors)
    problem_rows, grid_rows, banded_rows = _rows(layout, has_leaks)
    return Workspace(
        np.array(table, np.int64),
        _aligned((copies, problem_rows), np.float64),
        _aligned((copies, grid_rows), precision),
        _aligned((copies, banded_rows), precision),
        np.array(band_strides(layout.grids[-1].cells), np.int64),
        np.concatenate(parents),
        aligned_factors,
        lanes,
        _batch_strides(layout),
    )


def _merge_tables(layout: LaneLayout, grid: PaddedGrid, axis: int) -> tuple[Indices, Array]:
    """For the cells −1 to n of a strip: their parents, and by lane the factors of the faces on their high sides."""
    own, count = layout.axes[axis], grid.cells[axis]
    if own is None or grid.merge is None:
        return np.arange(-1, 2), np.zeros((3, LANES))
    merge = grid.merge.axes[own]
    offsets = np.arange(LANES) % grid.strips * count * (axis == 2)
    factors = merge.factors[np.arange(count + 1)[:, None] + offsets]
    return np.append(-1, merge.face_parents[: count + 1]), np.pad(factors, ((0, 1), (0, 0)))


def _batch_strides(layout: LaneLayout) -> Indices:
    def strides(normal: int | None, length: int | None = None) -> list[int]:
        shape = [(length or n + 1) if axis == normal else n for axis, n in enumerate(layout.cells)]
        return [0 if axis is None or shape[axis] == 1 else math.prod(shape[axis + 1 :]) for axis in layout.axes]

    faces, sides = [strides(axis) for axis in layout.axes], [strides(axis, 1) for axis in layout.axes]
    return np.array([strides(None), *faces, *sides], np.int64)


def _describe(grid: PaddedGrid, start: int, arrays: int, has_leaks: bool) -> list[int]:
    first_cell, leaks = start + sum(grid.strides) + 1, (arrays - 1) * _spaced(grid) * has_leaks
    return [*grid.cells, *grid.strides, grid.strips, first_cell, _spaced(grid), leaks, *[0] * (COLUMNS - PARENTS)]


def _spaced(grid: PaddedGrid) -> int:
    """Rows from one array to the next: odd, so that the arrays do not compete for the same cache sets."""
    return grid.size | 1


def _problem_arrays(top: PaddedGrid, has_leaks: bool) -> int:
    return 2 + top.is_3d + ANCHOR + 2 * has_leaks


def _cycle_arrays(grid: PaddedGrid, top: PaddedGrid, has_leaks: bool) -> int:
    return 2 + grid.is_3d + DIRECTION + (grid is top) + has_leaks


def _rows(layout: LaneLayout, has_leaks: bool) -> tuple[int, int, int]:
    top, coarsest = layout.grids[0], layout.grids[-1].cells
    cycle_rows = sum(_cycle_arrays(grid, top, has_leaks) * _spaced(grid) for grid in layout.grids)
    return (
        _problem_arrays(top, has_leaks) * _spaced(top),
        cycle_rows if top.merge else 0,
        math.prod(coarsest) * (band(coarsest) + 2),
    )


def _aligned(shape: tuple[int, ...], precision: type) -> NDArray[Any]:
    """Zeros [..., lane] that start at a multiple of a row's size, as vector loads require."""
    memory: NDArray[Any] = np.zeros((math.prod(shape) + 1) * LANES, precision)
    skip = -memory.ctypes.data // memory.itemsize % LANES
    return memory[skip : skip + math.prod(shape) * LANES].reshape(*shape, LANES)
