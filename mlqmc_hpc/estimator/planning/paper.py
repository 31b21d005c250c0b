"""Algorithms 1 and 2 of Liu, Li, Sun and Yu as printed: an equal split of ε², α = 2, and no safeguards."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.planning.allocation import Step, allocate
from mlqmc_hpc.estimator.settings import PAPER_FIRST_SAMPLES
from mlqmc_hpc.estimator.statistics.errors import Errors
from mlqmc_hpc.estimator.statistics.levels import QMC_RATE, Level
from mlqmc_hpc.estimator.statistics.terms import divided

FIRST_QMC_POINTS = 4


@dataclass(frozen=True)
class Paper:
    cost: Callable[[int], float]
    independent: bool
    limit: int
    randomizations: int
    exact_level: int | None

    def first_steps(self, level: int) -> list[Step]:
        points = PAPER_FIRST_SAMPLES // self.randomizations if self.independent else FIRST_QMC_POINTS
        return list(_dyadic(level, 0, points))

    def plan(self, levels: Sequence[Level], errors: Errors, may_refine: Callable[[], bool]) -> list[Step]:
        if np.any(errors.variances.sum(axis=0) > self._budget(errors)):
            return self._optimal_samples(levels, errors) if self.independent else self._one_doubling(levels, errors)
        if np.any(errors.bias.total > errors.tolerance / math.sqrt(2)) and may_refine():
            return self.first_steps(levels[-1].number + 1)
        return []

    def foresee(self, levels: Sequence[Level], errors: Errors, top: int) -> list[Step]:
        if self.independent:
            return self._optimal_samples(levels, errors)
        points, costs = [level.points for level in levels], self._costs(levels).ravel().tolist()
        steps = allocate(errors.variances, points, costs, self._budget(errors), QMC_RATE, False, 1 << 100)
        return [Step(levels[step.level].number, step.start, step.stop) for step in steps]

    def _budget(self, errors: Errors) -> Array:
        return errors.tolerance**2 / (2 if self.exact_level is None else 1)

    def _costs(self, levels: Sequence[Level]) -> Array:
        return np.array([[self.cost(level.number)] for level in levels])

    def _optimal_samples(self, levels: Sequence[Level], errors: Errors) -> list[Step]:
        """N_l = √(V_l / C_l) Σ √(V C) / budget."""
        variances, costs = errors.variances * [[level.points] for level in levels], self._costs(levels)
        wanted = np.sqrt(variances / costs) * divided(np.sqrt(variances * costs).sum(axis=0), self._budget(errors), 0)
        stops = [math.ceil(min(count, self.limit)) for count in wanted.max(axis=1)]
        return [
            step
            for level, stop in zip(levels, stops, strict=True)
            for step in _dyadic(level.number, level.points, stop)
        ]

    def _one_doubling(self, levels: Sequence[Level], errors: Errors) -> list[Step]:
        """Double the level with the largest V_l / (N_l C_l)."""
        loads = divided(errors.variances, self._budget(errors), 0).max(axis=1)
        chosen = levels[int(np.argmax(loads / self._costs(levels).ravel() / [level.points for level in levels]))]
        return [Step(chosen.number, chosen.points, 2 * chosen.points)] if 2 * chosen.points <= self.limit else []


def _dyadic(level: int, start: int, stop: int) -> Iterator[Step]:
    while start < stop:
        size = min(1 << ((stop - start).bit_length() - 1), start & -start or stop)
        yield Step(level, start, start + size)
        start += size
