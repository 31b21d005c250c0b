"""Heavy tails. Until a level has seen enough of its tail, its mean and its error bar tend to be too low together."""

from collections.abc import Callable, Iterator

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.blocks import next_stop
from mlqmc_hpc.estimator.moments import kurtosis
from mlqmc_hpc.estimator.planning.allocation import Step
from mlqmc_hpc.estimator.statistics.analysis import Analysis
from mlqmc_hpc.estimator.statistics.levels import HEAVY_KURTOSIS, Level
from mlqmc_hpc.estimator.sums import CORRECTION

SAMPLES_PER_KURTOSIS = 100  # the variance is then known to a tenth
HIGH_KURTOSIS = 100


def in_doubt(kurtosis: float, samples: int) -> bool:
    """Whether a handful of samples decide a variance, whose relative error is √(kurtosis / samples)."""
    return kurtosis > max(HIGH_KURTOSIS, samples / 10)


def heavy_kurtosis(level: Level, negligible: Array) -> float:
    """The largest kurtosis of an output whose error on this level is not negligible; 0 if light or tilted."""
    found = kurtosis(level.moments[:, CORRECTION])
    heavy = (found > HEAVY_KURTOSIS) & (level.mean.error > negligible)
    return 0.0 if level.tilted else float(np.max(found, initial=0, where=heavy))


def steadying_steps(analysis: Analysis, cost: Callable[[int], float]) -> Iterator[Step]:
    """More samples for the levels that have too few for their tails, although the tolerance seems to be met.

    A tail may be so heavy that no number of samples is enough, so no level grows to cost more than the finest. One
    whose variance hangs on a handful of samples may cost as much as all the others, to spare the user a warning.
    """
    levels, errors, goal = analysis.hierarchy.used, analysis.means, analysis.goal
    negligible = np.where(np.isfinite(errors.tolerance) & ~goal.binary, errors.standard_error / 2, np.inf)
    for level in levels:
        stop = next_stop(level.points, goal.settings.independent)
        found = heavy_kurtosis(level, negligible)
        others = levels if in_doubt(found, level.samples) else levels[-1:]
        most = sum(other.points * cost(other.number) for other in others)
        if level.samples < SAMPLES_PER_KURTOSIS * found and stop * cost(level.number) <= most:
            yield Step(level.number, level.points, stop)
