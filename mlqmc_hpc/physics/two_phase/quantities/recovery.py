"""The recovery factor."""

from dataclasses import dataclass

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.model import QuantityTraits
from mlqmc_hpc.physics.two_phase.fluids import Fluids
from mlqmc_hpc.physics.two_phase.quantities.quantity import AtOneTime, EarlierWater, FloodReader
from mlqmc_hpc.physics.two_phase.state import FloodState, Waterflood
from mlqmc_hpc.physics.two_phase.survey import Survey
from mlqmc_hpc.volumes import Problem, Scheme


@dataclass(frozen=True)
class Recovery(AtOneTime):
    """The share of the oil first in place that has left by `time`. Water has taken its place."""

    def reader(self, scheme: Scheme) -> FloodReader:
        def read(state: FloodState) -> Array:
            return _movable_oil(state.fluids) * scheme.mean(state.normalised)

        return read

    def earlier_water(self, survey: Survey, fluids: Fluids, shift: float) -> EarlierWater:
        """That water takes the place of oil in what is produced."""
        return EarlierWater(_movable_oil(fluids) * shift / 2 * self.time / survey.filling_time)

    def flood_traits(self, problem: Problem, waterflood: Waterflood) -> QuantityTraits:
        return QuantityTraits(low=0.0, high=_movable_oil(waterflood.fluids))


def _movable_oil(fluids: Fluids) -> float:
    return fluids.movable / (1 - fluids.residual[0])
