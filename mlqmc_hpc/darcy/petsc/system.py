"""A batch's equations with every second cell eliminated.

On a chessboard, red cells have only black neighbours, so they drop out exactly. PETSc gets the black cells' Schur
complement, which has half the rows and a quarter of the condition number.
"""

import math
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.darcy.petsc import kernels
from mlqmc_hpc.darcy.petsc.matrix import Matrix, reduced_stencil
from mlqmc_hpc.darcy.petsc.slab import Slab
from mlqmc_hpc.darcy.scheme import Scheme, along

_BLACK, _RED = 0, 1
_NO_RESISTANCE = 1e-200  # beyond a side with a given pressure; zero would make the margin's own faces infinite


class System:
    """Arrays k and u are [cell, sample] on the whole grid, and the batch is the samples from `first` on."""

    def __init__(self, scheme: Scheme, slab: Slab, factorised: bool) -> None:
        self._scheme, self._slab = scheme, slab
        black, red = slab.cells(colour=_BLACK), slab.cells(colour=_RED)
        self.matrix = Matrix(slab, black, reduced_stencil(scheme.grid.ndim), factorised)
        self.rhs, self.solution = self.matrix.mat.createVecLeft(), self.matrix.mat.createVecLeft()
        self._black, self._red, self._red_places = slab.flat(black), slab.flat(red), slab.places(red)
        self._eliminated = slab.places(slab.cells(1, _RED))
        near = slab.cells(1, _BLACK)
        self._near, self._near_places = slab.flat(near), slab.places(near)
        self._places = slab.places(slab.cells(2))
        planes, self._plane = slab.planes(2), math.prod(scheme.grid.cells[1:])
        self._read = slice(planes.start * self._plane, planes.stop * self._plane)
        self._load, self._drive = scheme.load.ravel()[self._read], scheme.drive.ravel()[self._read]
        self._inverse, self._cell_rhs, self._known = np.zeros((3, *slab.faces.shape[1:]))
        resistance = np.full((*slab.shape, slab.samples), np.inf)
        for side in scheme.sides:
            beyond = (scheme.grid.cells[side.axis] if side.high else -1) - slab.corner[side.axis]
            if side.conductance and beyond >= 0:
                resistance[along(side.axis, slice(beyond, beyond + 1))] = _NO_RESISTANCE
        self._resistance = resistance.reshape(-1, slab.samples)

    def assemble(self, k: Array, first: int) -> None:
        """Each sample's equations are scaled to entries near 1, so that PETSc's absolute thresholds see no units."""
        matrix, faces, strides, weights = self.matrix, self._slab.faces, self._slab.strides, self._scheme.weights
        scale = (1 / max(weights)) / k[0, first : first + matrix.samples]
        rhs, inverse = self._cell_rhs, self._inverse
        kernels.take_cells(k[self._read], first, scale, self._load, self._drive, self._places, self._resistance, rhs)
        kernels.conduct(self._resistance, strides, weights, faces)
        kernels.invert_diagonal(faces, strides, self._eliminated, inverse)
        kernels.fill_reduced(faces, inverse, strides, matrix.places, matrix.slots, matrix.steps, matrix.values)
        kernels.reduce_rhs(faces, inverse, rhs, strides, matrix.places, matrix.rows, self._by_sample(self.rhs))
        matrix.mat.assemble()

    def start_from(self, u: Array, first: int) -> None:
        kernels.copy(u, self._black, first, self._by_sample(self.solution), self.matrix.rows, 0, self.matrix.samples)

    def write(self, u: Array, first: int) -> None:
        """The solution in black and red cells. In a group, every rank gets all of it."""
        slab, samples = self._slab, self.matrix.samples
        kernels.copy(self._by_sample(self.solution), self.matrix.rows, 0, u, self._black, first, samples)
        self._share(u)
        kernels.copy(u, self._near, first, self._known, self._near_places, 0, samples)
        arrays = (slab.faces, self._inverse, self._cell_rhs, self._known)
        kernels.substitute(*arrays, slab.strides, self._red_places, self._red, u, first)
        self._share(u)

    def _share(self, u: Array) -> None:
        if comm := self._slab.comm:
            own = u[self._slab.first * self._plane : self._slab.last * self._plane].copy()
            comm.Allgatherv(own, [u, (np.diff(self._slab.mesh.cuts) * self._plane * u.shape[1]).tolist()])

    def _by_sample(self, vector: Any) -> Array:
        return vector.array.reshape(-1, self.matrix.samples)
