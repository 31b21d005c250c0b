"""How fine a grid must be to see a field, and which grid to start from.

On a grid that does not resolve the field, the corrections may still grow or change sign, so they say nothing about the
bias.
"""

import math
from collections.abc import Sequence

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.fields.covariance import Covariance
from mlqmc_hpc.fields.process import Process

_FACE_CELLS_PER_LENGTH, _CENTRE_CELLS_PER_LENGTH = 0.9, 4.0
_PLAIN_CELLS, _FEWEST_CELLS, _MOST_PLAIN_CELLS = 4, 2, 16
_MOST_CELLS = 4096


def resolving_level(process: Process, cells: tuple[int, ...], averaged: bool) -> int:
    """The first level that resolves the field along every axis, with face averages or else at the cell centres."""
    wanted = _resolving_cells(process.extent, process.skew, averaged) / cells
    return max(0, math.ceil(math.log2(wanted.max()) - 1e-9))


def coarsest_cells(size: Sequence[float], covariance: Covariance, conductivity: Sequence[float]) -> tuple[int, ...]:
    """The cells of level 0 for face averages. `conductivity` is that of each axis, relative to k.

    The domain's shape asks for about 4 cells along each axis, and more along a long one. The field asks for cells in
    the proportions of its lengths, so many that level 2 resolves it, or a coarser level if that costs little.
    """
    sides = np.divide(size, np.sqrt(conductivity))
    typical = np.sqrt(np.sort(sides)[-2:]).prod()
    plain = np.clip(np.rint(_PLAIN_CELLS * sides / typical), _FEWEST_CELLS, _MOST_PLAIN_CELLS)
    extent = np.divide(size, covariance.scales).tolist()
    resolving = _resolving_cells(extent, covariance.skew, averaged=True) * bool(covariance.variance)
    cheap, level = 2 * max(plain.prod(), _PLAIN_CELLS ** len(size)), 0
    while True:
        cells = np.maximum(plain, np.ceil(resolving / 2.0**level - 1e-9))
        if math.prod(cells.tolist()) <= (cheap if level < 2 else _MOST_CELLS):
            return tuple(map(int, cells))
        level += 1


def _resolving_cells(extent: Sequence[float], skew: float, averaged: bool) -> Array:
    """Layers at an angle drive a flow across the gradient, which no face can stand in for. They need finer cells."""
    per_length = _FACE_CELLS_PER_LENGTH if averaged else _CENTRE_CELLS_PER_LENGTH
    turned = per_length + abs(skew) * (_CENTRE_CELLS_PER_LENGTH - per_length)
    cells = per_length * np.array(extent)
    cells[:2] = turned * np.array(extent[:2]) / math.sqrt(1 - skew**2)
    return cells
