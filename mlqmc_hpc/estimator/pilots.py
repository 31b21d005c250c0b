"""The pilot samples that choose the knots of the distributions and each level's tilt."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from mlqmc_hpc.estimator.blocks import CORRECTION, Block, Stream
from mlqmc_hpc.estimator.distribution import choose_knots
from mlqmc_hpc.estimator.errors import Errors
from mlqmc_hpc.estimator.levels import Level, ratio
from mlqmc_hpc.estimator.moments import kurtosis
from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.estimator.state import State
from mlqmc_hpc.estimator.tilt import DIMENSIONS, PILOT_POINTS, fit_shift, judge, spread, weights_for
from mlqmc_hpc.model import Array
from mlqmc_hpc.points import PointSet

HEAVY_KURTOSIS = 8


def heavy_tailed(levels: Sequence[Level], errors: Errors, costs: Sequence[float]) -> Iterator[int]:
    """Levels that need a tilt to be trusted: a tail that has not been seen yet makes mean and error bar both too low.

    A level counts if its error is not far below the tolerance, and if its pilots cost little against the run so far.
    """
    spent = sum(level.points * cost for level, cost in zip(levels, costs, strict=True))
    for number, level in enumerate(levels):
        heavy = (kurtosis(level.moments[:, CORRECTION]) > HEAVY_KURTOSIS) & (level.noise > (errors.tolerance / 4) ** 2)
        if heavy.any() and PILOT_POINTS * costs[number] <= spent:
            yield number


@dataclass(frozen=True)
class Pilots:
    """Each method returns the blocks that it still needs, or else writes its choice into the state."""

    state: State
    settings: Settings
    points: PointSet
    dimension: Callable[[int], int]

    def for_knots(self, top: int) -> list[Block]:
        # A finer level takes part because the distribution may move with the grid by more than its own width.
        sizes = {top: PILOT_POINTS // 8, 0: PILOT_POINTS}
        if missing := [level for level in sizes if not self.state.points(level, Stream.PILOT)]:
            return [Block(level, Stream.PILOT, 0, sizes[level]) for level in missing]
        names = self.settings.quantities
        fine = [self._values(level, Stream.PILOT)[:, :, 0].reshape(-1, len(names)) for level in sizes]
        self.state.knots = choose_knots(fine, [self.settings.above.get(name, ()) for name in names])
        self._discard(*sizes)
        return []

    def for_tilt(self, level: int, tolerance: Array) -> list[Block]:
        state, independent = self.state, self.settings.independent
        if level in state.tilts:
            unstarted = state.tilts[level] and not state.points(level, Stream.TILTED)
            return [state.block(level, 0, 2 * PILOT_POINTS)] if unstarted else []
        if not state.points(level, Stream.PILOT):
            return [Block(level, Stream.PILOT, 0, PILOT_POINTS)]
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
            state.shifts[level] = fit_shift(self._normals(level, Stream.PILOT), plain[..., hardest].ravel())
        if not state.shifts[level].any():
            state.tilts[level] = None
            self._discard(level)
            return []
        return [state.complete(Block(level, Stream.TRIAL, 0, PILOT_POINTS))]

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
        leading = min(self.dimension(level), DIMENSIONS)
        return self.points.normals(level, int(stream), range(self.settings.replicas), range(PILOT_POINTS), leading)
