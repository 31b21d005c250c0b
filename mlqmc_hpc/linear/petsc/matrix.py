"""A block-diagonal matrix whose pattern is built once, and whose values are written in place."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlqmc_hpc.linear.coarsening import Merge
from mlqmc_hpc.linear.petsc import library
from mlqmc_hpc.linear.petsc.slab import Cells, Slab

Stencil = NDArray[np.int64]  # [entry, axis]
_FEW_ROWS = 32  # no order has less fill than the banded one


def plain_stencil(ndim: int) -> Stencil:
    unit = np.eye(ndim, dtype=np.int64)
    return np.array([0 * unit[0], *(sign * step for step in unit for sign in (-1, 1))])


def reduced_stencil(ndim: int) -> Stencil:
    """The cell itself, and those two steps away."""
    unit = np.eye(ndim, dtype=np.int64)
    offsets = [0 * unit[0]]
    for axis in range(ndim):
        for step in (-unit[axis], unit[axis]):
            offsets += [2 * step, *(step + sign * turn for turn in unit[:axis] for sign in (-1, 1))]
    return np.array(offsets)


class Matrix:
    """The rows of some of a slab's cells. Samples are interleaved: sample s of cell c is row `rows[c]` · samples + s.

    Its stencil entry e is `values[slots[c, e] + s · steps[c]]`. Entries that lie outside the grid have slots past
    the matrix's end, so that kernels need not branch. A matrix to be factorised is ordered for little fill.
    """

    def __init__(self, slab: Slab, cells: Cells, stencil: Stencil, factorised: bool) -> None:
        self.slab, self.samples, self.size = slab, slab.samples, cells.shape[1] * slab.samples
        self.padded = slab.padded(cells)
        self.rows = _wavefront(cells)
        if factorised and not slab.comm and self.rows.size > _FEW_ROWS:
            single = self._lay_out(cells, stencil, 1)
            self.rows = np.argsort(single.getOrdering("qmd")[0].getIndices()).astype(np.uint32)[self.rows]
        self.mat = self._lay_out(cells, stencil, self.samples)

    def interpolation(self, merge: Merge, coarse: "Matrix") -> Any:
        """Piecewise constant, from the rows of a matrix on all cells of the slab that the merge leads to."""
        own, merged = self.slab, coarse.slab
        indices = zip(merge.axes, np.unravel_index(self.padded, own.shape), own.corner, strict=True)
        parents = [axis.parents[index + corner] for axis, index, corner in indices]
        row_at = np.zeros(merged.faces.shape[1], np.uint32)
        row_at[coarse.padded] = coarse.rows
        columns = np.empty((self.rows.size, self.samples), self.columns.dtype)
        columns[self.rows] = row_at[merged.padded(np.array(parents)), None] * self.samples + np.arange(self.samples)
        pointers = np.arange(self.size + 1, dtype=columns.dtype)
        nothing = (np.zeros_like(pointers), np.empty(0, columns.dtype), np.empty(0))
        return self._create((pointers, columns.ravel(), np.ones(self.size)), nothing, coarse.size)

    def _create(self, own: tuple[Any, ...], others: tuple[Any, ...], width: int) -> Any:
        petsc, comm = library.start(), self.slab.comm
        sizes = ((own[0].size - 1, petsc.DECIDE), (width, petsc.DECIDE))
        return petsc.Mat().createAIJWithArrays(sizes, (own, others) if comm else own, comm=comm or petsc.COMM_SELF)

    def _lay_out(self, cells: Cells, stencil: Stencil, samples: int) -> Any:
        """The matrix, as PETSc holds it: the columns of this rank's rows first, then those of other ranks."""
        offset, linked = self._neighbours(cells, stencil)
        count, index = self.rows.size, linked.dtype
        order = np.argsort(linked, axis=1).astype(np.uint8)
        linked = np.take_along_axis(linked, order, axis=1)
        own = (offset <= linked) & (linked < offset + count)
        foreign = (linked >= 0) & ~own
        lengths = own.sum(axis=1)
        self.pointers = np.concatenate([[0], np.cumsum(np.repeat(lengths, samples))]).astype(index)
        columns = (linked[:, None] - offset) * samples + np.arange(samples, dtype=index)[:, None]
        self.columns = columns[np.broadcast_to(own[:, None], columns.shape)]
        middle, end = self.columns.size, self.columns.size + int(foreign.sum())
        self.values = np.zeros(end + samples * len(stencil))
        slots = np.cumsum(own, axis=1, dtype=np.uint32)
        slots += (self.pointers[:-1:samples, None] - 1).astype(np.uint32)
        slots[~own] = end
        slots[foreign] = np.arange(middle, end)
        np.put_along_axis(slots, order, slots.copy(), axis=1)
        self.slots, self.steps = slots[self.rows], lengths[self.rows].astype(np.uint32)
        pointers = np.concatenate([[0], np.cumsum(foreign.sum(axis=1))]).astype(index)
        others = (pointers, linked[foreign], self.values[middle:end])
        return self._create((self.pointers, self.columns, self.values[:middle]), others, count * samples)

    def _neighbours(self, cells: Cells, stencil: Stencil) -> tuple[int, Any]:
        """This rank's first row among all ranks', and the columns [row, entry] of one sample, −1 outside the grid."""
        slab, index = self.slab, library.start().IntType
        numbers = np.full([slab.shape[0] + 2, *(n + 2 for n in slab.shape[1:])], -1, index)
        corner = np.subtract(slab.corner, 1)
        padded = np.ravel_multi_index(tuple(cells - corner[:, None]), numbers.shape)
        offset = sum(slab.comm.allgather(self.rows.size)[: slab.comm.rank]) if slab.comm else 0
        numbers.flat[padded] = self.rows + offset
        if slab.comm:
            rim = {
                x: numbers[x - corner[0]]
                for x in range(slab.first, slab.last)
                if not slab.first + 1 < x < slab.last - 2
            }
            for planes in slab.comm.allgather(rim):
                for x in planes.keys() & range(slab.first - 2, slab.last + 2):
                    numbers[x - corner[0]] = planes[x]
        padded[self.rows] = padded.copy()
        linked = np.empty((padded.size, len(stencil)), index)
        for entry, shift in enumerate(stencil @ numbers.strides // numbers.itemsize):
            linked[:, entry] = numbers.ravel()[padded + shift]
        return offset, linked


def _wavefront(cells: Cells) -> NDArray[np.uint32]:
    """Each cell's row, counting along slanted lines of the last two axes.

    A sweep gives what it would in the natural order, but no row waits for the one before, so the processor
    overlaps them.
    """
    rows = np.empty(cells.shape[1], np.uint32)
    rows[np.lexsort((2 * cells[-2] + cells[-1], *cells[:-2]))] = np.arange(rows.size)
    return rows
