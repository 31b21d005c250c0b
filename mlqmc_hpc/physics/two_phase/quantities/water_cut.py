"""Water's share of what is produced."""

from dataclasses import dataclass, replace

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.inputs import median_of
from mlqmc_hpc.model import FRACTION, QuantityTraits
from mlqmc_hpc.physics.two_phase.fluids import Fluids
from mlqmc_hpc.physics.two_phase.quantities.quantity import AtOneTime, EarlierWater, FloodReader, Front
from mlqmc_hpc.physics.two_phase.state import FloodState
from mlqmc_hpc.physics.two_phase.survey import Survey
from mlqmc_hpc.volumes import Problem, Scheme
from mlqmc_hpc.volumes.boundaries import side_values
from mlqmc_hpc.volumes.wells import find_well

# The smeared front has a tail of ever smaller saturations. A water cut below this is none.
_TRACE = 1e-12


@dataclass(frozen=True)
class WaterCut(AtOneTime):
    """Water's share of what leaves at `time`: through a side, through a well, or else in all. 0 if nothing leaves."""

    side: str | None = None
    well: str | None = None

    reads_outlets = True

    def reader(self, scheme: Scheme) -> FloodReader:
        return water_cut_reader(scheme, self.side, self.well)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        check_outlet(problem, self.side, self.well, self.owner)

    def front(self, survey: Survey, fluids: Fluids) -> Front:
        return Front(float(fluids.fractional_flow(np.array(fluids.front))), survey.shortest_path())

    def earlier_water(self, survey: Survey, fluids: Fluids, shift: float) -> EarlierWater:
        return EarlierWater(1.0, self.side, self.well)

    def traits(self, problem: Problem) -> QuantityTraits:
        """Soon after the first water it converges so slowly that the usual 0.01 could take days."""
        return replace(FRACTION, share=0.05)


def water_cut_reader(scheme: Scheme, side: str | None, well: str | None) -> FloodReader:
    sides = [own for own in scheme.sides if own.condition and well is None and side in (None, own.name)]
    has_wells = scheme.problem.wells and side is None
    inlets = slice(None) if well is None else scheme.inlets.of(find_well(scheme.problem.wells, well, "a water cut"))
    stencils = scheme.inlets.stencils.take(inlets)

    def read(state: FloodState) -> Array:
        outlets: list[tuple[tuple, Array]] = [(own.end, state.outflow(own)) for own in sides]
        if has_wells:
            outlets.append((stencils.cells, stencils.shares[..., None] * state.pumped[inlets, None]))
        if side is None and well is None and state.abstraction is not None:
            outlets.append(((), state.abstraction))
        water, total = np.zeros((2, state.normalised.shape[-1]))
        for cells, flow in outlets:
            over_cells = tuple(range(flow.ndim - 1))
            water += (flow * state.fractional_flow(cells)).sum(axis=over_cells)
            total += flow.sum(axis=over_cells)
        return np.where(water > _TRACE * total, water, 0.0) / np.where(total > 0, total, 1.0)

    return read


def check_outlet(problem: Problem, side: str | None, well: str | None, owner: str) -> None:
    if side is not None and well is not None:
        raise InputError(f"{owner} names both a side and a well; give one of them, or neither for all that leaves")
    if side is not None:
        problem.check_side(side, owner)
        if side not in problem.boundary:
            raise InputError(f"{owner} names the side {side}, which is closed, so nothing leaves there")
        condition = problem.boundary[side]
        if condition.kind != "pressure" and side_values(condition, problem.grid.refined(2), side).min() >= 0:
            raise InputError(f"{owner} names the side {side}, where water enters and nothing leaves")
    if well is not None and median_of(problem.wells[find_well(problem.wells, well, owner)].rate) >= 0:
        raise InputError(f"{owner} names the well {shown(well)}, which produces nothing: a producer's rate is negative")
