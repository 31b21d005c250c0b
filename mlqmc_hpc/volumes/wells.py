"""Wells: what one is, and what it must not be."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.quoting import shown, suggestion
from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.inputs import Distribution
from mlqmc_hpc.volumes.geometry import Point


@dataclass(frozen=True)
class Well:
    """A source, in volume per time. A negative rate pumps.

    In 2D it is a circle of the given `radius`. In 3D it is a sphere, or with a `screen` (bottom, top) a vertical
    cylinder through `at` that has one head along its length.

    If any well of a problem has a radius, even one of 0, heads and particles follow the flow to all its wells at
    distances below a cell. If none has, they see only what the grid resolves.
    """

    at: Point
    rate: float | Distribution
    name: str | None = None
    radius: float | None = None
    screen: tuple[float, float] | None = None

    @property
    def label(self) -> str:
        """How messages name it."""
        return f"the well {shown(self.name)}" if self.name else f"the well at {list(self.at)}"

    def nearest(self, at: Point) -> Array:
        """The point of the well's axis, or its centre, that is nearest to a point."""
        nearest = np.array(self.at, dtype=float)
        if self.screen:
            nearest[2] = np.clip(at[2], *self.screen)
        return nearest


def input_name(number: int) -> str:
    return f"source.wells.{number}.rate"


def follows_wells(wells: Sequence[Well]) -> bool:
    """Whether the flow to these wells is followed at distances below a cell."""
    return any(well.radius is not None for well in wells)


def find_well(wells: Sequence[Well], name: str, owner: str) -> int:
    """The number of the well that a quantity names."""
    numbers = {well.name: number for number, well in enumerate(wells) if well.name}
    if name in numbers:
        return numbers[name]
    listed = ", ".join(map(shown, list(numbers)[:8])) + ", ..." * (len(numbers) > 8)
    hint = suggestion(name, numbers) or (f" The wells are {listed}." if numbers else " Name the wells in [source].")
    raise InputError(f"{owner} names the well {shown(name)}, but no well has that name.{hint}")


def well_around(wells: Sequence[Well], at: Point, grid: Grid) -> int | None:
    """The number of the well within whose radius a point lies, or else of one with no radius at that very point."""
    rounding = 1e-9 * min(grid.size) + 1e-15 * float(np.abs(grid.origin).max())
    distances = [float(np.linalg.norm(well.nearest(at) - at)) for well in wells]
    around = [number for number, well in enumerate(wells) if distances[number] <= (well.radius or 0) + rounding]
    return min(around, key=lambda number: (not wells[number].radius, distances[number]), default=None)


def fault_of(well: Well, grid: Grid, pressure_sides: Sequence[str]) -> tuple[str, str] | None:
    """The key of a well that cannot be used, and what is wrong with it. The well's `at` lies in the domain."""
    if well.radius is not None and not 0 <= well.radius < np.inf:
        return "radius", "must be a positive number"
    for number, side in enumerate(SIDES[: 4 if well.screen else 2 * grid.ndim] if well.radius else ()):
        axis, high = divmod(number, 2)
        distance = abs(grid.origin[axis] + high * grid.size[axis] - well.at[axis])
        if distance <= (well.radius or 0) * (1 + 1e-9):
            advice = "Move the well, or check the radius, which is in the domain's unit of length"
            return "radius", f"reaches the {side} side, which is {distance:.6g} from the well's centre. {advice}"
    return _screen_fault(well, well.screen, grid, pressure_sides) if well.screen else None


def _screen_fault(
    well: Well, screen: tuple[float, float], grid: Grid, pressure_sides: Sequence[str]
) -> tuple[str, str] | None:
    if grid.ndim != 3:
        return "screen", "needs a 3D domain; in 2D a well is open over the whole thickness"
    bottom, top = grid.origin[2], grid.origin[2] + grid.size[2]
    rounding = 1e-9 * grid.size[2]
    if not bottom - rounding <= screen[0] < screen[1] <= top + rounding:
        return "screen", f"must be [bottom, top], in that order, between z = {bottom:.12g} and {top:.12g}"
    if not well.radius:
        return "radius", "is missing; a vertical well needs it, since it decides which layers give the water"
    if screen[1] - screen[0] < 2 * well.radius:
        return "screen", "is shorter than the well is wide; give the well three coordinates and no screen instead"
    for side, gap in (("bottom", screen[0] - bottom), ("top", top - screen[1])):
        if side in pressure_sides and gap <= well.radius:
            advice = "Give a screen that ends more than its radius from that side"
            return "screen", f"reaches the {side} side, whose pressure would feed the well without limit. {advice}"
    return None
