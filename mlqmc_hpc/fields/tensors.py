"""The points at which a level samples the field. Coordinates start at the domain's origin."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array

TensorGrid = tuple[Array, ...]
"""The coordinates along each axis of a tensor product of points."""


@dataclass(frozen=True)
class PointLayout:
    """One level. With `centres`, fine and coarse values lie on two interleaved grids of cell centres.

    Without, values lie at the cells' lower corners, so that the coarse grid is a part of the fine one.
    """

    cells: tuple[int, ...]
    centres: bool
    has_coarse: bool

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """The grids that have to be drawn, the fine one first."""
        coarse = tuple(cells // 2 for cells in self.cells)
        return [self.cells, coarse] if self.centres and self.has_coarse else [self.cells]

    @property
    def count(self) -> int:
        return sum(math.prod(shape) for shape in self.shapes)

    def grids(self, extent: Sequence[float]) -> list[TensorGrid]:
        """Their coordinates in a box of this size."""
        offset = 0.5 if self.centres else 0.0
        return [
            tuple((np.arange(cells) + offset) / cells * size for cells, size in zip(shape, extent, strict=True))
            for shape in self.shapes
        ]

    def points(self, extent: Sequence[float]) -> Array:
        """All of them as [point, axis]."""
        return np.concatenate([tensor_points(grid) for grid in self.grids(extent)])


def field_on(cells: Sequence[int]) -> str:
    """What a user is told is being prepared."""
    return f"the field on {' × '.join(map(str, cells))} cells"


def tensor_points(grid: TensorGrid) -> Array:
    """[point, axis], the last axis running fastest."""
    return np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1).reshape(-1, len(grid))


def radii(grid: TensorGrid) -> Array:
    """Distances from zero, [x, y(, z)]."""
    return np.sqrt(functools.reduce(np.add.outer, [axis * axis for axis in grid]))


def transform(matrices: Sequence[Array], values: Array) -> Array:
    """Apply one matrix [new, old] along each of the leading axes. Further axes are carried along."""
    for axis, matrix in reversed(list(enumerate(matrices))):
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        stack = values.reshape(math.prod(before), matrix.shape[1], math.prod(after))  # a view: no axis has to move
        product = stack[..., 0] @ matrix.T if stack.shape[2] == 1 else matrix @ stack
        values = product.reshape(*before, len(matrix), *after)
    return values
