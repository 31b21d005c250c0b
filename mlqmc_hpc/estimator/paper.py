"""Algorithms 1 and 2 of Liu, Li, Sun and Yu as printed: an equal split of ε², α = 2, and no safeguards."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.allocation import Step, allocate
from mlqmc_hpc.estimator.errors import Errors
from mlqmc_hpc.estimator.levels import QMC_RATE, Level, ratio
from mlqmc_hpc.estimator.settings import PAPER_FIRST_SAMPLES

FIRST_QMC_POINTS = 4


@dataclass(frozen=True)
class Paper:
    cost: Callable[[int], float]
    independent: bool
    limit: int
    randomizations: int
    tests_bias: bool

    def first_steps(self, level: int) -> list[Step]:
        points = PAPER_FIRST_SAMPLES // self.randomizations if self.independent else FIRST_QMC_POINTS
        return list(_dyadic(level, 0, points))

    def plan(self, levels: Sequence[Level], errors: Errors, may_refine: Callable[[], bool]) -> list[Step]:
        if np.any(errors.noises.sum(axis=0) > self._budget(errors)):
            return self._optimal_samples(levels, errors) if self.independent else self._one_doubling(levels, errors)
        if np.any(errors.bias.total > errors.tolerance / math.sqrt(2)) and may_refine():
            return self.first_steps(len(levels))
        return []

    def foresee(self, levels: Sequence[Level], errors: Errors, top: int) -> list[Step]:
        if self.independent:
            return self._optimal_samples(levels, errors)
        points, costs = [level.points for level in levels], self._costs(levels).ravel().tolist()
        return list(allocate(errors.noises, points, costs, self._budget(errors), QMC_RATE, False, 1 << 100))

    def _budget(self, errors: Errors) -> Array:
        return errors.tolerance**2 / (2 if self.tests_bias else 1)

    def _costs(self, levels: Sequence[Level]) -> Array:
        return np.array([[self.cost(number)] for number in range(len(levels))])

    def _optimal_samples(self, levels: Sequence[Level], errors: Errors) -> list[Step]:
        """N_l = √(V_l / C_l) Σ √(V C) / budget."""
        variances, costs = errors.noises * [[level.points] for level in levels], self._costs(levels)
        wanted = np.sqrt(variances / costs) * ratio(np.sqrt(variances * costs).sum(axis=0), self._budget(errors), 0)
        stops = [math.ceil(min(count, self.limit)) for count in wanted.max(axis=1)]
        return [step for number, stop in enumerate(stops) for step in _dyadic(number, levels[number].points, stop)]

    def _one_doubling(self, levels: Sequence[Level], errors: Errors) -> list[Step]:
        """Double the level with the largest V_l / (N_l C_l)."""
        loads = ratio(errors.noises, self._budget(errors), 0).max(axis=1)
        number = int(np.argmax(loads / self._costs(levels).ravel() / [level.points for level in levels]))
        points = levels[number].points
        return [Step(number, points, 2 * points)] if 2 * points <= self.limit else []


def _dyadic(level: int, start: int, stop: int) -> Iterator[Step]:
    while start < stop:
        size = min(1 << ((stop - start).bit_length() - 1), start & -start or stop)
        yield Step(level, start, start + size)
        start += size
