"""The cheapest samples that bring the variance within a budget."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.blocks import next_stop


@dataclass(frozen=True)
class Step:
    level: int
    start: int
    stop: int
    plain: bool = False  # even on a tilted level


def allocate(
    variances: Array,
    points: Sequence[int],
    costs: Sequence[float],
    budget: Array,
    rate: float,
    independent: bool,
    limit: int,
) -> Iterator[Step]:
    """Take the block with the most variance removed per cost, until Σ_l variances [level, column] ≤ budget.

    A level's variance is taken to fall as points^−rate. No level grows past `limit` points.
    """
    loads = (variances / np.maximum(budget, 1e-300 + variances.max(axis=0) * 1e-30)).tolist()
    points = list(points)
    while short := [column for column, total in enumerate(map(sum, zip(*loads, strict=True))) if total > 1]:
        stops = [next_stop(count, independent) for count in points]
        shrinks = [(start / stop) ** rate for start, stop in zip(points, stops, strict=True)]
        gains = [
            sum(load[column] for column in short) * (1 - shrink) / (cost * (stop - start)) if stop <= limit else 0
            for load, shrink, cost, start, stop in zip(loads, shrinks, costs, points, stops, strict=True)
        ]
        level = gains.index(max(gains))
        stuck = [load for load, stop in zip(loads, stops, strict=True) if stop > limit]
        if not gains[level] or (stuck and np.sum(stuck, axis=0).max() > 1):
            return
        yield Step(level, points[level], stops[level])
        points[level] = stops[level]
        loads[level] = [load * shrinks[level] for load in loads[level]]
