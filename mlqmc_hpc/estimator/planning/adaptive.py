"""Our algorithm: continuation towards the tolerance, with the split between bias and variance that costs least."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask
from mlqmc_hpc.estimator.planning.allocation import Step, allocate
from mlqmc_hpc.estimator.statistics.errors import Errors
from mlqmc_hpc.estimator.statistics.levels import QMC_RATE, Level
from mlqmc_hpc.estimator.statistics.terms import divided

FIRST_POINTS = 8
CONTINUATION = 2.5  # a round aims at this much less error
HOPEFUL_QMC_RATE = 2.0  # planning with the best rate asks only for samples that are sure to be needed
NEXT_BIAS = 0.4  # what one more level is expected to leave of it
HOPELESS = 0.95  # of the tolerance: a larger bias leaves too little for sampling
CLEARLY_CHEAPER = 0.7  # what a finer level must achieve if the bias is only sampling error
NO_LIMIT = 1 << 100


@dataclass(frozen=True)
class _Streams:
    """The streams that can be given samples, each as an empty step at its end, with variances [stream, column]."""

    ends: list[Step]
    variances: Array

    @classmethod
    def of(cls, levels: Sequence[Level], variances: Array, counted: Mask) -> "_Streams":
        ends, rows = [], []
        for level, row in zip(levels, variances, strict=True):
            if level.tilted and counted.any():
                ends.append(Step(level.number, level.plain.points, level.plain.points, plain=True))
                rows.append(row * counted)
                row = row * ~counted
            ends.append(Step(level.number, level.points, level.points))
            rows.append(row)
        return cls(ends, np.array(rows))

    def refined(self, first: Step, decay: float) -> "_Streams":
        """With the level that this step opens."""
        finest = [place for place, end in enumerate(self.ends) if end.level == first.level - 1]
        per_point = sum(self.variances[place] * self.ends[place].stop for place in finest)
        row = decay * per_point / first.stop
        return _Streams([*self.ends, replace(first, start=first.stop)], np.vstack([self.variances, row]))


@dataclass(frozen=True)
class Adaptive:
    cost: Callable[[int], float]
    independent: bool
    limit: int
    first_level: int = 0
    frugal: bool = False  # open the finer levels with as few points as will do

    def first_steps(self, level: int) -> list[Step]:
        """Fewer points where they cost more; those levels' variances are held up by the coarser ones."""
        first = min(self.first_level, level)
        budget = FIRST_POINTS * (2 * self.cost(first) if self.frugal else 4 * self.cost(min(level, first + 1)))
        affordable = min(max(int(budget / self.cost(level)), 1), FIRST_POINTS)
        return [Step(level, 0, 1 << (affordable.bit_length() - 1))]

    def plan(self, levels: Sequence[Level], errors: Errors, may_refine: Callable[[], bool]) -> list[Step]:
        """The next round; nothing once the tolerance is met or out of reach."""
        if errors.met:
            return []
        streams, signal = _Streams.of(levels, errors.reducible, errors.counted), errors.bias.signal
        sampling = np.sqrt(streams.variances.sum(axis=0))
        known = np.where(np.isfinite(signal), signal, 0)  # one level alone says nothing of the bias
        stage = np.maximum(errors.tolerance, np.hypot(sampling, known) / CONTINUATION)
        if self._refining_is_cheaper(levels, errors, stage) and may_refine():
            return self.first_steps(levels[-1].number + 1)
        if np.all(signal <= HOPELESS * stage):
            budget = stage**2 - signal**2
        else:
            # No finer level can be had, and sampling far below the bias would buy nothing.
            floor = np.maximum(errors.tolerance**2 / 2, (known / 4) ** 2)
            budget = np.where(signal < HOPELESS * errors.tolerance, errors.tolerance**2 - known**2, floor)
        budget = np.maximum(budget, (sampling / CONTINUATION) ** 2 / 2)
        return self._steps(streams, budget, HOPEFUL_QMC_RATE, self.limit)

    def foresee(self, levels: Sequence[Level], errors: Errors, top: int) -> list[Step]:
        """The likely steps from here to the tolerance, the surest first."""
        streams, signal = _Streams.of(levels, errors.reducible, errors.counted), errors.bias.signal
        opening: list[Step] = []
        while np.any(signal > 0.7 * errors.tolerance) and streams.ends[-1].level < top:
            opening += self.first_steps(streams.ends[-1].level + 1)
            streams, signal = streams.refined(opening[-1], _variance_decay(levels)), signal * NEXT_BIAS
        budget = np.maximum(errors.tolerance**2 - signal**2, errors.tolerance**2 / 2)
        return opening + self._steps(streams, budget, QMC_RATE, NO_LIMIT)

    def _refining_is_cheaper(self, levels: Sequence[Level], errors: Errors, tolerance: Array) -> bool:
        signal = errors.bias.signal
        if np.any(signal > HOPELESS * tolerance):
            return True
        if np.all(errors.bias.total <= 0.3 * tolerance):
            return False
        present = _Streams.of(levels, errors.reducible, errors.counted)
        staying = self._steps(present, tolerance**2 - signal**2, QMC_RATE, self.limit)
        opening = self.first_steps(levels[-1].number + 1)
        # The part of the bias that is only the finest level's sampling error moves up to the new level.
        decay = _variance_decay(levels)
        refined = _Streams.of(levels, errors.variances, errors.counted).refined(opening[0], decay)
        refined.variances[-1] = present.refined(opening[0], decay).variances[-1]
        refining = self._steps(refined, tolerance**2 - (NEXT_BIAS * signal) ** 2, QMC_RATE, self.limit)
        margin = 1 if np.any(signal > 0.3 * tolerance) else CLEARLY_CHEAPER
        return self._price(opening + refining) < margin * self._price(staying)

    def _steps(self, streams: _Streams, budget: Array, qmc_rate: float, limit: int) -> list[Step]:
        points, costs = [end.stop for end in streams.ends], [self.cost(end.level) for end in streams.ends]
        rate = 1 if self.independent else qmc_rate
        steps = allocate(streams.variances, points, costs, budget, rate, self.independent, limit)
        return [replace(streams.ends[step.level], start=step.start, stop=step.stop) for step in steps]

    def _price(self, steps: Sequence[Step]) -> float:
        return sum(self.cost(step.level) * (step.stop - step.start) for step in steps)


def _variance_decay(levels: Sequence[Level]) -> float:
    """The next level's variance as a share of the finest one's: the slowest decay that the last step shows."""
    if len(levels) < 3:
        return 0.2
    return float(np.clip(divided(levels[-1].variance(), levels[-2].variance(), 0).max(), 0.1, 0.5))
