"""Points and given functions on a grid."""

from collections.abc import Callable, Sequence

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.inputs import Distribution, median_of

# A number, an uncertain number, or a function of the coordinate arrays x, y(, z), which broadcast against each other.
BoundaryValue = float | Distribution | Callable[..., Array]
Point = tuple[float, ...]


def evaluate(value: BoundaryValue, coordinates: Sequence[Array], owner: str) -> Array:
    """The value on the tensor product of the coordinates. A distribution gives its median."""
    with np.errstate(all="ignore"):
        given = value(*np.ix_(*coordinates)) if callable(value) else median_of(value)
    values = np.broadcast_to(np.asarray(given, dtype=float), [len(axis) for axis in coordinates])
    if not np.isfinite(values).all():
        cell = np.argwhere(~np.isfinite(values))[0]
        at = [float(axis[index]) for axis, index in zip(coordinates, cell, strict=True)]
        raise InputError(f"{owner} is not finite at {at}")
    return values


def in_cells(grid: Grid, at: Point) -> Array:
    """The point's distance from the origin in cells. Within rounding of a face or a centre, it is on it."""
    position = np.clip(np.subtract(at, grid.origin) / grid.spacing, 0, grid.cells)
    nearest = np.round(2 * position) / 2
    rounding = 1e-15 * (np.abs(grid.origin) + grid.size) / grid.spacing
    return np.where(abs(position - nearest) <= rounding, nearest, position)
