"""How fine a grid must be to see a field, and which grid to start from."""

import math
from collections.abc import Sequence

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.fields.covariance import Covariance
from mlqmc_hpc.fields.process import Process

FACE_CELLS_PER_LENGTH, CENTRE_CELLS_PER_LENGTH = 0.9, 4.0
"""On coarser grids the corrections may still grow or change sign, so they say nothing about the bias."""

_PLAIN_CELLS, _FEWEST_CELLS, _MOST_PLAIN_CELLS = 4, 2, 16
_MOST_CELLS = 4096


def resolving_level(process: Process, cells: tuple[int, ...], cells_per_length: float) -> int:
    """The first level that has so many cells in a correlation length along every axis."""
    wanted = cells_per_length * _lengths_across(process.extent, process.skew) / cells
    return max(0, math.ceil(math.log2(wanted.max()) - 1e-9))


def coarsest_cells(size: Sequence[float], covariance: Covariance, conductivity: Sequence[float]) -> tuple[int, ...]:
    """The cells of level 0 for face averages. `conductivity` is that of each axis, relative to k.

    The domain's shape asks for about 4 cells along each axis, and more along a long one. The field asks for cells in
    the proportions of its lengths, at most four lengths wide, so that level 2 resolves it.
    """
    sides = np.divide(size, np.sqrt(conductivity))
    typical = np.sqrt(np.sort(sides)[-2:]).prod()
    plain = np.clip(np.rint(_PLAIN_CELLS * sides / typical), _FEWEST_CELLS, _MOST_PLAIN_CELLS)
    across = _lengths_across(np.divide(size, covariance.scales).tolist(), covariance.skew) * bool(covariance.variance)
    cheap = 2 * max(plain.prod(), _PLAIN_CELLS ** len(size))
    cells_per_length = 1.0
    while True:
        cells = np.maximum(plain, np.ceil(cells_per_length * across - 1e-6))
        if cells.prod() <= (cheap if cells_per_length > 0.25 else _MOST_CELLS):
            return tuple(map(int, cells))
        cells_per_length /= 2


def _lengths_across(extent: Sequence[float], skew: float) -> Array:
    """How many correlation lengths a line along each axis crosses."""
    across = np.array(extent)
    across[:2] /= math.sqrt(1 - skew**2)
    return across
