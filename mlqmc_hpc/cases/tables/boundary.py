"""[boundary]: the condition on each side of the box."""

from typing import Annotated, Any

from mlqmc_hpc import darcy
from mlqmc_hpc.cases.checks import check_side, number_or_formula
from mlqmc_hpc.cases.keys import Table, Value, spelled
from mlqmc_hpc.cases.reading import Reading
from mlqmc_hpc.cases.uncertain import Uncertain
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.inputs import Distribution

_Given = Annotated[float | str | Distribution, Uncertain(Value)]


class Condition(Table):
    pressure: _Given | None = None
    inflow: _Given | None = None
    gradient: _Given | None = None


class Boundary(Table):
    west: Condition | None = None
    east: Condition | None = None
    south: Condition | None = None
    north: Condition | None = None
    bottom: Condition | None = None
    top: Condition | None = None

    def read(self, grid: Grid, reading: Reading) -> dict[str, darcy.Condition]:
        """The condition on each side that is not closed."""
        found = {}
        for side, condition in self:
            if condition is None:
                continue
            key = f"boundary.{side}"
            check_side(key, side, grid, reading)
            given = [(kind, text) for kind, text in condition if text is not None]
            if len(given) != 1:
                raise reading.error(key, "needs exactly one of pressure, inflow and gradient; leave a closed side out.")
            kind, text = given[0]
            value = number_or_formula(f"{key}.{kind}", text, grid, reading, side)
            if kind == "pressure" or value != 0:
                found[side] = darcy.Condition(kind, value)
        return found

    def identity_of(self, conditions: dict[str, darcy.Condition]) -> dict[str, Any]:
        """A side with no inflow is the same as a closed one."""
        return {side: {condition.kind: spelled(condition.value)} for side, condition in conditions.items()}


def require_pressure(conditions: dict[str, darcy.Condition], reading: Reading) -> None:
    if all(condition.kind != "pressure" for condition in conditions.values()):
        problem = "has no pressure on any side, so the pressure is not fixed. Add one, such as east = { pressure = 0 }."
        raise reading.error("boundary", problem)
