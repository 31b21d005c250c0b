"""The choice of engine, and its start when the first sample needs it."""

from functools import cached_property
from typing import Any

from mlqmc_hpc.darcy.engine import Engine
from mlqmc_hpc.darcy.petsc import options
from mlqmc_hpc.darcy.petsc.library import petsc_version
from mlqmc_hpc.darcy.problem import Solver
from mlqmc_hpc.errors import InputError


class Engines:
    def __init__(self, solver: Solver, ndim: int) -> None:
        self._solver, self._ndim = solver, ndim
        self._groups: list[tuple[Any, Engine]] = []
        self._has_options = bool(options.parse(solver.petsc_options))
        if solver.engine not in ("auto", "petsc", "native"):
            raise InputError(f'solver.engine must be "auto", "petsc" or "native", not {solver.engine!r}')
        if solver.engine == "petsc" and not petsc_version():
            raise InputError('solver.engine is "petsc", but petsc4py does not load: install it, or use "native"')
        if solver.ranks_per_sample > 1 and self.name != "petsc":
            raise InputError("solver.ranks_per_sample above 1 needs the PETSc engine: use that, or set it to 1")

    @cached_property
    def name(self) -> str:
        return "petsc" if self._solver.engine != "native" and petsc_version() else "native"

    def get(self, comm: Any = None) -> Engine:
        """The engine of this rank alone, or of a group."""
        if comm is None or comm.size == 1:
            return self._single
        for known, engine in self._groups:
            if known == comm:
                return engine
        from mlqmc_hpc.darcy.petsc.engine import PetscEngine

        self._groups.append((comm, PetscEngine(self._options, comm)))
        return self._groups[-1][1]

    def memory(self, cells: tuple[int, ...], samples: int) -> int:
        if self.name == "native":
            return self._single.memory(cells, samples)
        from mlqmc_hpc.darcy.petsc.engine import memory

        return memory(cells, samples, self._has_options)

    def warnings(self) -> list[str]:
        if not self._has_options:
            return []
        if self.name == "native":
            return [f"The native engine does not use solver.petsc_options: {self._solver.petsc_options}."]
        unused = self._options.unused()
        return [f"PETSc did not use these of solver.petsc_options: {' '.join(unused)}."] if unused else []

    @cached_property
    def _options(self) -> options.Options:
        from mlqmc_hpc.darcy.petsc.engine import try_options

        chosen = options.Options(self._solver.petsc_options)
        if self._has_options:
            try_options(chosen, self._ndim)
        return chosen

    @cached_property
    def _single(self) -> Engine:
        if self.name == "native":
            from mlqmc_hpc.darcy.native import NativeEngine

            return NativeEngine()
        from mlqmc_hpc.darcy.petsc.engine import PetscEngine

        return PetscEngine(self._options)
