"""The choice of the first level. Coarser ones are skipped if they cost more than they save."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.statistics.analysis import Analysis
from mlqmc_hpc.estimator.statistics.levels import QMC_RATE, Level, side_mean, weight_margin
from mlqmc_hpc.estimator.statistics.terms import divided
from mlqmc_hpc.estimator.statistics.weights import WANTED, WANTED_FIRST
from mlqmc_hpc.estimator.sums import COARSE, FINE

WORTH = 0.7  # of the cost that is still to come: the forecasts are rough, and a skip cannot be taken back
NEVER = 1e6  # a level with no variance costs nothing to keep
MISMATCH = 3.0  # standard errors


def cheaper_first_level(analysis: Analysis, cost: Callable[[int], float]) -> int | None:
    """The level on which to begin again, if that makes the rest of the run clearly cheaper."""
    goal, used = analysis.goal, analysis.hierarchy.used
    outputs = [output for output in goal.reported.values() if analysis.means.tolerance[output] > 0]
    # Unless the finest level is exact, its corrections are needed to judge the bias.
    candidates = range(1, len(used) if used[-1].number == goal.exact_level else len(used) - 1)
    if not outputs or not candidates or (analysis.demands.met and not analysis.shortfalls):
        return None
    rate = 1.0 if goal.settings.independent else QMC_RATE
    budget = analysis.means.tolerance[outputs] ** 2 / 2
    costs = np.array([cost(level.number) for level in used])
    points = np.array([level.points for level in used])
    loads = analysis.hierarchy.means.variance[:, outputs] / budget * points[:, None] ** rate
    least = points.astype(float)
    for level, share in analysis.shortfalls:
        least[level.number - used[0].number] = level.points / max(share, 1 / WANTED_FIRST)
    best, price = None, WORTH * (_price(loads, costs, least, rate) - costs @ points)
    for place in candidates:
        level = used[place]
        if goal.log_weight is None:
            growth = _variance_growth(used[: place + 1])[outputs]
            alone = growth * loads[0]
            if not _plausible(used[: place + 1], costs, outputs, growth):
                continue
        else:
            variance = side_mean(level.plain, FINE).variance[outputs] * weight_margin(level.plain)
            alone = variance / budget * level.points**rate
        own_loads = np.vstack([alone, loads[place + 1 :]])
        own_least = np.append(level.points * WANTED_FIRST / max(level.effective[0], 1), least[place + 1 :])
        own = _price(own_loads, costs[place:], own_least, rate) - costs[place + 1 :] @ points[place + 1 :]
        if own < price and level.effective[0] >= min(WANTED, level.samples) / 4:
            best, price = level.number, own
    return best


def first_level_for_failures(used: Sequence[Level]) -> int | None:
    """The finest level whose coarse values fail at another rate than the fine values of the level below.

    That happens when a model fails for both values at once, although only one of them is at fault. The two levels
    are then means over different samples, and do not telescope.
    """
    for below, level in reversed(list(pairwise(used))):
        failures = np.array([below.plain.sums.failure_counts()[0].sum(), level.plain.sums.failure_counts()[1].sum()])
        samples = np.array([below.plain.samples, level.plain.samples])
        share = failures.sum() / samples.sum()
        gap = abs(np.diff(failures / samples)[0]) - np.sum(0.5 / samples)  # with Yates's correction
        if gap > MISMATCH * np.sqrt(share * (1 - share) * np.sum(1 / samples)):
            return level.number
    return None


def _price(loads: Array, costs: Array, least: Array, rate: float) -> float:
    """The least cost of points, at least `least` on each level, with Σ loads / points^rate ≤ 1 in every column."""
    shape = (loads / costs[:, None]) ** (1 / (rate + 1))
    points = shape * (costs @ shape) ** (1 / rate)
    return float(costs @ np.maximum(points.max(axis=1), least))


def _variance_growth(levels: Sequence[Level]) -> Array:
    """V[Q] on the last level over that on the first.

    Each step compares the two sides of the same samples, since two sets of samples of a heavy tail differ widely.
    """
    steps = [divided(level.variance(FINE), level.variance(COARSE), NEVER) for level in levels[1:]]
    return np.prod(steps, axis=0)


def _plausible(levels: Sequence[Level], costs: Array, outputs: list[int], growth: Array) -> bool:
    """Whether the samples' own variances favour the last of these levels too. They vary less than QMC's estimates."""
    together = sum(np.sqrt(level.variance()[outputs] * cost) for level, cost in zip(levels, costs, strict=False))
    alone = np.sqrt(growth * levels[0].variance()[outputs] * costs[len(levels) - 1])
    return bool(np.any(alone < together))
