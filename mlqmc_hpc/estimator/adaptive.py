"""Our algorithm: continuation towards the tolerance, with the split between bias and variance that costs least."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.allocation import Step, allocate
from mlqmc_hpc.estimator.errors import Errors
from mlqmc_hpc.estimator.levels import QMC_RATE, Level
from mlqmc_hpc.estimator.tails import steadying_steps

FIRST_POINTS = 8
CONTINUATION = 2.5  # a round aims at this much less error
HOPEFUL_QMC_RATE = 2.0  # planning with the best rate asks only for samples that are sure to be needed
NEXT_BIAS, NEXT_VARIANCE = 0.4, 0.2  # what one more level is expected to leave of each
HOPELESS = 0.95  # of the tolerance: a larger bias leaves too little for sampling


@dataclass(frozen=True)
class Adaptive:
    cost: Callable[[int], float]
    independent: bool
    limit: int

    def first_steps(self, level: int) -> list[Step]:
        """Fewer points where they cost more; those levels' variances are held up by the coarser ones."""
        affordable = int(4 * FIRST_POINTS * self.cost(min(level, 2)) / self.cost(level))
        return [Step(level, 0, 1 << max(min(affordable, FIRST_POINTS).bit_length() - 1, 0))]

    def plan(self, levels: Sequence[Level], errors: Errors, may_refine: Callable[[], bool]) -> list[Step]:
        """The next round; nothing once the tolerance is met or out of reach."""
        if errors.met:
            costs = [self.cost(number) for number in range(len(levels))]
            return [step for step in steadying_steps(levels, costs, self.independent) if step.stop <= self.limit]
        noises, signal = errors.reducible, errors.bias.signal
        sampling = np.sqrt(noises.sum(axis=0))
        known = np.where(np.isfinite(signal), signal, 0)  # one level alone says nothing of the bias
        stage = np.maximum(errors.tolerance, np.hypot(sampling, known) / CONTINUATION)
        if np.any(signal > 0.3 * stage) and self._refining_is_cheaper(levels, errors, stage) and may_refine():
            return self.first_steps(len(levels))
        if np.all(signal <= HOPELESS * stage):
            budget = stage**2 - signal**2
        else:
            # No finer level can be had, and sampling far below the bias would buy nothing.
            floor = np.maximum(errors.tolerance**2 / 2, (known / 4) ** 2)
            budget = np.where(signal < HOPELESS * errors.tolerance, errors.tolerance**2 - signal**2, floor)
        budget = np.maximum(budget, (sampling / CONTINUATION) ** 2 / 2)
        return self._steps(noises, [level.points for level in levels], budget, HOPEFUL_QMC_RATE, self.limit)

    def foresee(self, levels: Sequence[Level], errors: Errors, top: int) -> list[Step]:
        """The likely steps from here to the tolerance, the surest first."""
        noises, points, signal = errors.reducible, [level.points for level in levels], errors.bias.signal
        opening: list[Step] = []
        while np.any(signal > 0.7 * errors.tolerance) and len(points) <= top:
            opening += self.first_steps(len(points))
            noises, points, signal = *self._refined(noises, points), signal * NEXT_BIAS
        budget = np.maximum(errors.tolerance**2 - signal**2, errors.tolerance**2 / 2)
        return opening + self._steps(noises, points, budget, QMC_RATE, 1 << 100)

    def _refining_is_cheaper(self, levels: Sequence[Level], errors: Errors, tolerance: Array) -> bool:
        signal, points = errors.bias.signal, [level.points for level in levels]
        if np.any(signal > HOPELESS * tolerance):
            return True
        staying = self._steps(errors.reducible, points, tolerance**2 - signal**2, QMC_RATE, self.limit)
        budget = tolerance**2 - (NEXT_BIAS * signal) ** 2
        refining = self._steps(*self._refined(errors.noises, points), budget, QMC_RATE, self.limit)
        return self._price(self.first_steps(len(levels)) + refining) < self._price(staying)

    def _refined(self, noises: Array, points: list[int]) -> tuple[Array, list[int]]:
        first = self.first_steps(len(points))[0].stop
        return np.vstack([noises, noises[-1] * NEXT_VARIANCE * points[-1] / first]), [*points, first]

    def _steps(self, noises: Array, points: list[int], budget: Array, qmc_rate: float, limit: int) -> list[Step]:
        costs = [self.cost(level) for level in range(len(points))]
        return list(
            allocate(noises, points, costs, budget, 1 if self.independent else qmc_rate, self.independent, limit)
        )

    def _price(self, steps: Sequence[Step]) -> float:
        return sum(self.cost(step.level) * (step.stop - step.start) for step in steps)
