"""A rank's part of a grid, inside a margin, so that stencils need no special case at its edges."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlqmc_hpc.linear.coarsening import Merge

Cells = NDArray[np.int32]


class Slab:
    """Rank r of the group `comm` has the x-planes from `cuts[r]` on. Without a group, one rank has them all.

    The margin is one cell wide, and two along x in a group, where it holds the neighbours' cells. A cell's padded
    index is its flat index in the box with the margin. `faces[axis, padded index, sample]` is the conductance on the
    low side of that cell, and `leaks[padded index, sample]` is empty if there are none.
    """

    def __init__(self, grid: tuple[int, ...], cuts: tuple[int, ...], samples: int, has_leaks: bool, comm: Any) -> None:
        self.grid, self.cuts, self.samples, self.comm = grid, cuts, samples, comm
        self.count = samples if samples > 1 else None  # as the kernels take it
        rank = comm.rank if comm else 0
        self.first, self.last = cuts[rank : rank + 2]
        margin = 2 if comm else 1
        self.corner = (self.first - margin, *[-1] * (len(grid) - 1))
        self.shape = (self.last - self.first + 2 * margin, *(n + 2 for n in grid[1:]))
        self.strides = tuple(math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape)))
        self.faces = np.zeros((len(self.shape), math.prod(self.shape), samples))
        self.leaks = np.zeros((math.prod(self.shape) * has_leaks, samples))

    def merged(self, merge: Merge) -> "Slab":
        cuts = tuple(merge.axes[0].face_parents[list(self.cuts)].tolist())
        return Slab(merge.coarse_cells, cuts, self.samples, bool(self.leaks.size), self.comm)

    def planes(self, reach: int = 0) -> slice:
        """The rank's x-planes, and so many of the neighbours' on each side."""
        return slice(max(self.first - reach, 0), min(self.last + reach, self.grid[0]))

    def cells(self, reach: int = 0, colour: int | None = None) -> Cells:
        """Indices [axis, cell] in the grid of the cells in those planes, or of their black (0) or red (1) ones."""
        cells = self.faces_across(None, reach)
        return cells if colour is None else cells[:, cells.sum(axis=0) % 2 == colour]

    def faces_across(self, normal: int | None, reach: int) -> Cells:
        """The same for the faces of those cells across an axis, each under the indices of the cell on its high side."""
        planes = self.planes(reach)
        shape = [n + (axis == normal) for axis, n in enumerate((planes.stop - planes.start, *self.grid[1:]))]
        indices = np.indices(shape, np.int32).reshape(len(shape), -1)
        indices[0] += planes.start
        return indices

    def padded(self, cells: Cells) -> NDArray[np.uint32]:
        inside = [index - low for index, low in zip(cells, self.corner, strict=True)]
        return np.ravel_multi_index(inside, self.shape).astype(np.uint32)

    def flat(self, cells: Cells) -> NDArray[np.uint32]:
        """Flat indices in an array on the whole grid."""
        return np.ravel_multi_index(tuple(cells), self.grid).astype(np.uint32)


def even_cuts(planes: int, comm: Any) -> tuple[int, ...]:
    ranks = comm.size if comm else 1
    return tuple(-(-planes * rank // ranks) for rank in range(ranks + 1))
