"""The solver for a fixed number of samples on one grid, used again for every batch."""

from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask
from mlqmc_hpc.linear.coarsening import Plan
from mlqmc_hpc.linear.engine import ROUNDING
from mlqmc_hpc.linear.petsc import kernels
from mlqmc_hpc.linear.petsc.cycle import Cycle, cycle_merges
from mlqmc_hpc.linear.petsc.options import Options
from mlqmc_hpc.linear.petsc.reduced import LeftSide, ReducedSystem, RightSide
from mlqmc_hpc.linear.petsc.slab import Slab

_ROUNDS = 12
_QUICK = 8  # V-cycles that are enough for a field of modest contrast


class Batch:
    """With no plan, the matrix is factorised."""

    def __init__(self, slab: Slab, plan: Plan | None, options: Options) -> None:
        self._comm, self._options = slab.comm, options
        coarser = cycle_merges(plan) if plan else []
        self._system = ReducedSystem(slab, factorised=not coarser)
        self._cycle = Cycle(self._system.matrix, coarser, options)
        self._residual, self._step = self._system.rhs.duplicate(), self._system.rhs.duplicate()
        self._ksp: Any = None

    def assemble(self, left: LeftSide, first: int) -> None:
        """Take the matrices of the samples from `first` on."""
        self._system.assemble(left, first)
        self._ksp = self._cycle.solver()

    def solve(self, right: RightSide, u: Array, first: int, tolerance: float, limit: int) -> tuple[Mask, int]:
        """Improve u[cell, sample] for the samples from `first` on. Returns which converged, and the iterations."""
        system, ksp = self._system, self._ksp
        system.force(right, first)
        if self._cycle.is_direct:
            ksp.solve(system.rhs, system.solution)
            converged, iterations = np.full(system.matrix.samples, ksp.getConvergedReason() > 0), 1
        else:
            system.start_from(u, first)
            converged, iterations = self._iterate(ksp, tolerance, limit)
        system.write(u, first)
        return converged, iterations

    def _iterate(self, ksp: Any, tolerance: float, limit: int) -> tuple[Mask, int]:
        """Solve for corrections, with each sample's residual divided by the norm of its own flow.

        The KSP's norm then sums the squares of the samples' relative errors, so it bounds every one of them. Each
        sample's true residual is checked afterwards, and so is its flow, which a poor guess may have overstated.
        """
        energy, _ = self._measure(tolerance)
        iterations = 0
        for _round in range(_ROUNDS):
            norms = np.sqrt(np.where(energy > 0, energy, 1.0))
            kernels.add_scaled(self._residual.array, 1 / norms, 0.0, self._residual.array)
            iterations += self._correct(ksp, tolerance, limit - iterations)
            kernels.add_scaled(self._step.array, norms, 1.0, self._system.solution.array)
            assumed, (energy, residual) = energy, self._measure(tolerance)
            converged = (residual <= 10 * tolerance**2 * energy) & (assumed <= 10 * energy)
            if ksp.getConvergedReason() < 0:
                return np.zeros_like(converged), iterations
            if converged.all() or iterations >= limit:
                break
        return converged, iterations

    def _correct(self, ksp: Any, tolerance: float, limit: int) -> int:
        """Solve for the step, and return the iterations. Where V-cycles are slow, as at high contrast, W-cycles go on.

        Those can lose their definiteness, and then V-cycles finish.
        """
        given = self._options.values
        ksp.setTolerances(rtol=None if "ksp_rtol" in given else 1e-15, atol=tolerance)
        stages = [(False, _QUICK), (True, limit), (False, limit)] if self._cycle.can_strengthen else [(False, limit)]
        iterations = 0
        for strong, most in stages:
            if "ksp_max_it" not in given:
                ksp.setTolerances(max_it=min(most, limit - iterations))
            ksp.setInitialGuessNonzero(iterations > 0)
            if strong:
                self._cycle.strengthen(True)
            ksp.solve(self._residual, self._step)
            if strong:
                self._cycle.strengthen(False)
            iterations += ksp.getIterationNumber()
            if ksp.getConvergedReason() > 0 or iterations >= limit:
                break
        return iterations

    def _measure(self, tolerance: float) -> tuple[Array, Array]:
        """Update the residual. For each sample, the energy that its error is held against, and Σ r² / diagonal."""
        matrix = self._system.matrix
        matrix.mat.mult(self._system.solution, self._residual)
        self._residual.aypx(-1.0, self._system.rhs)
        sums = np.empty((3, matrix.samples))
        pattern = (array.view(f"u{array.itemsize}") for array in (matrix.pointers, matrix.columns))
        kernels.measure(*pattern, matrix.values, self._system.solution.array, self._residual.array, sums)
        energy, residual, size = np.sum(self._comm.allgather(sums), axis=0) if self._comm else sums
        # A guess of zero has no flow yet, and no residual can be smaller than the rounding of u.
        return np.maximum(energy, residual) + ROUNDING / tolerance**2 * size, residual
