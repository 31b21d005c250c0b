"""The tables of a case file. Each has its own module in `tables`."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from mlqmc_hpc.cases.keys import Name, Table, listed
from mlqmc_hpc.cases.reading import ProblemTable
from mlqmc_hpc.cases.tables.boundary import Boundary
from mlqmc_hpc.cases.tables.domain import Domain
from mlqmc_hpc.cases.tables.estimator import Estimator
from mlqmc_hpc.cases.tables.field import RandomField
from mlqmc_hpc.cases.tables.heads import Heads
from mlqmc_hpc.cases.tables.model import OwnModel
from mlqmc_hpc.cases.tables.modflow import Modflow
from mlqmc_hpc.cases.tables.output import Output
from mlqmc_hpc.cases.tables.quantity import Quantity
from mlqmc_hpc.cases.tables.solver import Solver
from mlqmc_hpc.cases.tables.source import Source
from mlqmc_hpc.cases.tables.two_phase import TwoPhase


class CaseFile(Table):
    title: Name | None = None
    domain: Domain = Field(default_factory=Domain.model_construct)
    field: RandomField = Field(default_factory=RandomField.model_construct)
    boundary: Boundary = Field(default_factory=Boundary.model_construct)
    source: Source = Field(default_factory=Source.model_construct)
    two_phase: TwoPhase | None = None
    quantity: Annotated[list[Quantity], Field(max_length=1000), BeforeValidator(listed)] = []
    heads: Heads | None = None
    estimator: Estimator = Field(default_factory=Estimator.model_construct)
    solver: Solver = Field(default_factory=Solver.model_construct)
    output: Output = Field(default_factory=Output.model_construct)
    model: OwnModel | None = None
    modflow: Modflow | None = None

    def problems(self) -> dict[str, ProblemTable]:
        """The tables that make the case another kind of problem than steady flow through a box."""
        return {name: table for name, table in self if isinstance(table, ProblemTable)}
