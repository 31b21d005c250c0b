"""One linear system for a fixed number of samples on one grid, used again for every batch."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlqmc_hpc.darcy.petsc import kernels
from mlqmc_hpc.darcy.petsc.coarsening import finest
from mlqmc_hpc.darcy.petsc.cycle import Cycle
from mlqmc_hpc.darcy.petsc.matrix import Matrix
from mlqmc_hpc.darcy.petsc.options import Options
from mlqmc_hpc.darcy.scheme import Scheme
from mlqmc_hpc.model import Array

_ROUNDS = 12
_ROUNDING = 1e-30  # a few machine epsilons, squared


class Batch:
    def __init__(self, scheme: Scheme, samples: int, options: Options, comm: Any) -> None:
        self._scheme, self._comm, self._options = scheme, comm, options
        cells = scheme.grid.cells
        self._matrix = matrix = Matrix(finest(cells, comm.size if comm else 1), samples, comm)
        self._cycle = Cycle(matrix, scheme.weights, options)
        self._planes = slice(*matrix.mesh.cuts[matrix.rank : matrix.rank + 2])
        self._halo = slice(max(self._planes.start - 1, 0), min(self._planes.stop + 1, cells[0]))
        self._k = np.empty((self._halo.stop - self._halo.start, *cells[1:], samples))
        self._u, self._rhs, self._residual, self._step = (matrix.mat.createVecLeft() for _ in range(4))

    def solve(
        self, k: Array, u: Array, first: int, tolerance: float, limit: int
    ) -> tuple[NDArray[np.bool_], int]:
        """Improve u in place for the samples from `first` on. Returns which have converged, and the iterations."""
        matrix = self._matrix
        self._assemble(k, first)
        ksp = self._cycle.solver()
        own = u[self._planes].reshape(-1, u.shape[-1])
        if self._cycle.is_direct:
            ksp.solve(self._rhs, self._u)
            converged, iterations = np.full(matrix.samples, ksp.getConvergedReason() > 0), 1
        else:
            kernels.to_rows(own, first, matrix.numbers, self._u.array.reshape(-1, matrix.samples))
            converged, iterations = self._iterate(ksp, tolerance, limit)
        kernels.from_rows(self._u.array.reshape(-1, matrix.samples), matrix.numbers, own, first)
        if self._comm:
            counts = np.diff(matrix.mesh.cuts) * math.prod(u.shape[1:])
            self._comm.Allgatherv(own.copy(), [u, counts.tolist()])
        return converged, iterations

    def _assemble(self, k: Array, first: int) -> None:
        """Each sample's equations are scaled to entries near 1, so that PETSc's absolute thresholds see no units."""
        scheme, matrix, planes = self._scheme, self._matrix, self._planes
        samples = np.minimum(first + np.arange(matrix.samples), k.shape[-1] - 1)
        scale = 1 / (k.reshape(-1, k.shape[-1])[0, samples] * max(scheme.weights))
        kernels.take_samples(k[self._halo].reshape(-1, k.shape[-1]), first, scale, self._k.reshape(-1, matrix.samples))
        below = planes.start - self._halo.start
        own = self._k[below : below + matrix.shape[0]]
        for axis, faces in enumerate(matrix.faces if matrix.size else []):
            lines, shift = math.prod(own.shape[:axis]), math.prod(own.shape[axis + 1 :])
            cells, offset = (self._k, (1 - below) * shift) if axis == 0 else (own, shift)
            kernels.harmonic(cells.reshape(lines, -1), shift, scheme.weights[axis], faces.reshape(lines, -1), offset)
        for side in scheme.sides:
            if side.conductance and (side.axis or planes.start <= side.high * (len(k) - 1) < planes.stop):
                np.multiply(own[side.cells], side.conductance, out=matrix.faces[side.axis][side.cells])
        matrix.assemble()
        load, drive = scheme.load[planes].ravel(), scheme.drive[planes].ravel()
        rhs = self._rhs.array.reshape(-1, matrix.samples)
        kernels.fill_rhs(own.reshape(-1, matrix.samples), scale, load, drive, matrix.numbers, rhs)

    def _iterate(self, ksp: Any, tolerance: float, limit: int) -> tuple[NDArray[np.bool_], int]:
        """Solve for corrections, with each sample's residual divided by the norm of its own flow.

        The KSP's norm then sums the squares of the samples' relative errors, so it bounds every one of them. Each
        sample's true residual is checked afterwards, and so is its flow, which a poor guess may have overstated.
        """
        if "ksp_max_it" in self._options.values:
            limit = _ROUNDS * (steps := ksp.max_it)
        else:
            steps = limit
        ksp.setTolerances(rtol=None if "ksp_rtol" in self._options.values else 1e-15, atol=tolerance, max_it=steps)
        energy, _ = self._measure(tolerance)
        iterations = 0
        for _round in range(_ROUNDS):
            norms = np.sqrt(np.where(energy > 0, energy, 1.0))
            kernels.add_scaled(self._residual.array, 1 / norms, 0.0, self._residual.array)
            ksp.solve(self._residual, self._step)
            iterations += ksp.getIterationNumber()
            kernels.add_scaled(self._step.array, norms, 1.0, self._u.array)
            assumed, (energy, residual) = energy, self._measure(tolerance)
            converged = (residual <= 10 * tolerance**2 * energy) & (assumed <= 10 * energy)
            if ksp.getConvergedReason() < 0:
                return np.zeros_like(converged), iterations
            if converged.all() or iterations >= limit:
                break
        return converged, iterations

    def _measure(self, tolerance: float) -> tuple[Array, Array]:
        """Update the residual. For each sample, the energy that its error is held against, and Σ r² / diagonal."""
        matrix = self._matrix
        matrix.mat.mult(self._u, self._residual)
        self._residual.aypx(-1.0, self._rhs)
        sums = np.empty((3, matrix.samples))
        pattern = (array.view(f"u{array.itemsize}") for array in (matrix.pointers, matrix.columns))
        kernels.measure(*pattern, matrix.values, self._u.array, self._residual.array, sums)
        energy, residual, size = np.sum(self._comm.allgather(sums), axis=0) if self._comm else sums
        # A guess of zero has no flow yet, and no residual can be smaller than the rounding of u.
        return np.maximum(energy, residual) + _ROUNDING / tolerance**2 * size, residual
