"""The arrays that the kernels work in, set up once for a scheme and used for every batch."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.darcy.native.layout import LANES, Layout, Tier, band, band_strides, face_factors
from mlqmc_hpc.darcy.scheme import Scheme

# The arrays of a tier, and those of the fine grid in double precision. Both begin with one array of faces per axis.
INVERSE, RIGHT, VALUES, DIRECTION = range(4)
RESIDUAL, PRESSURE, RESISTANCE, LOAD, DRIVE = range(5)
# The columns of `Workspace.table`. CELLS and HALVED begin three columns each, and STRIDES two.
CELLS, STRIDES, STRIPS, START, SIZE, HALVED, FACTORS, COLUMNS = 0, 3, 5, 6, 7, 8, 11, 14
# The rows of `Workspace.lanes`.
HAS_LOW, HAS_HIGH, SCRATCH, CONVERGED, ITERATIONS = range(5)


class Workspace(NamedTuple):
    """`fine`, `tiers`, `banded` and `lanes` are [row, lane]. Row 0 of `table` describes `fine`, the rest the tiers."""

    table: NDArray[np.int64]
    fine: Array
    tiers: NDArray[Any]
    banded: NDArray[Any]
    band_strides: NDArray[np.int64]
    factors: Array
    lanes: Array
    weights: Array
    cell_strides: NDArray[np.int64]


def workspace_bytes(layout: Layout, precision: type) -> int:
    fine, tiers, banded = _rows(layout)
    return LANES * (8 * fine + np.dtype(precision).itemsize * (tiers + banded))


def make_workspace(scheme: Scheme, layout: Layout, precision: type) -> Workspace:
    """`precision` is that of the tiers. Conductances are in units of the largest weight."""
    tiers, cells, top = layout.tiers, scheme.grid.cells, layout.tiers[0]
    fine_rows, tier_rows, banded_rows = _rows(layout)
    table = [_describe(top, 0)]
    factors: list[float] = []
    start = 0
    for tier, below in zip(tiers, (*tiers[1:], None), strict=True):
        table.append(_describe(tier, start))
        start += _arrays(tier, top) * _spaced(tier)
        if below and below.strips == tier.strips:
            for axis in range(3):
                table[-1][HALVED + axis] = below.cells[axis] < tier.cells[axis]
                table[-1][FACTORS + axis] = len(factors) + 1
                factors.extend(face_factors(tier, below, axis))
    lanes = _aligned(ITERATIONS + 1, np.float64)
    strip = np.arange(LANES) % layout.strips
    lanes[HAS_LOW], lanes[HAS_HIGH] = strip > 0, strip < layout.strips - 1
    fine = _aligned(fine_rows, np.float64)
    _enter_scheme(scheme, layout, fine)
    return Workspace(
        np.array(table, np.int64),
        fine,
        _aligned(tier_rows, precision),
        _aligned(banded_rows, precision),
        np.array(band_strides(tiers[-1].cells), np.int64),
        np.array(factors, np.float64),
        lanes,
        np.array([0.0 if axis is None else scheme.weights[axis] for axis in layout.axes]),
        np.array([0 if axis is None else math.prod(cells[axis + 1 :]) for axis in layout.axes], np.int64),
    )


def _enter_scheme(scheme: Scheme, layout: Layout, fine: Array) -> None:
    """Fill in what does not depend on k. A ghost cell has resistance 0 behind a given pressure, else ∞."""
    top, ndim = layout.tiers[0], scheme.grid.ndim
    order = [axis for axis in layout.axes if axis is not None]
    inner = (slice(1, -1),) * ndim

    def enter(array: int, values: Array) -> None:
        strips = np.lib.stride_tricks.sliding_window_view(values.transpose(order), top.padded[2], axis=-1)
        strips = strips[..., :: top.cells[2], :].swapaxes(-1, -2).reshape(top.size, layout.strips)
        start = (ndim + array) * _spaced(top)
        fine[start : start + top.size] = strips[:, np.arange(LANES) % layout.strips]

    shape = [count + 2 for count in scheme.grid.cells]
    pressure, resistance, drive = np.zeros(shape), np.full(shape, np.inf), np.zeros(shape)
    for side in scheme.sides:
        if side.conductance:
            ghosts = (*inner[: side.axis], slice(-1, None) if side.high else slice(0, 1), *inner[side.axis + 1 :])
            pressure[ghosts], resistance[ghosts] = side.drive / side.conductance, 0
        else:
            drive[inner][side.cells] += side.drive
    enter(PRESSURE, pressure)
    enter(RESISTANCE, resistance)
    for array, values in ((LOAD, np.pad(scheme.load, 1)), (DRIVE, drive)):
        if values.any():  # pages that are never written take no memory
            enter(array, values / max(scheme.weights))


def _describe(tier: Tier, start: int) -> list[int]:
    return [
        *tier.cells,
        *tier.strides,
        tier.strips,
        start + sum(tier.strides) + 1,
        _spaced(tier),
        *[0] * (COLUMNS - HALVED),
    ]


def _spaced(tier: Tier) -> int:
    """Rows from one array to the next: odd, so that the arrays do not compete for the same cache sets."""
    return tier.size | 1


def _arrays(tier: Tier, top: Tier) -> int:
    return 2 + tier.solid + DIRECTION + (tier is top)


def _rows(layout: Layout) -> tuple[int, int, int]:
    top, coarsest = layout.tiers[0], layout.tiers[-1].cells
    return (
        (2 + top.solid + DRIVE + 1) * _spaced(top),
        sum(_arrays(tier, top) * _spaced(tier) for tier in layout.tiers),
        math.prod(coarsest) * (band(coarsest) + 2),
    )


def _aligned(rows: int, precision: type) -> NDArray[Any]:
    """Zeros [row, lane] that start at a multiple of a row's size, as vector loads require."""
    memory: NDArray[Any] = np.zeros((rows + 1) * LANES, precision)
    skip = -memory.ctypes.data // memory.itemsize % LANES
    return memory[skip : skip + rows * LANES].reshape(rows, LANES)
