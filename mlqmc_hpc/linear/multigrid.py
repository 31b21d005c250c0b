"""Full multigrid as a nested iteration, which can start from a coarse solution that the caller has use for too."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.linear import direct
from mlqmc_hpc.linear.checks import check_system
from mlqmc_hpc.linear.engine import TOLERANCE, Engine, Solution
from mlqmc_hpc.linear.structure import Structure
from mlqmc_hpc.linear.system import Forcing, System, as_columns, conforming
from mlqmc_hpc.linear.transfer import coarse_forcing, coarse_system, interpolate

_ITERATIONS = 150
_PATIENT_ITERATIONS = 3000
_GUESS_TOLERANCE = 0.05
_GUESS_ITERATIONS = 10


@dataclass
class Work:
    """Counts so far: cells times iterations over all samples and grids, and samples that were solved again."""

    cell_iterations: int = 0
    retries: int = 0


class Operator:
    """The left-hand sides of a batch of samples, ready for any number of right-hand sides."""

    def __init__(self, engine: Engine, work: Work, structure: Structure, system: System, keep: bool) -> None:
        self._engine, self._work, self._keep = engine, work, keep
        self.structure, self.system = structure, _conforming_system(structure, system)
        self._prepared = engine.prepare(structure, self.system, keep)

    def solve(
        self, forcing: Forcing, guess: Array | None = None, tolerance: float = TOLERANCE, *, below: Array | None = None
    ) -> Array:
        """u [x, y(, z), sample], with an error in the energy norm of at most `tolerance` times the norm of the flow.

        The iteration starts from `guess`, which may be overwritten, or from `below`, a solution on the grid with half
        as many cells along every axis (the harvest). With neither, it solves coarser grids roughly for a start.
        """
        structure = self.structure
        forcing = _conforming_forcing(structure, forcing, self.system.samples)
        if self._engine.is_direct(structure):
            guess = None
        elif guess is not None:
            guess = _masked(structure, conforming(guess, structure.cells, self.system.samples, shared=False))
        elif below is not None:
            guess = interpolate(below, structure.halving, structure)
        else:
            guess = self._nested_guess(forcing)
        solution = self._run(forcing, guess, tolerance, _ITERATIONS)
        u, converged = solution.u, solution.converged
        if not self._engine.is_direct(structure) and not np.isfinite(u.sum()):
            converged = converged & np.isfinite(as_columns(u)).all(axis=0)
        for row in np.flatnonzero(~converged).tolist():
            u[..., row : row + 1] = self._solve_again(forcing, tolerance, row)
        return u

    @cached_property
    def _coarser(self) -> "Operator":
        assert self.structure.coarser is not None
        merge, coarse = self.structure.coarser
        return Operator(self._engine, self._work, coarse, coarse_system(self.system, merge, self.structure), self._keep)

    def _nested_guess(self, forcing: Forcing) -> Array | None:
        if self._engine.is_direct(self.structure) or self.structure.coarser is None:
            return None
        merge = self.structure.coarser[0]
        forcing = coarse_forcing(forcing, self.system, merge)
        rough = self._coarser._run(forcing, self._coarser._nested_guess(forcing), _GUESS_TOLERANCE, _GUESS_ITERATIONS)
        return interpolate(rough.u, merge, self.structure)

    def _run(self, forcing: Forcing, guess: Array | None, tolerance: float, limit: int) -> Solution:
        solution = self._prepared.solve(forcing, guess, tolerance, limit)
        self._work.cell_iterations += self.structure.count * solution.iterations
        return solution

    def _solve_again(self, forcing: Forcing, tolerance: float, row: int) -> Array:
        """One sample: by factorisation where that fits in memory, else alone and with many more iterations."""
        self._work.retries += 1
        structure, rows = self.structure, np.array([row])
        system, forcing = self.system.take(rows), forcing.take(rows)
        try:
            check_system(structure, system, isolated_cells=True)
        except (InputError, SampleError) as error:
            raise SampleError(str(error), row) from None
        if direct.is_affordable(structure) and (u := direct.solve_directly(structure, system, forcing)) is not None:
            return u
        alone = Operator(self._engine, self._work, structure, system, keep=False)
        solution = alone._run(forcing, None, tolerance, _PATIENT_ITERATIONS)
        if solution.converged[0] and np.isfinite(solution.u).all():
            return solution.u
        faces = np.concatenate(
            [(own[..., 0] * scale).ravel() for own, scale in zip(system.faces, structure.weights, strict=True)]
        )
        raise SampleError(
            f"the solver does not converge on {' × '.join(map(str, structure.cells))} cells, where the conductances "
            f"run from {faces.min(where=faces > 0, initial=np.inf):.3g} to {faces.max():.3g}",
            row,
        )


def _masked(structure: Structure, values: Array) -> Array:
    return values if structure.active is None else np.where(structure.active[..., None], values, 0.0)


def _conforming_system(structure: Structure, system: System) -> System:
    samples = max(np.shape(array)[-1] for array in (*system.faces, system.leak) if array is not None)
    faces = tuple(
        conforming(faces, structure.face_shape(axis), samples, shared=False) for axis, faces in enumerate(system.faces)
    )
    if system.leak is None:
        return System(faces)
    return System(faces, _masked(structure, conforming(system.leak, structure.cells, samples, shared=False)))


def _conforming_forcing(structure: Structure, forcing: Forcing, samples: int) -> Forcing:
    rhs, anchors = (
        None if values is None else _masked(structure, conforming(values, structure.cells, samples))
        for values in (forcing.rhs, forcing.anchors)
    )
    sides = tuple(
        None if values is None else conforming(values, structure.side_shape(number // 2), samples)
        for number, values in enumerate(forcing.sides)
    )
    return Forcing(rhs, sides, anchors)
