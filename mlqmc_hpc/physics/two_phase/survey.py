"""What one solve of a typical sample says about a flood: how fast it is, and which grids can follow it."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.inputs import median_of
from mlqmc_hpc.linear import LinearSolver
from mlqmc_hpc.physics.steady import steady_state
from mlqmc_hpc.physics.two_phase.flood import with_mobility
from mlqmc_hpc.physics.two_phase.sources import sources_of
from mlqmc_hpc.physics.two_phase.state import Waterflood
from mlqmc_hpc.volumes import Medium, Scheme
from mlqmc_hpc.volumes.geometry import in_cells

# A side through which less than this share of the flow passes is neither an inlet nor an outlet.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Survey:
    """`filling_time` is how long the flow at the start would take to fill the movable pore volume.

    Inlets and outlets are positions in the cells of level 0, [place, axis]. A side or a screen has NaN along itself.
    """

    grid: Grid
    filling_time: float
    inlets: Array
    outlets: Array

    @property
    def has_producers(self) -> bool:
        return bool((np.isfinite(self.outlets).sum(axis=1) > 1).any())

    def cells_from_inlet(self, position: Array) -> float:
        """The distance to the nearest inlet, in cells of level 0."""
        return min((_distance(inlet, position) for inlet in self.inlets), default=math.inf)

    def flooded_depth(self, time: float) -> float:
        """Roughly how far the water has spread from the inlets by then, in cells of level 0."""
        cells = self.grid.count * time / self.filling_time / max(len(self.inlets), 1)
        depths = [
            (cells / np.prod(self.grid.cells, where=np.isnan(inlet))) ** (1 / np.isfinite(inlet).sum())
            for inlet in self.inlets
        ]
        return float(min(depths, default=0.0))

    def shortest_path(self) -> float:
        """From an inlet to an outlet, in cells of level 0. Places that touch do not count."""
        distances = [_distance(*pair) for pair in product(self.inlets, self.outlets)]
        return min((distance for distance in distances if distance > 0), default=math.inf)


def survey(scheme: Scheme, medium: Medium, waterflood: Waterflood, solver: LinearSolver) -> Survey:
    """For level 0 and a medium of one sample."""
    grid, fluids = scheme.grid, waterflood.fluids
    state = steady_state(scheme, with_mobility(medium, fluids.mobility(np.zeros((*grid.cells, 1)))), solver)
    places = [in_cells(grid, well.at) for well in scheme.problem.wells]
    for place, well in zip(places, scheme.problem.wells, strict=True):
        if well.screen:
            place[2] = np.nan
    entering = [max(median_of(well.rate), 0) for well in scheme.problem.wells]
    leaving = [max(-median_of(well.rate), 0) for well in scheme.problem.wells]
    inflow = sources_of(scheme, medium, state.inlet_rates).injection.sum()
    for side in scheme.sides:
        places.append(np.where(np.arange(grid.ndim) == side.axis, side.high * np.array(grid.cells), np.nan))
        entering.append(np.maximum(-state.outflow(side), 0).sum())
        leaving.append(np.maximum(state.outflow(side), 0).sum())
        inflow += entering[-1]
    cells = grid.count if scheme.shares is None else scheme.shares.sum()
    volume = cells * math.prod(grid.spacing) * median_of(waterflood.porosity) * fluids.movable
    # Rounded, so that the times of the solves do not depend on the engine or the machine.
    filling_time = float(f"{volume / inflow:.3g}") if inflow > 0 else math.inf
    inlets, outlets = (np.array(places)[np.array(rates) > _NEGLIGIBLE * inflow] for rates in (entering, leaving))
    return Survey(grid, filling_time, inlets, outlets)


def _distance(first: Array, second: Array) -> float:
    return math.sqrt(np.nansum((first - second) ** 2))
