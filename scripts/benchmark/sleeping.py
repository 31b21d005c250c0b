"""A model that sleeps for its cost, so that two cores can carry many real ranks."""

import time
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc.parallel.launcher import launch


@dataclass(frozen=True)
class Hierarchy:
    """Y_l has the mean means[l] and the variance variances[l], and a sample takes seconds[l]."""

    seconds: tuple[float, ...]
    means: tuple[float, ...]
    variances: tuple[float, ...]
    batches: tuple[int, ...] | None = None
    rate: float = 1.0  # the variance of a mean of n points is V / n^rate
    slow_rank: int = -1  # a real rank that sleeps ten times as long
    quantities = ("q",)

    def dimension(self, level):
        return 1

    def cost(self, level):
        return self.seconds[level]

    def batch(self, level):
        return self.batches and self.batches[level]

    def evaluate(self, level, normals):
        """For real ranks: sleep for the samples' time."""
        slow = (launched := launch()) and launched.rank == self.slow_rank
        time.sleep(self.seconds[level] * len(normals) * (10 if slow else 1))
        terms = np.cumsum([0, *self.means]), np.cumsum([0, *np.sqrt(self.variances)])
        fine, coarse = (terms[0][upto] + terms[1][upto] * normals for upto in (level + 1, level))
        return fine, coarse
