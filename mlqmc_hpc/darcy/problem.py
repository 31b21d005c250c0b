"""The flow problem −∇·(k∇u) = f on a box, what is asked of it, and how it is to be solved."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.grid import Grid

# A number, or a function of the coordinate arrays x, y(, z), which broadcast against each other.
BoundaryValue = float | Callable[..., Array]
Point = tuple[float, ...]

# Side 2 a is the low end of axis a, and side 2 a + 1 its high end.


@dataclass(frozen=True)
class Condition:
    """On one side: the pressure u, the inflow k du/dn per unit of boundary, or the gradient du/dn (n points out)."""

    kind: Literal["pressure", "inflow", "gradient"]
    value: BoundaryValue


@dataclass(frozen=True)
class Well:
    """A point source, in volume per time. A negative rate pumps."""

    at: Point
    rate: float


@dataclass(frozen=True)
class Problem:
    """`grid` is level 0, a side left out of `boundary` is closed, and `vertical_ratio` is k_z / k_horizontal."""

    grid: Grid
    boundary: Mapping[str, Condition]
    source: BoundaryValue = 0.0
    wells: tuple[Well, ...] = ()
    vertical_ratio: float = 1.0

    def __post_init__(self) -> None:
        for side, condition in self.boundary.items():
            self.check_side(side, "the boundary")
            if condition.kind not in ("pressure", "inflow", "gradient"):
                raise InputError(f"side {side}: {condition.kind!r} is none of pressure, inflow and gradient")
        if all(condition.kind != "pressure" for condition in self.boundary.values()):
            raise InputError("no side has a pressure, so the solution is not unique: give a pressure on one side")
        if not 0 < self.vertical_ratio < float("inf"):
            raise InputError(f"vertical_ratio must be a positive number, not {self.vertical_ratio}")
        for well in self.wells:
            self.check_point(well.at, "a well")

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


@dataclass(frozen=True)
class Outflow:
    """The volume per time that leaves through a side."""

    name: str
    side: str


@dataclass(frozen=True)
class Pressure:
    """The pressure at a point."""

    name: str
    at: Point


@dataclass(frozen=True)
class MeanPressure:
    """The mean pressure in the box (lower corner, upper corner), or in the whole domain."""

    name: str
    box: tuple[Point, Point] | None = None


@dataclass(frozen=True)
class TravelTime:
    """The time that a particle takes from a point to the boundary or a pumping well."""

    name: str
    at: Point
    porosity: float


Quantity = Outflow | Pressure | MeanPressure | TravelTime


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
