"""Whether weights, or failures, leave each level enough samples for its error bar to mean something."""

from collections.abc import Iterator

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.goal import Goal
from mlqmc_hpc.estimator.moments import MEAN, variance
from mlqmc_hpc.estimator.statistics.hierarchy import Hierarchy
from mlqmc_hpc.estimator.statistics.levels import Level
from mlqmc_hpc.estimator.sums import ESTIMATE

WANTED_FIRST, WANTED = 200, 40  # effective samples on the first level in use, and on the others
TRUSTED = 0.25  # of those: with fewer there is no interval
HOPELESS_PRIOR, HOPELESS_PROPOSAL, HOPELESS_FAILURES = 20_000, 300, 100  # samples for each effective one
AGREEMENT = 0.03  # of the tolerance


def shortfalls(hierarchy: Hierarchy, tolerance: Array) -> Iterator[tuple[Level, float]]:
    """Each level that has too few effective samples, with the share that it has of those it needs."""
    for level in hierarchy.used:
        sums, first = level.plain.sums, level is hierarchy.used[0]
        if sums.exponents is None and sums.failures is None:
            continue
        share = level.effective.min() / (WANTED_FIRST if first else WANTED)
        if share < 1 and (first or not _agrees(level, tolerance)):
            yield level, float(share)


def is_hopeless(level: Level, goal: Goal) -> bool:
    """A proposal that has missed the posterior is given up sooner than the prior, since its samples cost far more."""
    most = HOPELESS_PROPOSAL if goal.traits.proposal else HOPELESS_PRIOR
    failures = level.plain.sums.failure_counts().sum(axis=1).max()
    if level.samples > HOPELESS_FAILURES * (level.samples - failures + 1):
        return True
    return bool(level.samples > most * (level.effective.min() + 1))


def _agrees(level: Level, tolerance: Array) -> bool:
    """Whether the fine and coarse values are so close in every sample that no weighting could set them apart."""
    if level.plain.sums.failures is not None or level.effective.min() == 0:
        return False
    unweighted = level.moments[:, ESTIMATE]
    size = np.sqrt(variance(unweighted, level.samples) + unweighted[MEAN] ** 2) + np.abs(level.mean.value)
    same_weights = np.ptp(level.effective) <= AGREEMENT * level.effective.min()
    return bool(same_weights and np.all(size <= AGREEMENT * tolerance))
