"""The times of a flood, the grids that can follow it, and what its user should know before it runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.physics.two_phase import Fluids, Waterflood
from mlqmc_hpc.physics.two_phase.quantities import FloodQuantity
from mlqmc_hpc.physics.two_phase.schedule import Schedule, make_schedule
from mlqmc_hpc.physics.two_phase.survey import Survey
from mlqmc_hpc.volumes import Problem

# Movable pore volumes by the last time. Beyond these, the units are most likely mixed up.
_FEWEST_VOLUMES, _MANY_VOLUMES, _MOST_VOLUMES = 1e-4, 100.0, 1e4
# A quantity that watches the flood reads it so many times in a pressure step, more than once for each cell crossed.
_READINGS = 2
# Cells from an inlet to an outlet. On coarser grids the corrections often change sign, and those of a water cut do so
# for a level longer.
_PATH_CELLS, _PATH_CELLS_FOR_OUTLETS = 16, 32
_MOST_RESOLVING_CELLS = 1 << 16
# The least ratio of a correction to the one before. A shock makes the scheme first order, which gives 0.5 in the end
# and up to 0.6 on the way there.
_SHOCK_RATIO, _FINGERING_RATIO = 0.65, 0.85
# The total mobility behind the front over that ahead of it, above which fingers grow at the scale of the cells.
_UNSTABLE = 1.5


@dataclass(frozen=True, eq=False)
class FloodPlan:
    """`times` are where the quantities' spans begin and end, and up to `watched` some quantity follows the flood.

    `expected_volumes` are the movable pore volumes that a typical sample will take. The rest is as in `Traits`.
    """

    survey: Survey
    schedule: Schedule
    times: Array
    watched: float
    map_time: float
    expected_volumes: float
    resolving_level: int
    least_ratio: float
    warnings: tuple[str, ...]

    def stops(self, level: int) -> Array:
        """The times at which the quantities read the flood."""
        solves = self.schedule.times(level)
        readings = np.linspace(solves[:-1], solves[1:], _READINGS, endpoint=False).ravel()
        return np.union1d(self.times, readings[readings < self.watched])


def make_plan(
    problem: Problem, waterflood: Waterflood, quantities: Sequence[FloodQuantity], survey: Survey
) -> FloodPlan:
    spans = np.array([quantity.span for quantity in quantities])
    is_watching = spans[:, 1] > spans[:, 0]
    watched, horizon = spans[is_watching, 1].max(initial=0.0), spans.max()
    map_time = float(horizon if is_watching.all() else spans[~is_watching].max())
    # A watching quantity usually has its answer long before it would give up.
    expected = max(spans[~is_watching].max(initial=0.0), min(watched, survey.filling_time)) / survey.filling_time
    level, unresolved = _resolving_level(problem.grid, quantities, survey)
    reads_outlets = any(quantity.reads_outlets for quantity in quantities)
    fingering = _fingering(waterflood.fluids)
    return FloodPlan(
        survey,
        make_schedule(spans[:, 1], survey.filling_time, max(problem.grid.cells), reads_outlets, waterflood.steps),
        np.unique(spans),
        float(watched),
        map_time,
        float(expected),
        level,
        _FINGERING_RATIO if fingering else _SHOCK_RATIO,
        (*_check_pace(horizon, expected, survey.filling_time), *unresolved, *fingering),
    )


def _check_pace(horizon: float, expected: float, filling_time: float) -> list[str]:
    if math.isinf(filling_time):
        return [
            "Nothing flows at the median inputs: a flood needs wells, an inflow, or sides with different pressures."
        ]
    volumes = horizon / filling_time
    advice = "Check that k, the viscosities, the rates and the times have consistent units"
    fact = f"by time {horizon:g}, the flow at its first rate fills the movable pore volume {volumes:.3g} times"
    if volumes > _MOST_VOLUMES:
        raise InputError(f"{fact}; at most {_MOST_VOLUMES:,.0f} are allowed. {advice}")
    if expected > _MANY_VOLUMES or 0 < volumes < _FEWEST_VOLUMES:
        return [f"{fact.capitalize()}. {advice}."]
    return []


def _resolving_level(grid: Grid, quantities: Sequence[FloodQuantity], survey: Survey) -> tuple[int, list[str]]:
    """The first level with enough cells between the inlets and the outlets, and for what each quantity looks at."""
    along_path = _PATH_CELLS_FOR_OUTLETS if any(quantity.reads_outlets for quantity in quantities) else _PATH_CELLS
    needs = {"the shortest way from an inlet to an outlet": along_path / survey.shortest_path()}
    needs |= {quantity.owner: quantity.refinement(survey) for quantity in quantities}
    what, most = max(needs.items(), key=lambda need: need[1])
    wanted = math.ceil(math.log2(max(most, 1)) - 0.25)
    level = 0
    while level < wanted and grid.refined(level + 1).count <= _MOST_RESOLVING_CELLS:
        level += 1
    if level == wanted:
        return level, []
    cells = " × ".join(map(str, grid.refined(wanted).cells))
    return level, [
        f"It takes {cells} cells (level {wanted}) to resolve {what}. If the run ends on a coarser level, its intervals "
        "may be too narrow; a smaller domain or a longer time would help."
    ]


def _fingering(fluids: Fluids) -> list[str]:
    behind, ahead = fluids.mobility(np.array([fluids.front, 0.0]))
    if behind / ahead <= _UNSTABLE:
        return []
    return [
        f"The front is unstable: the fluids just behind it are {behind / ahead:.2g} times as mobile as the oil ahead. "
        "With no capillarity, each finer grid shows finer fingers and earlier water, so the corrections fall slowly. "
        "The bias allows for that, but a tight tolerance may be out of reach."
    ]
