"""One grid's block-diagonal matrix: its pattern is built once, and its values are written in place."""

import math
from typing import Any

import numpy as np

from mlqmc_hpc.darcy.petsc import kernels, library
from mlqmc_hpc.darcy.petsc.coarsening import Mesh
from mlqmc_hpc.darcy.scheme import along


class Matrix:
    """The rows of a rank's slab of the mesh, for so many samples. A group of ranks, `comm`, has one sample.

    `faces[axis]` holds the transmissibilities [x, y(, z), sample], the boundary's included, so it has one more entry
    along its axis than there are cells.
    """

    def __init__(self, mesh: Mesh, samples: int, comm: Any) -> None:
        self.mesh, self.samples, self.comm = mesh, samples, comm
        self.rank = comm.rank if comm else 0
        self.shape = mesh.part(self.rank).cells
        self.size = math.prod(self.shape) * samples
        self.numbers = _wavefront_numbers(self.shape)
        self._lay_out_faces()
        self._lay_out_rows()
        arrays = (self.pointers, self.columns, self.values)
        self.mat = self._create(arrays, self.size, self._lay_out_cuts() if comm else None)

    def assemble(self) -> None:
        kernels.fill_rows(self._faces, self._around, self._linked, self._starts, self.values)
        if self.comm:
            np.negative(self._faces[self._cut_faces, 0], out=self._cut_values)
        self.mat.assemble()

    def interpolation(self, coarse: "Matrix") -> Any:
        """Piecewise constant, from the coarse matrix's rows to these."""
        edges = zip(self.mesh.part(self.rank).edges, coarse.mesh.part(self.rank).edges, strict=True)
        parents = [np.searchsorted(merged, own[:-1], side="right") - 1 for own, merged in edges]
        columns = np.empty((self.numbers.size, self.samples), self.columns.dtype)
        columns[self.numbers] = coarse.numbers.reshape(coarse.shape)[np.ix_(*parents)].reshape(-1, 1) * self.samples
        columns += np.arange(self.samples, dtype=columns.dtype)
        pointers = np.arange(self.size + 1, dtype=columns.dtype)
        nothing = (np.zeros_like(pointers), np.empty(0, columns.dtype), np.empty(0)) if self.comm else None
        return self._create((pointers, columns.ravel(), np.ones(self.size)), coarse.size, nothing)

    def _create(self, own: tuple[Any, ...], width: int, others: tuple[Any, ...] | None) -> Any:
        petsc = library.start()
        sizes = ((self.size, petsc.DECIDE), (width, petsc.DECIDE))
        arrays = (own, others) if others else own
        return petsc.Mat().createAIJWithArrays(sizes, arrays, comm=self.comm or petsc.COMM_SELF)

    def _lay_out_faces(self) -> None:
        ndim = len(self.shape)
        shapes = [tuple(n + (a == axis) for a, n in enumerate(self.shape)) for axis in range(ndim)]
        ends = np.cumsum([0, *map(math.prod, shapes)])
        self._faces = np.zeros((ends[-1], self.samples))
        self.faces = [self._faces[ends[a] : ends[a + 1]].reshape(*shapes[a], self.samples) for a in range(ndim)]
        # In the order of a row's columns: the low side of each axis, then the high sides backwards.
        around = np.empty((*self.shape, 2 * ndim), np.uint32)
        for axis, shape in enumerate(shapes):
            numbers = np.arange(ends[axis], ends[axis + 1], dtype=np.uint32).reshape(shape)
            around[..., axis] = numbers[along(axis, slice(-1))]
            around[..., -1 - axis] = numbers[along(axis, slice(1, None))]
        self._around = around.reshape(-1, 2 * ndim)

    def _lay_out_rows(self) -> None:
        ndim, index = len(self.shape), library.start().IntType
        numbers = self.numbers.reshape(self.shape)
        stencil = np.full((*self.shape, 2 * ndim + 1), -1, index)
        stencil[..., ndim] = numbers
        for axis in range(ndim):
            low, high = along(axis, slice(-1)), along(axis, slice(1, None))
            stencil[high][..., axis], stencil[low][..., -1 - axis] = numbers[low], numbers[high]
        stencil = stencil.reshape(-1, 2 * ndim + 1)
        self._linked = np.ascontiguousarray(np.delete(stencil >= 0, ndim, axis=1))
        stencil[self.numbers] = stencil.copy()
        lengths = (stencil >= 0).sum(axis=1)
        self._starts = (np.cumsum(lengths) - lengths).astype(np.uint32)[self.numbers]
        self.pointers = np.concatenate([[0], np.cumsum(np.repeat(lengths, self.samples))]).astype(index)
        columns = stencil[:, None, :] * self.samples + np.arange(self.samples, dtype=index)[:, None]
        self.columns = columns[columns >= 0]
        self.values = np.zeros(self.columns.size)

    def _lay_out_cuts(self) -> tuple[Any, ...]:
        """The entries that link the slab's first and last plane to other ranks' rows."""
        plane, index = math.prod(self.shape[1:]), self.columns.dtype
        first, last = self.mesh.cuts[self.rank : self.rank + 2]
        rows, columns, faces = np.empty(0, index), np.empty(0, index), np.empty(0, np.uint32)
        for beyond, cells, side in ((first - 1, slice(plane), 0), (last, slice(-plane, None), -1)):
            if first < last and 0 <= beyond < self.mesh.cells[0]:
                rows = np.append(rows, self.numbers[cells])
                columns = np.append(columns, self._global_numbers(beyond))
                faces = np.append(faces, self._around[cells, side])
        order = np.argsort(rows, kind="stable")
        self._cut_faces, self._cut_values = faces[order], np.zeros(rows.size)
        pointers = np.searchsorted(rows[order], np.arange(self.size + 1)).astype(index)
        return pointers, columns[order].astype(index), self._cut_values

    def _global_numbers(self, plane: int) -> kernels.Indices:
        """The rows of an x-plane of another rank."""
        owner = int(np.searchsorted(self.mesh.cuts, plane, side="right")) - 1
        shape, first = self.mesh.part(owner).cells, self.mesh.cuts[owner]
        return _wavefront_numbers(shape).reshape(shape)[plane - first].ravel() + first * math.prod(shape[1:])


def _wavefront_numbers(shape: tuple[int, ...]) -> kernels.Indices:
    """Each cell's number, counting along the diagonals of the last two axes.

    Factors are those of the natural order, but no row waits for the one before it, so the processor overlaps them.
    """
    diagonal = np.add.outer(np.arange(shape[-2]), np.arange(shape[-1])).ravel()
    numbers = np.empty(diagonal.size, np.uint32)
    numbers[np.argsort(diagonal, kind="stable")] = np.arange(diagonal.size)
    return np.add.outer(np.arange(math.prod(shape[:-2]), dtype=np.uint32) * np.uint32(diagonal.size), numbers).ravel()
