"""The pilot samples that choose the knots of the distributions and each level's tilt."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.allocation import Step
from mlqmc_hpc.estimator.blocks import Block, Stream
from mlqmc_hpc.estimator.distribution import choose_knots
from mlqmc_hpc.estimator.errors import Errors
from mlqmc_hpc.estimator.levels import Level, ratio
from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.estimator.state import State
from mlqmc_hpc.estimator.tails import heavy_kurtosis
from mlqmc_hpc.estimator.tilt import DIMENSIONS, fit_shift, judge, spread, weights_for
from mlqmc_hpc.points import PointSet

FEWEST_POINTS, MOST_POINTS = 8, 64  # of a pilot, per randomization


def pilot_sizes(
    levels: Sequence[Level], errors: Errors, foreseen: Sequence[Step], costs: Sequence[float]
) -> Iterator[tuple[int, int]]:
    """The levels that should try a tilt, each with the points of its pilots.

    A level tries one to save time if most of its samples are still to come, and to be trusted if its tail is heavy.
    The two pilots may cost an eighth of what the level is expected to cost, or a sixteenth of the run so far.
    """
    spent = sum(level.points * cost for level, cost in zip(levels, costs, strict=True))
    expected = {step.level: step.stop for step in foreseen}
    for number, (level, cost) in enumerate(zip(levels, costs, strict=True)):
        heavy, points = heavy_kurtosis(level, errors.tolerance / 4), expected.get(number, 0)
        affordable = max(points / 16, spent / cost / 32)
        size = 1 << (int(np.clip(affordable, FEWEST_POINTS, MOST_POINTS)).bit_length() - 1)
        saves = points >= max(4 * level.points, 16 * FEWEST_POINTS)
        steadies = heavy and affordable >= max(level.points, FEWEST_POINTS)
        if heavy and number == 0 and MOST_POINTS * cost <= spent:
            yield number, MOST_POINTS  # most of the answer hangs on this level
        elif (saves or steadies) and size * cost <= spent:  # early forecasts are too poor to stake more on
            yield number, size


@dataclass(frozen=True)
class Pilots:
    """Each method returns the blocks that it still needs, or else writes its choice into the state."""

    state: State
    settings: Settings
    points: PointSet
    dimension: Callable[[int], int]

    def for_knots(self, top: int) -> list[Block]:
        # A finer level takes part because the distribution may move with the grid by more than its own width.
        sizes = {top: MOST_POINTS // 8, 0: MOST_POINTS}
        if missing := [level for level in sizes if not self.state.points(level, Stream.PILOT)]:
            return [Block(level, Stream.PILOT, 0, sizes[level]) for level in missing]
        names = self.settings.quantities
        fine = [self._values(level, Stream.PILOT)[:, :, 0].reshape(-1, len(names)) for level in sizes]
        self.state.knots = choose_knots(fine, [self.settings.above.get(name, ()) for name in names])
        self._discard(*sizes)
        return []

    def for_tilt(self, level: int, tolerance: Array) -> list[Block]:
        """For a level whose first pilot is done."""
        state, independent = self.state, self.settings.independent
        size = state.points(level, Stream.PILOT)
        if level in state.tilts:
            unstarted = state.tilts[level] and not state.points(level, Stream.TILTED)
            return [state.block(level, 0, 2 * size)] if unstarted else []
        plain = self._corrections(level, Stream.PILOT)
        if state.points(level, Stream.TRIAL):
            shift = state.shifts[level]
            weights = weights_for(self._normals(level, Stream.TRIAL), shift).reshape(plain.shape[:2])
            tilted = self._corrections(level, Stream.TRIAL)
            state.tilts[level] = judge(shift, plain, tilted, weights, tolerance, independent)
            self._discard(level)
            return self.for_tilt(level, tolerance)
        if level not in state.shifts:
            hardest = ratio(spread(plain, independent), tolerance**2, 0).argmax()
            fine = self._values(level, Stream.PILOT)[:, :, 0, hardest]
            normals = self._normals(level, Stream.PILOT)
            state.shifts[level] = fit_shift(normals, plain[..., hardest].ravel(), fine.ravel())
        if not state.shifts[level].any():
            state.tilts[level] = None
            self._discard(level)
            return []
        return [state.complete(Block(level, Stream.TRIAL, 0, size))]

    def _discard(self, *levels: int) -> None:
        """A pilot's values are of no more use once it has decided. Its time stays on record."""
        for (level, stream), series in self.state.series.items():
            if level in levels:
                self.state.series[level, stream] = replace(series, sums=replace(series.sums, values=None))

    def _values(self, level: int, stream: Stream) -> Array:
        values = self.state.series[level, stream].sums.values
        assert values is not None
        return values

    def _corrections(self, level: int, stream: Stream) -> Array:
        values = self._values(level, stream)
        return values[:, :, 0] - values[:, :, 1]

    def _normals(self, level: int, stream: Stream) -> Array:
        replicas, points = self.settings.replicas, self.state.points(level, stream)
        leading = min(self.dimension(level), DIMENSIONS, replicas * points // 4)  # four samples for each slope
        return self.points.normals(level, int(stream), range(replicas), range(points), leading)
