"""The pilot samples that choose the knots of the distributions and each level's tilt."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.blocks import Block, Stream
from mlqmc_hpc.estimator.goal import Goal
from mlqmc_hpc.estimator.knots import knot_table, knots_of
from mlqmc_hpc.estimator.planning.allocation import Step
from mlqmc_hpc.estimator.planning.tails import heavy_kurtosis
from mlqmc_hpc.estimator.state import State
from mlqmc_hpc.estimator.statistics.analysis import Analysis
from mlqmc_hpc.estimator.statistics.terms import divided
from mlqmc_hpc.estimator.tilt import DIMENSIONS, fit_shift, judge, randomization_variance, weights_for
from mlqmc_hpc.points import PointSet

FEWEST_POINTS, MOST_POINTS = 8, 64  # of a tilt's pilot, per randomization
KNOT_POINTS, FINER_KNOT_POINTS = 32, 4
HEAVIEST = 16  # samples of a weighted pilot, which mark where the posterior is


def pilot_sizes(
    analysis: Analysis, foreseen: Sequence[Step], cost: Callable[[int], float]
) -> Iterator[tuple[int, int]]:
    """The levels that should try a tilt, each with the points of its pilots.

    A level tries one to save time if most of its samples are still to come, and to be trusted if its tail is heavy.
    The two pilots may cost an eighth of what the level is expected to cost, or a sixteenth of the run so far.
    """
    levels, traits = analysis.hierarchy.used, analysis.goal.traits
    spent = sum(level.points * cost(level.number) for level in levels)
    expected = {step.level: step.stop for step in foreseen}
    for level in levels[:1] if traits.stand_ins else levels:
        heavy, points = heavy_kurtosis(level, analysis.means.tolerance / 4), expected.get(level.number, 0)
        affordable = max(points / 16, spent / cost(level.number) / 32)
        size = 1 << (int(np.clip(affordable, FEWEST_POINTS, MOST_POINTS)).bit_length() - 1)
        saves = points >= max(4 * level.points, 16 * FEWEST_POINTS)
        steadies = heavy and affordable >= max(level.points, FEWEST_POINTS)
        if heavy and level is levels[0] and MOST_POINTS * cost(level.number) <= spent:
            yield level.number, MOST_POINTS  # most of the answer hangs on this level
        elif (saves or steadies) and size * cost(
            level.number
        ) <= spent:  # early forecasts are too poor to stake more on
            yield level.number, size


@dataclass(frozen=True)
class Pilots:
    """Each method returns the blocks that it still needs, or else writes its choice into the state."""

    state: State
    goal: Goal
    points: PointSet
    dimension: Callable[[int], int]

    def for_knots(self, finest: int) -> list[Block]:
        # A finer level takes part because the distribution may move with the grid by more than its own width.
        first, traits = self.state.first, self.goal.traits
        finer = max(finest - 1, first) if traits.stand_ins else min(finest, first + 2)
        rough = traits.proposal or not self.goal.settings.wants_distribution
        sizes = {first: FEWEST_POINTS} if rough else {finer: FINER_KNOT_POINTS, first: KNOT_POINTS}
        if missing := [level for level in sizes if not self.state.points(level, Stream.PILOT)]:
            return [self.state.block(level, Stream.PILOT, 0, sizes[level]) for level in missing]
        groups = [self._values(level, Stream.PILOT)[:, :, 0].reshape(-1, len(self.goal.outputs)) for level in sizes]
        groups = [values[~np.isnan(values[:, 0])] for values in groups]
        if self.goal.log_weight is not None and len(groups[-1]):
            groups.append(_around_heaviest(groups[-1], self.goal.log_weight))
        rows = [
            knots_of([values[:, output] for values in groups], self.goal.thresholds(name), self.goal.outputs[output])
            for name, output in self.goal.reported.items()
        ]
        self.state.knots = knot_table(rows)
        for level in sizes:
            del self.state.series[level, Stream.PILOT]  # the stream is free for the pilot of a tilt
        return []

    def has_begun(self, level: int) -> bool:
        series = self.state.series.get((level, Stream.PILOT))
        return series is not None and series.sums.values is not None

    def begin(self, level: int, points: int) -> list[Block]:
        return [] if self.state.points(level, Stream.PILOT) else [self.state.block(level, Stream.PILOT, 0, points)]

    def for_tilt(self, level: int, tolerance: Array) -> list[Block]:
        """For a level whose first pilot is done."""
        state, independent = self.state, self.goal.settings.independent
        size = state.points(level, Stream.PILOT)
        if level in state.tilts:
            unstarted = state.tilts[level] and not state.points(level, Stream.TILTED)
            return [state.block(level, Stream.TILTED, 0, 2 * size)] if unstarted else []
        plain = self._corrections(level, Stream.PILOT)
        if state.points(level, Stream.TRIAL):
            shift = state.shifts[level]
            weights = weights_for(self._normals(level, Stream.TRIAL), shift).reshape(plain.shape[:2])
            tilted = self._corrections(level, Stream.TRIAL)
            state.tilts[level] = judge(shift, plain, tilted, weights, tolerance, independent, self._origins(level))
            self._discard(level)
            return self.for_tilt(level, tolerance)
        if level not in state.shifts:
            hardest = divided(randomization_variance(plain, independent), tolerance**2, 0).argmax()
            fine = self._values(level, Stream.PILOT)[:, :, 0, hardest]
            fine = fine - (self.goal.outputs[hardest].datum or 0.0)
            corrections = fine if level == state.first else plain[..., hardest]
            state.shifts[level] = fit_shift(self._normals(level, Stream.PILOT), corrections.ravel(), fine.ravel())
        if not state.shifts[level].any():
            state.tilts[level] = None
            self._discard(level)
            return []
        return [state.block(level, Stream.TRIAL, 0, size)]

    def _origins(self, level: int) -> Array:
        """What each output's corrections are measured from, so that a shift of the datum changes nothing."""
        return np.array([(traits.datum or 0.0) * (level == self.state.first) for traits in self.goal.outputs])

    def _discard(self, level: int) -> None:
        """A pilot's values are of no more use once it has decided. Its time stays on record."""
        for key, series in self.state.series.items():
            if key[0] == level:
                self.state.series[key] = replace(series, sums=replace(series.sums, values=None))

    def _values(self, level: int, stream: Stream) -> Array:
        values = self.state.series[level, stream].sums.values
        assert values is not None
        return values

    def _corrections(self, level: int, stream: Stream) -> Array:
        values = self._values(level, stream)
        return values[:, :, 0] - values[:, :, 1]

    def _normals(self, level: int, stream: Stream) -> Array:
        randomizations, points = self.goal.settings.randomizations, self.state.points(level, stream)
        leading = min(self.dimension(level), DIMENSIONS, randomizations * points // 4)  # four samples for each slope
        return self.points.normals(level, int(stream), range(randomizations), range(points), leading)


def _around_heaviest(values: Array, log_weight: int) -> Array:
    """Evenly spread values [sample, output] over twice the range of the samples with the largest weights."""
    heaviest = values[np.argsort(values[:, log_weight])[-HEAVIEST:]]
    heaviest[:, log_weight] = 0
    low, high = heaviest.min(axis=0), heaviest.max(axis=0)
    return np.linspace(1.5 * low - high / 2, 1.5 * high - low / 2, 100)
