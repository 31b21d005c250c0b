"""Uniform cell-centred grids on a box, in any number of dimensions."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mlqmc_hpc._support.arrays import Array


@dataclass(frozen=True)
class Grid:
    """Arrays on a grid are indexed [x, y(, z)] from the origin; a batch adds the sample as the last axis."""

    origin: tuple[float, ...]
    size: tuple[float, ...]
    cells: tuple[int, ...]

    @property
    def ndim(self) -> int:
        return len(self.cells)

    @property
    def count(self) -> int:
        return math.prod(self.cells)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(size / cells for size, cells in zip(self.size, self.cells, strict=True))

    def refined(self, times: int) -> "Grid":
        """The grid with every axis doubled so many times."""
        return replace(self, cells=tuple(cells << times for cells in self.cells))

    def centres(self, axis: int) -> Array:
        return self.origin[axis] + (np.arange(self.cells[axis]) + 0.5) * self.spacing[axis]
