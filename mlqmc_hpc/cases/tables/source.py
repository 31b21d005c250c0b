"""[source]: recharge and wells."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from mlqmc_hpc import darcy
from mlqmc_hpc.cases.checks import inside, number_or_formula
from mlqmc_hpc.cases.keys import ALWAYS_IN_IDENTITY, Number, Table, Value
from mlqmc_hpc.cases.reading import Reading
from mlqmc_hpc.grid import Grid


class Well(Table):
    at: list[Number]
    rate: Number


class Source(Table):
    rate: Value = 0.0
    wells: Annotated[list[Well], Field(max_length=20_000), ALWAYS_IN_IDENTITY] = []

    def read(self, grid: Grid, reading: Reading) -> "Sources":
        rate = number_or_formula("source.rate", self.rate, grid, reading)
        for index, well in enumerate(self.wells):
            inside(f"source.wells.{index}.at", well.at, grid, reading)
        wells = tuple(darcy.Well(tuple(well.at), well.rate) for well in self.wells)
        return Sources(rate, wells, self.identity(rate=rate))


@dataclass(frozen=True)
class Sources:
    rate: darcy.BoundaryValue
    wells: tuple[darcy.Well, ...]
    identity: dict[str, Any]
