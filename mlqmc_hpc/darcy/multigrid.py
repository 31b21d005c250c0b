"""Full multigrid as a nested iteration, which passes through the coarse solution on its way to the fine one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.darcy import direct
from mlqmc_hpc.darcy.engine import Engine
from mlqmc_hpc.darcy.scheme import Scheme
from mlqmc_hpc.darcy.transfer import average, interpolate
from mlqmc_hpc.errors import SampleError

_ITERATIONS = 150
_PATIENT_ITERATIONS = 3000
_GUESS_TOLERANCE = 0.05
_GUESS_ITERATIONS = 10


@dataclass
class Work:
    """Counts so far: cells times iterations over all samples and grids, and samples that were solved again."""

    cell_iterations: int = 0
    retries: int = 0


@dataclass(frozen=True)
class FullMultigrid:
    """`schemes` and `tolerances` are by level. All arrays are [x, y(, z), sample]."""

    schemes: Callable[[int], Scheme]
    tolerances: Callable[[int], float]
    engine: Engine
    work: Work

    def solve_pair(self, level: int, fine: Array, coarse: Array, harvest: bool) -> tuple[Array, Array]:
        """u for the fine k on the level, and for the coarse k on the one below."""
        below = self.solve(level - 1, coarse)
        return self.solve(level, fine, below if harvest else None), below

    def solve(self, level: int, k: Array, below: Array | None = None) -> Array:
        """u to the tolerance, starting from the solution on the level below if that is at hand."""
        scheme = self.schemes(level)
        u, converged = self._run(scheme, k, self._guess(level, k, below), self.tolerances(level), _ITERATIONS)
        if not np.isfinite(u.sum()):
            converged = converged & np.isfinite(u).reshape(-1, u.shape[-1]).all(axis=0)
        for row in np.flatnonzero(~converged):
            u[..., row] = self._solve_again(level, np.ascontiguousarray(k[..., row]), int(row))
        return u

    def _guess(self, level: int, k: Array, below: Array | None) -> Array | None:
        if level == 0 or self.engine.is_direct(self.schemes(level)):
            return None
        if below is None:
            k = average(k)
            start = self._guess(level - 1, k, None)
            below, _ = self._run(self.schemes(level - 1), k, start, _GUESS_TOLERANCE, _GUESS_ITERATIONS)
        return interpolate(below, self.schemes(level))

    def _run(
        self, scheme: Scheme, k: Array, guess: Array | None, tolerance: float, limit: int
    ) -> tuple[Array, np.ndarray]:
        solution = self.engine.solve(scheme, k, guess, tolerance, limit)
        self.work.cell_iterations += scheme.grid.count * solution.iterations
        return solution.u, solution.converged

    def _solve_again(self, level: int, k: Array, row: int) -> Array:
        """One sample: by factorisation where that fits in memory, else alone and with many more iterations."""
        self.work.retries += 1
        scheme = self.schemes(level)
        if direct.is_affordable(scheme) and (exact := direct.solve_directly(scheme, k)) is not None:
            return exact
        u, converged = self._run(scheme, k[..., None], None, self.tolerances(level), _PATIENT_ITERATIONS)
        if converged[0] and np.isfinite(u).all():
            return u[..., 0]
        raise SampleError(
            f"the solver does not converge on {' × '.join(map(str, scheme.grid.cells))} cells, "
            f"where k runs from {k.min():.3g} to {k.max():.3g}",
            row,
        )
