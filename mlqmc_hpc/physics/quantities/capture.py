"""Whether a well draws in the water from a point."""

from dataclasses import dataclass

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.inputs import bounds_of
from mlqmc_hpc.model import INDICATOR, QuantityTraits
from mlqmc_hpc.physics.quantities.quantity import Quantity, Reader
from mlqmc_hpc.physics.tracking import tracker_from, uncrowded_level
from mlqmc_hpc.volumes import Point, Problem, Scheme, State
from mlqmc_hpc.volumes.wells import find_well


@dataclass(frozen=True)
class Capture(Quantity):
    """1 if a particle from the point ends in the well with the given name, or with none given in any well. Else 0."""

    at: Point
    well: str | None = None

    def reader(self, scheme: Scheme) -> Reader:
        tracker, wells = tracker_from(scheme, self.at, self.owner, into_wells=True), self._wells(scheme.problem)

        def read(state: State) -> Array:
            ends = tracker.follow(state).wells
            return (ends == wells[0] if self.well else ends != -1).astype(float)

        return read

    def check(self, problem: Problem) -> None:
        problem.check_point(self.at, self.owner)
        wells = [problem.wells[number] for number in self._wells(problem)]
        # A screen may take water in from one layer whatever its rate is.
        if not any(bounds_of(well.rate)[0] < 0 or well.screen for well in wells):
            none = f"{wells[0].label} does not pump" if self.well else "no well in [source] pumps"
            raise InputError(f"{self.owner} is a capture, but {none}; the rate of a pumping well is negative")

    def traits(self, problem: Problem) -> QuantityTraits:
        return INDICATOR

    def resolving_level(self, problem: Problem) -> int:
        return uncrowded_level(problem)

    def _wells(self, problem: Problem) -> list[int]:
        return [find_well(problem.wells, self.well, self.owner)] if self.well else list(range(len(problem.wells)))
