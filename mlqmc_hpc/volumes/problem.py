"""The flow problem −∇·(k∇u) = f on a box."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.inputs import Distribution, median_of
from mlqmc_hpc.volumes import boundaries, wells
from mlqmc_hpc.volumes.boundaries import INFLOWS, Condition, side_values
from mlqmc_hpc.volumes.geometry import BoundaryValue, Point
from mlqmc_hpc.volumes.wells import Well

SOURCE_INPUT = "source.rate"


@dataclass(frozen=True)
class Problem:
    """`grid` is level 0, a side left out of `boundary` is closed, and `vertical_ratio` is k_z / k_horizontal.

    With `balanced`, the caller has made sure that the rates add up to zero, so no side needs a pressure.
    """

    grid: Grid
    boundary: Mapping[str, Condition]
    source: BoundaryValue = 0.0
    wells: tuple[Well, ...] = ()
    vertical_ratio: float = 1.0
    balanced: bool = False

    def __post_init__(self) -> None:
        for side, condition in self.boundary.items():
            self.check_side(side, "the boundary")
            if condition.kind not in INFLOWS:
                raise InputError(f"side {side}: {condition.kind!r} is none of {', '.join(INFLOWS)}")
        if not self.pressures and not self.balanced:
            raise InputError("no side has a pressure, so the solution is not unique: give a pressure on one side")
        if not 0 < self.vertical_ratio < float("inf"):
            raise InputError(f"vertical_ratio must be a positive number, not {self.vertical_ratio}")
        for well in self.wells:
            self.check_point(well.at, "a well")
            if fault := wells.fault_of(well, self.grid, list(self.pressures)):
                raise InputError(f"the {fault[0]} of {well.label} {fault[1]}")

    @property
    def pressures(self) -> dict[str, Condition]:
        """The sides that have a given pressure."""
        return {side: condition for side, condition in self.boundary.items() if condition.kind == "pressure"}

    @cached_property
    def screened(self) -> list[int]:
        """The numbers of the wells that have a screen."""
        return [number for number, well in enumerate(self.wells) if well.screen]

    @property
    def is_still_without_wells(self) -> bool:
        """Whether there is no source or inflow, and one and the same pressure on all sides that have any."""
        values = [condition.value for condition in self.boundary.values()]
        if self.source != 0 or len(self.pressures) < len(values):
            return False
        return all(isinstance(value, int | float) and value == values[0] for value in values)

    def is_singular_at(self, at: Point) -> bool:
        """Whether the point is the very place of a working well with no radius, where the head is infinite."""
        well = wells.well_around(self.wells, at, self.grid)
        if well is None or self.wells[well].radius:
            return False
        rates = [own.rate for own in self.wells if own.at == self.wells[well].at]
        return any(isinstance(rate, Distribution) for rate in rates) or sum(map(median_of, rates)) != 0

    def pressure_range(self) -> tuple[float, float]:
        """The lowest and the highest given pressure on level 0, and zeros if no side has one."""
        given = [side_values(condition, self.grid, side) for side, condition in self.pressures.items()]
        return float(min((own.min() for own in given), default=0)), float(max((own.max() for own in given), default=0))

    def inputs(self) -> dict[str, Any]:
        """The values that may be uncertain, under their names in a medium's extras."""
        sides = {boundaries.input_name(side): self.boundary[side].value for side in SIDES if side in self.boundary}
        rates = {wells.input_name(number): well.rate for number, well in enumerate(self.wells)}
        return {**sides, SOURCE_INPUT: self.source, **rates}

    def check_side(self, side: str, owner: str) -> None:
        if side not in (sides := SIDES[: 2 * self.grid.ndim]):
            raise InputError(f"{owner} names the side {side!r}, but the sides are {', '.join(sides)}")

    def check_point(self, at: Point, owner: str) -> None:
        grid = self.grid
        if len(at) != grid.ndim:
            raise InputError(f"{owner} has the point {list(at)}, but the domain has {grid.ndim} axes")
        for x, low, size in zip(at, grid.origin, grid.size, strict=True):
            slack = 1e-9 * size + 1e-15 * abs(low)  # origin + size is rounded
            if not low - slack <= x <= low + size + slack:
                raise InputError(f"{owner} has the point {list(at)}, which is outside the domain")
