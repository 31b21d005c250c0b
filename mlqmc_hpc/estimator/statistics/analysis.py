"""All that follows from the sums at one moment. The plan and the result both read it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.goal import Goal
from mlqmc_hpc.estimator.statistics.distribution import Distribution
from mlqmc_hpc.estimator.statistics.errors import Errors, demands, errors_of_means, errors_of_variances
from mlqmc_hpc.estimator.statistics.hierarchy import Hierarchy
from mlqmc_hpc.estimator.statistics.levels import Level
from mlqmc_hpc.estimator.statistics.weights import TRUSTED, shortfalls


@dataclass(frozen=True)
class Analysis:
    hierarchy: Hierarchy
    goal: Goal
    knots: Array | None

    @cached_property
    def estimates(self) -> Array:
        """Each output's mean, within its bounds."""
        low, high = np.transpose([(traits.low, traits.high) for traits in self.goal.outputs])
        return np.clip(self.hierarchy.means.value.sum(axis=0), low, high)

    @cached_property
    def means(self) -> Errors:
        return errors_of_means(self.hierarchy, self.goal)

    @cached_property
    def variances(self) -> Errors:
        return errors_of_variances(self.hierarchy, self.goal, self.means.tolerance)

    @cached_property
    def distributions(self) -> dict[str, Distribution]:
        if self.knots is None:
            return {}
        names = filter(self.goal.has_distribution, self.goal.reported)
        return {name: Distribution(self.hierarchy, self.goal, self.means, name, self.knots) for name in names}

    @cached_property
    def demands(self) -> Errors:
        """The errors of every number that asks for levels and samples."""
        if not self.goal.guarded:
            return demands([self.means])
        asked = [found for name, found in self.distributions.items() if self.goal.asks_distribution(name)]
        counted = [errors for found in asked for errors in found.demands()]
        return demands([self.means, self.variances, *counted])

    @cached_property
    def shortfalls(self) -> list[tuple[Level, float]]:
        return list(shortfalls(self.hierarchy, self.means.tolerance))

    @property
    def collapsed(self) -> list[Level]:
        """The levels with so few effective samples that their errors cannot be estimated."""
        return [level for level, share in self.shortfalls if share < TRUSTED]

    @property
    def resolved(self) -> bool:
        return self.hierarchy.finest >= self.goal.resolving_level

    @property
    def knows_bias(self) -> bool:
        return self.resolved and not self.collapsed and not self.goal.traits.unreliable

    @property
    def sound(self) -> bool:
        """Whether the errors may be held against their tolerances."""
        return self.knows_bias and not self.shortfalls
