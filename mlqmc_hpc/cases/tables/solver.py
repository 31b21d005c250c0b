"""[solver]: how the levels are coupled, and how they are solved."""

from typing import Annotated, Literal

from pydantic import Field

from mlqmc_hpc import darcy
from mlqmc_hpc.cases.keys import NOT_IN_IDENTITY, Count, Table
from mlqmc_hpc.cases.reading import Reading


class Solver(Table):
    engine: Annotated[Literal["auto", "petsc", "native"], NOT_IN_IDENTITY] = "auto"
    coupling: Literal["auto", "faces", "centres", "matched", "injection"] = "auto"
    harvest: Annotated[bool, NOT_IN_IDENTITY] = True
    petsc_options: Annotated[str, Field(max_length=10_000), NOT_IN_IDENTITY] = ""
    ranks_per_sample: Annotated[Count, Field(le=1_000_000), NOT_IN_IDENTITY] = 1
    group_cells: Annotated[Count, NOT_IN_IDENTITY] = 1_000_000
    batch_cells: Annotated[Annotated[Count, Field(le=100_000_000)] | None, NOT_IN_IDENTITY] = None

    def chosen_coupling(self, reading: Reading) -> str:
        """Face averages, unless the case asks for one particular discretisation or resumes a run that had another."""
        if self.coupling != "auto":
            return self.coupling
        estimator = reading.tables.estimator
        particular = reading.for_solve or estimator.finest_level is not None or estimator.algorithm == "paper"
        return reading.began_with("solver", "coupling") or ("centres" if particular else "faces")

    def read(self, reading: Reading) -> darcy.Solver:
        if self.engine == "native" and self.ranks_per_sample > 1:
            raise reading.error("solver.ranks_per_sample", 'needs PETSc; remove it, or set engine = "petsc".')
        if self.engine == "native" and self.petsc_options.strip():
            raise reading.error("solver.petsc_options", 'needs PETSc; remove it, or set engine = "petsc".')
        return darcy.Solver(**self.model_dump(exclude={"coupling"}))
