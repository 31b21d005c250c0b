"""Heavy tails. Until a level has seen enough of its tail, its mean and its error bar tend to be too low together."""

from collections.abc import Iterator, Sequence

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.allocation import Step
from mlqmc_hpc.estimator.blocks import CORRECTION, next_stop
from mlqmc_hpc.estimator.levels import HEAVY_KURTOSIS, Level
from mlqmc_hpc.estimator.moments import kurtosis

SAMPLES_PER_KURTOSIS = 100  # the variance is then known to a tenth


def heavy_kurtosis(level: Level, negligible: Array) -> float:
    """The largest kurtosis of a quantity whose error on this level is not negligible; 0 if light or tilted."""
    found = kurtosis(level.moments[:, CORRECTION])
    heavy = (found > HEAVY_KURTOSIS) & (level.noise > negligible**2)
    return 0.0 if level.tilted else float(np.max(found, initial=0, where=heavy))


def steadying_steps(levels: Sequence[Level], costs: Sequence[float], independent: bool) -> Iterator[Step]:
    """More samples for the levels that have too few for their tails, although the tolerance seems to be met.

    No level grows to cost more than the finest, since some tails have no end.
    """
    error = np.sqrt(np.sum([level.noise for level in levels], axis=0))
    for number, (level, cost) in enumerate(zip(levels, costs, strict=True)):
        stop = next_stop(level.points, independent)
        wanted = level.samples < SAMPLES_PER_KURTOSIS * heavy_kurtosis(level, error / 2)
        if wanted and stop * cost <= levels[-1].points * costs[-1]:
            yield Step(number, level.points, stop)
