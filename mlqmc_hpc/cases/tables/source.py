"""[source]: recharge and wells."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from mlqmc_hpc import darcy
from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.cases.checks import inside, number_or_formula
from mlqmc_hpc.cases.keys import ALWAYS_IN_IDENTITY, Name, Number, Positive, Table, Value
from mlqmc_hpc.cases.reading import Reading
from mlqmc_hpc.cases.uncertain import Uncertain
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.inputs import Distribution
from mlqmc_hpc.volumes.wells import fault_of, find_well


class Well(Table):
    at: list[Number]
    rate: Annotated[float | Distribution, Uncertain(Number)]
    name: Name | None = None
    radius: Positive | None = None
    screen: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None

    def read(self, key: str, grid: Grid, reading: Reading) -> darcy.Well:
        """In 3D, a well with two coordinates is vertical, and is screened over the whole thickness unless told."""
        at, screen = self.at, self.screen
        if grid.ndim == 3 and len(at) == 2:
            screen = screen or [grid.origin[2], grid.origin[2] + grid.size[2]]
            at = [*at, min(max(sum(screen) / 2, grid.origin[2]), grid.origin[2] + grid.size[2])]
        elif grid.ndim == 3 and screen:
            raise reading.error(f"{key}.at", "must be [x, y] for a well with a screen, which gives its heights.")
        inside(f"{key}.at", at, grid, reading)
        # Face averages follow the flow to every well. Released runs at the centres did not, and must go on alike.
        radius = self.radius or (0.0 if reading.tables.solver.chosen_coupling(reading) == "faces" else None)
        well = darcy.Well(tuple(at), self.rate, self.name, radius, (screen[0], screen[1]) if screen else None)
        pressures = [side for side, given in reading.tables.boundary if given and given.pressure is not None]
        if fault := fault_of(well, grid, pressures):
            raise reading.error(f"{key}.{fault[0]}", f"{fault[1]}.")
        return well


class Source(Table):
    rate: Annotated[float | str | Distribution, Uncertain(Value)] = 0.0
    wells: Annotated[list[Well], Field(max_length=20_000), ALWAYS_IN_IDENTITY] = []

    def read(self, grid: Grid, reading: Reading) -> "Sources":
        rate = number_or_formula("source.rate", self.rate, grid, reading)
        wells = tuple(well.read(f"source.wells.{index}", grid, reading) for index, well in enumerate(self.wells))
        _check_names(wells, reading)
        return Sources(rate, wells, self.identity(rate=rate))


@dataclass(frozen=True)
class Sources:
    rate: darcy.BoundaryValue
    wells: tuple[darcy.Well, ...]
    identity: dict[str, Any]


def _check_names(wells: tuple[darcy.Well, ...], reading: Reading) -> None:
    names: set[str | None] = set()
    for index, well in enumerate(wells):
        if well.name and well.name in names:
            problem = f"repeats {shown(well.name)}; give each well a name of its own."
            raise reading.error(f"source.wells.{index}.name", problem)
        names.add(well.name)
    for index, quantity in enumerate(reading.tables.quantity):
        if quantity.well is None:
            continue
        try:
            find_well(wells, quantity.well, "")
        except InputError as error:
            raise reading.error(f"quantity.{index}.well", str(error).strip()) from None
