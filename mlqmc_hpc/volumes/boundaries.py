"""The conditions on the sides of a box. Side 2 a is the low end of axis a, and side 2 a + 1 its high end."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from mlqmc_hpc._support.arrays import Array, along
from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.inputs import Distribution
from mlqmc_hpc.volumes.geometry import BoundaryValue, evaluate
from mlqmc_hpc.volumes.medium import Medium

# For each kind of condition, the inflow per unit of boundary from its value and from k across the side.
# A pressure has none of its own: the solver finds that flow.
INFLOWS: dict[str, Callable[[Array, Array], Array] | None] = {
    "pressure": None,
    "inflow": lambda values, k: values,
    "gradient": lambda values, k: values * k,
}


@dataclass(frozen=True)
class Condition:
    """On one side: the pressure u, the inflow k du/dn per unit of boundary, or the gradient du/dn (n points out)."""

    kind: Literal["pressure", "inflow", "gradient"]
    value: BoundaryValue


@dataclass(frozen=True, eq=False)
class Side:
    """A side on one grid. Its arrays are [x, y(, z), 1 or sample], with one entry along its axis.

    `values` are the condition's at the centres of the faces, and `areas` are zero where the cell is inactive.
    `ratio` multiplies the medium's k across this side.
    """

    name: str
    condition: Condition | None
    values: Array
    areas: Array
    half_cell: float
    ratio: float

    @cached_property
    def number(self) -> int:
        return SIDES.index(self.name)

    @cached_property
    def axis(self) -> int:
        return self.number // 2

    @cached_property
    def high(self) -> bool:
        return bool(self.number % 2)

    @cached_property
    def end(self) -> tuple[slice | int, ...]:
        """The index of the side's cells in an array of cells, and of its faces in the faces across its axis."""
        return along(self.axis, slice(-1, None) if self.high else slice(0, 1))

    @cached_property
    def has_pressure(self) -> bool:
        return self.condition is not None and INFLOWS[self.condition.kind] is None

    @cached_property
    def is_uncertain(self) -> bool:
        return self.condition is not None and isinstance(self.condition.value, Distribution)

    @cached_property
    def has_inflow(self) -> bool:
        """Whether the condition gives a flow through the side that is not zero."""
        return not self.has_pressure and (self.is_uncertain or bool(self.values.any()))

    def given(self, medium: Medium) -> Array:
        """The condition's value on each face."""
        return np.ones_like(self.values) * medium.extras[input_name(self.name)] if self.is_uncertain else self.values

    def permeability(self, medium: Medium) -> Array:
        return self.ratio * medium.faces[self.axis][self.end]

    def inflow(self, medium: Medium) -> Array:
        """The volume per time that the condition brings in through each face."""
        law = self.condition and INFLOWS[self.condition.kind]
        return self.areas * law(self.given(medium), self.permeability(medium)) if law else np.zeros_like(self.values)


def input_name(side: str) -> str:
    return f"boundary.{side}"


def side_values(condition: Condition | None, grid: Grid, name: str) -> Array:
    """The side's condition at the centres of its faces."""
    axis, high = divmod(SIDES.index(name), 2)
    coordinates = [grid.centres(other) for other in range(grid.ndim)]
    coordinates[axis] = np.array([grid.origin[axis] + high * grid.size[axis]])
    return evaluate(condition.value if condition else 0.0, coordinates, f"the condition on side {name}")
