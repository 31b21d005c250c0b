"""A map as the mean of log k."""

from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError


@dataclass(frozen=True, eq=False)
class MeanMap:
    """log k on equal cells [x, y(, z)] that cover the domain."""

    values: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", np.asarray(self.values, dtype=float))
        if self.values.size == 0 or not np.isfinite(self.values).all():
            raise InputError("field.map must hold a positive, finite k in every cell")

    def averaged(self, cells: tuple[int, ...]) -> Array:
        """The mean over the part of the map that each cell of a grid covers."""
        values = self.values
        # Axes that shrink go first, so nothing in between is larger than the map or the grid.
        for axis in sorted(range(len(cells)), key=lambda axis: cells[axis] / self.values.shape[axis]):
            values = _rebin(values.swapaxes(axis, -1), cells[axis]).swapaxes(axis, -1)
        return np.array(values, order="C")

    def at(self, shares: Array) -> Array:
        """The value at points [point, axis] given as shares of the domain's size; outside it, the nearest one."""
        shape = np.array(self.values.shape)
        return self.values[tuple(np.clip(np.floor(shares * shape), 0, shape - 1).astype(int).T)]


def _rebin(values: Array, new: int) -> Array:
    """Average along the last axis. Edges are whole multiples of 1 / (old · new), so overlaps are exact."""
    old = values.shape[-1]
    if old == new:
        return values
    edges = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)
    pieces = values[..., edges[:-1] // new] * (np.diff(edges) / old)
    return np.add.reduceat(pieces, np.searchsorted(edges, np.arange(new) * old), axis=-1)
