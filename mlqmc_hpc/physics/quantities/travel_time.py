"""The time that a particle travels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.inputs import Distribution, is_porosity
from mlqmc_hpc.model import POSITIVE, QuantityTraits
from mlqmc_hpc.physics.gauges import level_apart
from mlqmc_hpc.physics.quantities.quantity import Quantity, Reader
from mlqmc_hpc.physics.tracking import tracker_from, uncrowded_level
from mlqmc_hpc.volumes import Point, Problem, Scheme, State
from mlqmc_hpc.volumes.wells import follows_wells


@dataclass(frozen=True)
class TravelTime(Quantity):
    """The time that a particle takes from a point to the boundary or a pumping well."""

    at: Point
    porosity: float | Distribution

    def reader(self, scheme: Scheme) -> Reader:
        tracker = tracker_from(scheme, self.at, self.owner, into_wells=follows_wells(scheme.problem.wells))

        def read(state: State) -> Array:
            times = tracker.follow(state, to_wall=True).times
            if (stagnant := np.flatnonzero(~np.isfinite(times))).size:
                raise SampleError(
                    f"{self.owner}: the particle from {list(self.at)} stagnates, and reaches neither the boundary nor "
                    "a pumping well; start it where the water flows to one",
                    int(stagnant[0]),
                )
            return state.value_of(self._porosity_name, self.porosity) * times

        return read

    def check(self, problem: Problem) -> None:
        problem.check_point(self.at, self.owner)
        if not is_porosity(self.porosity):
            raise InputError(f"{self.owner} has the porosity {self.porosity}, which must be above 0 and at most 1")

    def traits(self, problem: Problem) -> QuantityTraits:
        return POSITIVE

    def resolving_level(self, problem: Problem) -> int:
        if follows_wells(problem.wells):
            return uncrowded_level(problem)
        return 0 if problem.is_singular_at(self.at) else level_apart(problem, self.at, self.at)[0]

    def inputs(self) -> dict[str, Any]:
        return {self._porosity_name: self.porosity}

    @property
    def _porosity_name(self) -> str:
        return f"quantity.{self.name}.porosity"
