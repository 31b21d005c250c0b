"""Wells, and the cells that take their rates."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from mlqmc_hpc._support.arrays import Mask
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.inputs import Distribution
from mlqmc_hpc.volumes.geometry import Point, in_cells

Shares = list[tuple[tuple[int, ...], float]]  # cells by their indices, each with its share


@dataclass(frozen=True)
class Well:
    """A point source, in volume per time. A negative rate pumps."""

    at: Point
    rate: float | Distribution
    name: str | None = None
    radius: float | None = None


def input_name(number: int) -> str:
    return f"source.wells.{number}.rate"


def well_cells(grid: Grid, at: Point, active: Mask | None = None) -> Shares:
    """The active cells around a well and their shares of its rate: multilinear, so it does not move with the level."""
    axes = []
    for position in np.clip(in_cells(grid, at) - 0.5, 0, np.subtract(grid.cells, 1)):
        low, share = int(position), float(position % 1)
        axes.append([(low, 1 - share), (low + 1, share)] if share else [(low, 1.0)])
    cells = [(tuple(i for i, _ in corner), math.prod(share for _, share in corner)) for corner in product(*axes)]
    if active is None:
        return cells
    if not (total := sum(share for cell, share in cells if active[cell])):
        raise InputError(f"the well at {list(at)} lies in an inactive cell")
    return [(cell, share / total) for cell, share in cells if active[cell]]
