"""The saturation of water at a point."""

from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.model import QuantityTraits
from mlqmc_hpc.physics.two_phase.quantities.quantity import AtOneTime, FloodReader
from mlqmc_hpc.physics.two_phase.state import FloodState, Waterflood
from mlqmc_hpc.physics.two_phase.survey import Survey
from mlqmc_hpc.volumes import Point, Problem, Scheme
from mlqmc_hpc.volumes.geometry import in_cells
from mlqmc_hpc.volumes.wells import well_cells

_CELLS_FROM_INLET = 4


@dataclass(frozen=True)
class Saturation(AtOneTime):
    """Water's share of the pore volume, multilinear between the centres of the active cells."""

    at: Point

    def reader(self, scheme: Scheme) -> FloodReader:
        try:
            cells = well_cells(scheme.grid, self.at, scheme.structure.active)
        except InputError:
            raise InputError(f"{self.owner} has the point {list(self.at)}, which lies in an inactive cell") from None

        def read(state: FloodState) -> Array:
            normalised = sum(share * state.normalised[cell] for cell, share in cells)
            return state.fluids.residual[0] + state.fluids.movable * np.clip(normalised, 0, 1)

        return read

    def check(self, problem: Problem) -> None:
        super().check(problem)
        problem.check_point(self.at, self.owner)

    def refinement(self, survey: Survey) -> float:
        """Near an inlet, large cells dilute the little water that has entered, so their corrections are small."""
        scale = max(survey.cells_from_inlet(in_cells(survey.grid, self.at)), survey.flooded_depth(self.time))
        return _CELLS_FROM_INLET / scale if self.time and scale else 1.0

    def flood_traits(self, problem: Problem, waterflood: Waterflood) -> QuantityTraits:
        water, oil = waterflood.fluids.residual
        return QuantityTraits(low=water, high=1 - oil, scale=1.0)
