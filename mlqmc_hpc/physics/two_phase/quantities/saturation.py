"""The saturation of water at a point."""

from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.model import QuantityTraits
from mlqmc_hpc.physics.two_phase.fluids import Fluids
from mlqmc_hpc.physics.two_phase.quantities.quantity import AtOneTime, FloodReader, Front
from mlqmc_hpc.physics.two_phase.state import FloodState, Waterflood
from mlqmc_hpc.physics.two_phase.survey import Survey
from mlqmc_hpc.volumes import Point, Problem, Scheme
from mlqmc_hpc.volumes.geometry import in_cells
from mlqmc_hpc.volumes.inlets import probe_at

_CELLS_FROM_INLET = 4


@dataclass(frozen=True)
class Saturation(AtOneTime):
    """Water's share of the pore volume, multilinear between the centres of the active cells."""

    at: Point

    def reader(self, scheme: Scheme) -> FloodReader:
        stencils = probe_at(scheme.problem, scheme.grid, scheme.structure, self.at, self.owner).stencils

        def read(state: FloodState) -> Array:
            return state.fluids.residual[0] + state.fluids.movable * np.clip(stencils.mean(state.normalised)[0], 0, 1)

        return read

    def check(self, problem: Problem) -> None:
        super().check(problem)
        problem.check_point(self.at, self.owner)

    def refinement(self, survey: Survey) -> float:
        """Near an inlet, large cells dilute the little water that has entered, so their corrections are small."""
        scale = max(survey.cells_from_inlet(in_cells(survey.grid, self.at)), survey.flooded_depth(self.time))
        return _CELLS_FROM_INLET / scale if self.time and scale else 1.0

    def front(self, survey: Survey, fluids: Fluids) -> Front:
        return Front(fluids.movable * fluids.front, survey.cells_from_inlet(in_cells(survey.grid, self.at)))

    def flood_traits(self, problem: Problem, waterflood: Waterflood) -> QuantityTraits:
        """A sample jumps as the front passes, so the variance of the corrections hardly falls, and accuracy is dear."""
        water, oil = waterflood.fluids.residual
        return QuantityTraits(low=water, high=1 - oil, scale=1.0, share=0.02)
