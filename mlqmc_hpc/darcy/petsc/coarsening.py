"""The grids of the V-cycle. They merge cells in pairs, so any number of cells will do."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mlqmc_hpc.model import Array

_DIRECT_BAND = 8
_DIRECT_CELLS = 64
_WEAK = 0.4


@dataclass(frozen=True)
class Mesh:
    """`edges[axis]` are the faces' positions in cells of the finest grid. Rank r has the x-planes from `cuts[r]`."""

    edges: tuple[Array, ...]
    cuts: tuple[int, ...]

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    def part(self, rank: int) -> "Mesh":
        """The rank's slab."""
        first, last = self.cuts[rank : rank + 2]
        return Mesh((self.edges[0][first : last + 1], *self.edges[1:]), (0, last - first))

    def distances(self, axis: int) -> Array:
        """Across each face, from centre to centre or to the boundary."""
        edges = self.edges[axis]
        return np.diff(np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]]))

    def paired(self, axis: int) -> "Mesh":
        """Cells merged in pairs along an axis, never across two ranks. An odd one out stays as it is."""
        cuts = self.cuts if axis == 0 else (0, self.cells[axis])
        kept = np.concatenate([*(np.arange(first, last, 2) for first, last in pairwise(cuts)), cuts[-1:]])
        edges = (*self.edges[:axis], self.edges[axis][kept], *self.edges[axis + 1 :])
        return Mesh(edges, tuple(np.searchsorted(kept, cuts).tolist()) if axis == 0 else self.cuts)


def is_narrow(cells: tuple[int, ...]) -> bool:
    """Whether factorising the matrix costs less than multigrid."""
    band = min(cells) if len(cells) == 2 else math.prod(cells[1:])
    return band <= _DIRECT_BAND or math.prod(cells) <= _DIRECT_CELLS


def finest(cells: tuple[int, ...], ranks: int) -> Mesh:
    return Mesh(tuple(np.arange(n + 1.0) for n in cells), tuple(-(-cells[0] * r // ranks) for r in range(ranks + 1)))


def coarsen(mesh: Mesh, weights: tuple[float, ...]) -> list[Mesh]:
    """The mesh and its coarser ones.

    An incomplete factorisation is nearly exact along the one most strongly coupled axis, as across thin layers. The
    error is then smooth along the next strongest too, but not along a much weaker one, which must wait its turn.
    """
    meshes = [mesh]
    shared = len(mesh.cuts) > 2
    while not is_narrow(mesh.cells):
        strength = {a: weights[a] * (n / mesh.edges[a][-1]) ** 2 for a, n in enumerate(mesh.cells) if n > 1}
        ranking = sorted(strength, key=strength.__getitem__, reverse=True)
        exact = len(ranking) > 1 and not (shared and ranking[0] == 0)  # the smoother stops at a rank's last plane
        for axis in ranking:
            if strength[axis] >= _WEAK * strength[ranking[1] if exact else ranking[0]]:
                mesh = mesh.paired(axis)
        if mesh.cells == meshes[-1].cells:
            break
        meshes.append(mesh)
    return meshes
