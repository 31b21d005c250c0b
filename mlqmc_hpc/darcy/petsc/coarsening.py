"""The grids of the V-cycle. They merge cells in pairs, so any number of cells will do."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mlqmc_hpc._support.arrays import Array

_WEAK = 0.4  # of the strongest coupling
_COARSEST_CELLS = 64


@dataclass(frozen=True)
class Mesh:
    """`edges[axis]` are the faces' positions in cells of the finest grid. Rank r has the x-planes from `cuts[r]`."""

    edges: tuple[Array, ...]
    cuts: tuple[int, ...]

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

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


def is_small(cells: tuple[int, ...]) -> bool:
    """Whether factorising the matrix costs less than multigrid."""
    cross_section = math.prod(cells) // max(cells)
    return cross_section < 32 and math.prod(cells) <= 4096


def finest(cells: tuple[int, ...], ranks: int) -> Mesh:
    return Mesh(tuple(np.arange(n + 1.0) for n in cells), tuple(-(-cells[0] * r // ranks) for r in range(ranks + 1)))


def coarsen(mesh: Mesh, weights: tuple[float, ...]) -> list[Mesh]:
    """The coarser meshes, or none if the mesh is factorised.

    Smoothing leaves the error smooth only along strongly coupled axes, as across thin layers, so the other axes
    wait until those have caught up.
    """
    if is_small(mesh.cells):
        return []
    meshes = [mesh]
    while len(meshes) == 1 or math.prod(mesh.cells) > _COARSEST_CELLS:
        strength = {a: weights[a] * (n / mesh.edges[a][-1]) ** 2 for a, n in enumerate(mesh.cells) if n > 1}
        for axis in strength:
            if strength[axis] >= _WEAK * max(strength.values()):
                mesh = mesh.paired(axis)
        if mesh.cells == meshes[-1].cells:
            break
        meshes.append(mesh)
    if len(meshes) > 2 and 3 * math.prod(meshes[1].cells) > math.prod(meshes[0].cells):
        del meshes[1]  # it has as many rows as the black cells of the finest
    return meshes[1:]
