"""The boxes over which a level averages log k.

A face's box reaches from the centre of the cell on one side to that of the cell on the other, and is as wide as the
face. At a side of the domain it is the half cell inside. So every box, fine or coarse, is made of cells of the grid
that is twice as fine as the level's. Those are the level's nodes.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, along
from mlqmc_hpc.fields.tensors import transform
from mlqmc_hpc.fields.waves import Nodes


@dataclass(frozen=True)
class Faces:
    """The faces of a grid and, with `has_coarse`, those of the next coarser one.

    Values on them are kept as one array [face, sample]: the fine faces across x, y and z in turn, then the coarse ones.

    On the `gradient_sides` (axis, 0 for low or 1 for high) the flow is k times a given gradient, so the mean over the
    half cell would be first order. There the last two faces are extrapolated to the side.
    """

    cells: tuple[int, ...]
    has_coarse: bool
    gradient_sides: tuple[tuple[int, int], ...] = ()

    @cached_property
    def shapes(self) -> list[tuple[int, ...]]:
        grids = [self.cells, tuple(count // 2 for count in self.cells)][: 1 + self.has_coarse]
        axes = range(len(self.cells))
        return [tuple(cells[axis] + (axis == across) for axis in axes) for cells in grids for across in axes]

    @cached_property
    def count(self) -> int:
        return sum(map(math.prod, self.shapes))

    @cached_property
    def fine_count(self) -> int:
        return sum(map(math.prod, self.shapes[: len(self.cells)]))

    def nodes(self, extent: Sequence[float]) -> Nodes:
        counts = tuple(2 * count for count in self.cells)
        spacing = tuple(size / count for size, count in zip(extent, counts, strict=True))
        return Nodes(counts, spacing, first=(0.5,) * len(counts), averaged=True)

    def split(self, values: Array) -> list[Array]:
        """Views [x, y(, z), sample], one for each of the `shapes`. Rows after the faces are left out."""
        stops = itertools.accumulate(map(math.prod, self.shapes))
        return [
            values[stop - math.prod(shape) : stop].reshape(*shape, values.shape[1])
            for shape, stop in zip(self.shapes, stops, strict=True)
        ]

    def from_nodes(self, values: Array, spare_rows: int = 0) -> Array:
        """The means over the faces' boxes of values [x, y(, z), sample] at the nodes, and some rows left to fill."""
        ndim = len(self.cells)
        out = np.empty((self.count + spare_rows, values.shape[-1]), values.dtype)
        parts = self.split(out)
        cells = _add_up(values, parts[:ndim])
        out[: self.fine_count] *= 0.5**ndim
        if self.has_coarse:
            _add_up(cells, parts[ndim:])
            out[self.fine_count : self.count] *= 0.25**ndim
        for index, part in enumerate(parts):
            self._extrapolate(np.moveaxis(part, index % ndim, 0), index % ndim)
        return out

    def averagings(self) -> Iterator[list[Array]]:
        """For each of the `shapes`, the matrices [face, node] that take the means along each axis."""
        for index, shape in enumerate(self.shapes):
            coarse, across = divmod(index, len(self.cells))
            width = 4 if coarse else 2
            matrices = []
            for axis, count in enumerate(shape):
                boxes = (np.arange(2 * self.cells[axis]) + (width // 2 if axis == across else 0)) // width
                members = boxes == np.arange(count)[:, None]
                matrices.append(members / members.sum(axis=1, keepdims=True))
            self._extrapolate(matrices[across], across)
            yield matrices

    def covariance(self, between_nodes: Callable[[Sequence[Any]], Array]) -> Array:
        """The faces' covariance matrix, from that of two nodes as a function of their lags."""
        table = between_nodes([np.arange(1 - 2 * count, 2 * count) for count in self.cells])
        ndim, families = len(self.cells), list(self.averagings())
        blocks: dict[tuple[int, int], Array] = {}
        for row, column in itertools.combinations_with_replacement(range(len(families)), 2):
            overlaps = list(map(_overlaps, families[row], families[column]))
            pairs = [count for pair in zip(self.shapes[row], self.shapes[column], strict=True) for count in pair]
            block = transform(overlaps, table).reshape(pairs)
            block = block.transpose(*range(0, 2 * ndim, 2), *range(1, 2 * ndim, 2))
            blocks[row, column] = block.reshape(math.prod(self.shapes[row]), -1)
            blocks[column, row] = blocks[row, column].T
        return np.block([[blocks[row, column] for column in range(len(families))] for row in range(len(families))])

    def _extrapolate(self, faces: Array, across: int) -> None:
        """In place, along the first axis. The boxes' middles lie a quarter of a cell and one cell from the side."""
        for axis, high in self.gradient_sides:
            if axis == across and len(faces) > 2:
                outer, inner = faces[::-1][:2] if high else faces[:2]
                outer += (outer - inner) / 3


def _add_up(nodes: Array, faces: Sequence[Array]) -> Array:
    """Fill the faces with the sums of their nodes, doubled at the sides, and return the cells' sums."""
    for across, out in enumerate(faces):
        sums = nodes
        for axis in range(len(faces)):
            if axis != across:
                sums = _pairs(sums, axis)
        inner = out[along(across, slice(1, -1))]
        np.add(sums[along(across, slice(1, -1, 2))], sums[along(across, slice(2, None, 2))], out=inner)
        for side in (0, -1):
            out[along(across, side)] = 2 * sums[along(across, side)]
    return _pairs(sums, len(faces) - 1)


def _pairs(values: Array, axis: int) -> Array:
    return values[along(axis, slice(0, None, 2))] + values[along(axis, slice(1, None, 2))]


def _overlaps(left: Array, right: Array) -> Array:
    """[left face × right face, lag]: the weight of the pairs of nodes that are each lag apart."""
    nodes = left.shape[1]
    overlaps = np.zeros((len(left), len(right), 2 * nodes - 1))
    for face, node in zip(*np.nonzero(left), strict=True):
        overlaps[face, :, node : node + nodes] += left[face, node] * right[:, ::-1]
    return overlaps.reshape(-1, 2 * nodes - 1)
