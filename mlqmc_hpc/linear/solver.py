"""The solver that callers hold: it chooses the engine, and starts it when the first sample needs it."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.heap import keep_freed_arrays
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.linear.checks import check_system
from mlqmc_hpc.linear.engine import TOLERANCE, Engine
from mlqmc_hpc.linear.multigrid import Operator, Work
from mlqmc_hpc.linear.native import NativeEngine
from mlqmc_hpc.linear.petsc import options
from mlqmc_hpc.linear.petsc.library import petsc_version
from mlqmc_hpc.linear.structure import Structure
from mlqmc_hpc.linear.system import Forcing, System

_RETRIED = (
    "Some samples did not converge at first and were solved again by a slower method. The values are right; "
    "other solver.petsc_options may save time."
)


@dataclass(frozen=True)
class Solver:
    """Choices that change the time to solve, but the values only within the solver's tolerance.

    `batch_cells` is the most cells in one call of the model; 1 solves one sample at a time.
    """

    engine: str = "auto"
    harvest: bool = True
    petsc_options: str = ""
    ranks_per_sample: int = 1
    group_cells: int = 1_000_000
    batch_cells: int | None = None


class LinearSolver:
    """Solves batches on any structure. `work` counts what it has done on this rank, and `name` is the engine's."""

    def __init__(self, choices: Solver = Solver(), ndim: int = 2) -> None:
        self._choices, self._ndim = choices, ndim
        self._groups: list[tuple[Any, LinearSolver]] = []
        self._has_options = bool(options.parse(choices.petsc_options))
        self.work = Work()
        keep_freed_arrays()
        if choices.engine not in ("auto", "petsc", "native"):
            raise InputError(f'solver.engine must be "auto", "petsc" or "native", not {choices.engine!r}')
        if choices.engine == "petsc" and not petsc_version():
            raise InputError('solver.engine is "petsc", but petsc4py does not load: install it, or use "native"')
        self.name = "petsc" if choices.engine != "native" and petsc_version() else "native"
        if choices.ranks_per_sample > 1 and self.name != "petsc":
            raise InputError("solver.ranks_per_sample above 1 needs the PETSc engine: use that, or set it to 1")

    def prepare(self, structure: Structure, system: System, *, check: bool = True, keep: bool = True) -> Operator:
        """An operator for many right-hand sides. It holds the matrices and factors of all its samples, if `keep`.

        A caller that knows its system to be sound may skip the `check`. A cell whose faces and leak are all zero in
        a sample is then inactive in that sample: its right-hand side and guess must be zero, and so is its u.
        """
        operator = Operator(self.engine, self.work, structure, system, keep)
        if check:
            check_system(structure, operator.system)
        return operator

    def solve(
        self,
        structure: Structure,
        system: System,
        forcing: Forcing,
        guess: Array | None = None,
        tolerance: float = TOLERANCE,
        *,
        below: Array | None = None,
        check: bool = True,
    ) -> Array:
        """One right-hand side for each sample; see `Operator.solve`."""
        return self.prepare(structure, system, check=check, keep=False).solve(forcing, guess, tolerance, below=below)

    def on(self, comm: Any) -> "LinearSolver":
        """The solver of a group of ranks, all of which make the same calls. None means this rank alone."""
        if comm is None or comm.size == 1:
            return self
        for known, solver in self._groups:
            if known == comm:
                return solver
        from mlqmc_hpc.linear.petsc.engine import PetscEngine

        solver = copy.copy(self)
        solver.engine = PetscEngine(self._options, comm)
        self._groups.append((comm, solver))
        return solver

    def memory(self, cells: tuple[int, ...], samples: int) -> int:
        """Peak bytes for solving up to so many samples on a grid, beyond the system and u, without allocating them."""
        if self.name == "native":
            return NativeEngine.memory(cells, samples)
        from mlqmc_hpc.linear.petsc.engine import memory

        return memory(cells, samples, self._has_options)

    def warnings(self) -> list[str]:
        """With `petsc_options` this starts PETSc and tries them, so it may raise an `InputError`."""
        warnings = []
        if self._has_options and self.name == "native":
            warnings.append(f"The native engine does not use solver.petsc_options: {self._choices.petsc_options}.")
        elif self._has_options and (unused := self._options.unused()):
            warnings.append(f"PETSc did not use these of solver.petsc_options: {' '.join(unused)}.")
        return [*warnings, _RETRIED] if self.work.retries else warnings

    @cached_property
    def engine(self) -> Engine:
        if self.name == "native":
            return NativeEngine()
        from mlqmc_hpc.linear.petsc.engine import PetscEngine

        return PetscEngine(self._options)

    @cached_property
    def _options(self) -> options.Options:
        from mlqmc_hpc.linear.petsc.engine import try_options

        chosen = options.Options(self._choices.petsc_options)
        if self._has_options:
            try_options(chosen, self._ndim)
        return chosen
