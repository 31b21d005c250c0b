"""How far the wells lower the head."""

from dataclasses import dataclass

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.inputs import bounds_of
from mlqmc_hpc.model import POSITIVE, QuantityTraits
from mlqmc_hpc.physics.gauges import gauge_at, gauge_in
from mlqmc_hpc.physics.quantities.quantity import Quantity, Reader
from mlqmc_hpc.volumes import Point, Problem, Scheme
from mlqmc_hpc.volumes.wells import find_well, well_around


@dataclass(frozen=True)
class Drawdown(Quantity):
    """The head without any of the wells less the head with them, at a point or in the well with a given name."""

    at: Point | None = None
    well: str | None = None

    def __post_init__(self) -> None:
        if (self.at is None) == (self.well is None):
            raise InputError("a drawdown needs either `at`, a point, or `well`, the name of a well, and not both")

    def reader(self, scheme: Scheme) -> Reader:
        well = self._well(scheme.problem)
        gauge = gauge_at(scheme, self.at or (), self.owner) if well is None else gauge_in(scheme, well)
        return lambda state: 0.0 - gauge.read(state, state.from_wells)

    def check(self, problem: Problem) -> None:
        if not problem.wells:
            raise InputError(f"{self.owner} is a drawdown, but there are no wells; add them to [source]")
        if self.at is not None:
            problem.check_point(self.at, self.owner)
        if self.well is not None and not problem.wells[find_well(problem.wells, self.well, self.owner)].radius:
            self._refuse(problem.wells[find_well(problem.wells, self.well, self.owner)].label)
        if self.at is not None and problem.is_singular_at(self.at):
            self._refuse(problem.wells[well_around(problem.wells, self.at, problem.grid) or 0].label)

    def traits(self, problem: Problem) -> QuantityTraits:
        """Wells that all pump lower the head everywhere, unless a screen carries water from one layer to another."""
        if problem.screened:
            return QuantityTraits()
        lows, highs = zip(*(bounds_of(well.rate) for well in problem.wells), strict=True)
        if max(highs) <= 0:
            return POSITIVE
        return QuantityTraits(high=0.0) if min(lows) >= 0 else QuantityTraits()

    def head_points(self, problem: Problem) -> list[Point]:
        well = self._well(problem)
        return [self.at or () if well is None else problem.wells[well].at]

    def extra_solves(self, problem: Problem) -> int:
        return int(not problem.is_still_without_wells)

    def _well(self, problem: Problem) -> int | None:
        """The well in which the head is read, if any."""
        if self.at is None:
            return find_well(problem.wells, self.well or "", self.owner)
        around = well_around(problem.wells, self.at, problem.grid)
        return around if around is not None and problem.wells[around].radius else None

    def _refuse(self, well: str) -> None:
        raise InputError(
            f"{self.owner} is the drawdown in {well}, which has no radius. The drawdown grows without limit as the "
            "radius shrinks: give the well its radius, as in radius = 0.15"
        )
