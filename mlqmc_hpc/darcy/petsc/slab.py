"""A rank's part of a mesh, inside a margin, so that stencils need no special case at its edges."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlqmc_hpc.darcy.petsc.coarsening import Mesh

Cells = NDArray[np.int32]


class Slab:
    """The margin is one cell wide, and two along x in a group of ranks, `comm`, where it holds the neighbours' cells.

    A cell's place is its flat index in the box with the margin. `faces[axis, place, sample]` is the transmissibility
    on the low side of that place.
    """

    def __init__(self, mesh: Mesh, samples: int, comm: Any) -> None:
        self.mesh, self.samples, self.comm = mesh, samples, comm
        rank = comm.rank if comm else 0
        self.first, self.last = mesh.cuts[rank : rank + 2]
        margin = 2 if comm else 1
        self.corner = (self.first - margin, *[-1] * (len(mesh.cells) - 1))
        self.shape = (self.last - self.first + 2 * margin, *(n + 2 for n in mesh.cells[1:]))
        self.strides = tuple(math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape)))
        self.faces = np.zeros((len(self.shape), math.prod(self.shape), samples))

    def planes(self, reach: int = 0) -> slice:
        """The rank's x-planes, and so many of the neighbours' on each side."""
        return slice(max(self.first - reach, 0), min(self.last + reach, self.mesh.cells[0]))

    def cells(self, reach: int = 0, colour: int | None = None) -> Cells:
        """Indices [axis, cell] in the mesh of the cells in those planes, or of their black (0) or red (1) ones."""
        planes = self.planes(reach)
        cells = np.indices((planes.stop - planes.start, *self.mesh.cells[1:]), np.int32).reshape(len(self.shape), -1)
        cells[0] += planes.start
        return cells if colour is None else cells[:, cells.sum(axis=0) % 2 == colour]

    def places(self, cells: Cells) -> NDArray[np.uint32]:
        inside = [index - low for index, low in zip(cells, self.corner, strict=True)]
        return np.ravel_multi_index(inside, self.shape).astype(np.uint32)

    def flat(self, cells: Cells) -> NDArray[np.uint32]:
        """Flat indices in an array on the whole mesh."""
        return np.ravel_multi_index(tuple(cells), self.mesh.cells).astype(np.uint32)
