"""A batch's equations with every second cell eliminated.

On a chessboard, red cells have only black neighbours, so they drop out exactly. PETSc gets the black cells' Schur
complement, which has half the rows and a quarter of the condition number.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.linear.engine import units_of
from mlqmc_hpc.linear.petsc import kernels
from mlqmc_hpc.linear.petsc.matrix import Matrix, reduced_stencil
from mlqmc_hpc.linear.petsc.slab import Slab
from mlqmc_hpc.linear.structure import Structure
from mlqmc_hpc.linear.system import Forcing, System, as_columns

_BLACK, _RED = 0, 1
_UNWEIGHTED = np.empty(0)


@dataclass(frozen=True)
class LeftSide:
    """A call's system in the form that batches read: arrays [entry, sample] from the rank's first plane on."""

    faces: tuple[Array, ...]
    weights: tuple[Array, ...]
    leak: Array | None
    scales: Array


@dataclass(frozen=True)
class RightSide:
    """The same for its forcing. `sides` holds the numbers of those that have values."""

    rhs: Array | None
    anchors: Array | None
    sides: dict[int, Array]


def left_side(structure: Structure, system: System, first_plane: int) -> LeftSide:
    """Each sample's equations are scaled to entries near 1, so that PETSc's absolute thresholds see no units."""
    faces = tuple(as_columns(own[first_plane:]) for own in system.faces)
    weights = tuple(own[first_plane:].reshape(-1) for own in structure.weights)
    leak = None if system.leak is None else as_columns(system.leak[first_plane:])
    return LeftSide(faces, weights, leak, 1 / units_of(structure, system))


def right_side(forcing: Forcing, first_plane: int) -> RightSide:
    rhs, anchors = (None if own is None else as_columns(own[first_plane:]) for own in (forcing.rhs, forcing.anchors))
    sides = {
        number: as_columns(own if number < 2 else own[first_plane:])
        for number, own in enumerate(forcing.sides)
        if own is not None
    }
    return RightSide(rhs, anchors, sides)


class ReducedSystem:
    """The batch is the samples of a call from `first` on. u is [cell, sample] on the whole grid."""

    def __init__(self, slab: Slab, factorised: bool) -> None:
        self._slab, ndim = slab, len(slab.grid)
        black, red = slab.cells(colour=_BLACK), slab.cells(colour=_RED)
        self.matrix = Matrix(slab, black, reduced_stencil(ndim), factorised)
        self.rhs, self.solution = self.matrix.mat.createVecLeft(), self.matrix.mat.createVecLeft()
        self._black, self._red, self._red_padded = slab.flat(black), slab.flat(red), slab.padded(red)
        self._eliminated = slab.padded(slab.cells(1, _RED))
        near = slab.cells(1, _BLACK)
        self._near, self._near_padded = slab.flat(near), slab.padded(near)
        # The red cells next to the rank's own are eliminated here too, so their faces and sources are read as well.
        self._plane = math.prod(slab.grid[1:])
        self._cells = slab.padded(slab.cells(1))
        self._faces = [slab.padded(slab.faces_across(axis, 1)) for axis in range(ndim)]
        self._sides = [self._side_cells(*divmod(number, 2)) for number in range(2 * ndim)]
        self._inverse, self._cell_rhs, self._known = np.zeros((3, *slab.faces.shape[1:]))
        self._scale = np.ones(slab.samples)

    def assemble(self, left: LeftSide, first: int) -> None:
        matrix, slab = self.matrix, self._slab
        self._scale = left.scales[first : first + matrix.samples]
        for faces, weights, padded, out in zip(left.faces, left.weights, self._faces, slab.faces, strict=True):
            kernels.take(faces, first, weights, self._scale, padded, out, slab.count)
        if left.leak is not None:
            kernels.take(left.leak, first, _UNWEIGHTED, self._scale, self._cells, slab.leaks, slab.count)
        kernels.invert_diagonal(slab.faces, slab.leaks, slab.strides, self._eliminated, self._inverse, slab.count)
        stencil = (slab.strides, matrix.padded, matrix.slots, matrix.steps)
        kernels.fill_reduced(slab.faces, slab.leaks, self._inverse, *stencil, matrix.values, slab.count)
        matrix.mat.assemble()

    def force(self, right: RightSide, first: int) -> None:
        """Set the right-hand side, for the matrix that was assembled last."""
        matrix, slab, rhs = self.matrix, self._slab, self._cell_rhs
        if right.rhs is None:
            rhs.fill(0)
        else:
            kernels.take(right.rhs, first, _UNWEIGHTED, self._scale, self._cells, rhs, slab.count)
        if right.anchors is not None and slab.leaks.size:
            kernels.add_products(right.anchors, first, slab.leaks, 0, self._cells, rhs)
        for number, values in right.sides.items():
            axis, high = divmod(number, 2)
            kernels.add_products(values, first, slab.faces[axis], high * slab.strides[axis], self._sides[number], rhs)
        out = self._by_sample(self.rhs)
        kernels.reduce_rhs(slab.faces, self._inverse, rhs, slab.strides, matrix.padded, matrix.rows, out, slab.count)

    def start_from(self, u: Array, first: int) -> None:
        kernels.copy(u, self._black, first, self._by_sample(self.solution), self.matrix.rows, 0, self._slab.count)

    def write(self, u: Array, first: int) -> None:
        """The solution in black and red cells. In a group, every rank gets all of it."""
        slab = self._slab
        kernels.copy(self._by_sample(self.solution), self.matrix.rows, 0, u, self._black, first, slab.count)
        self._share(u)
        kernels.copy(u, self._near, first, self._known, self._near_padded, 0, slab.count)
        arrays = (slab.faces, self._inverse, self._cell_rhs, self._known)
        kernels.substitute(*arrays, slab.strides, self._red_padded, self._red, u, first, slab.count)
        self._share(u)

    def _side_cells(self, axis: int, high: int) -> kernels.Unsigned:
        cells = self._slab.cells(1)
        return self._slab.padded(cells[:, cells[axis] == high * (self._slab.grid[axis] - 1)])

    def _share(self, u: Array) -> None:
        if comm := self._slab.comm:
            own = u[self._slab.first * self._plane : self._slab.last * self._plane].copy()
            comm.Allgatherv(own, [u, (np.diff(self._slab.cuts) * self._plane * u.shape[1]).tolist()])

    def _by_sample(self, vector: Any) -> Array:
        return vector.array.reshape(-1, self.matrix.samples)
