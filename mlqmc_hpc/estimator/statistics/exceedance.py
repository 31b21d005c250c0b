"""Each level's term of P(Q > x) at the knots x, from its counts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.estimator.goal import Goal
from mlqmc_hpc.estimator.moments import WEIGHT
from mlqmc_hpc.estimator.statistics.hierarchy import FEW_EVENTS, UNSEEN_EVENTS, rare_difference
from mlqmc_hpc.estimator.statistics.levels import Level, weight_margin
from mlqmc_hpc.estimator.statistics.terms import Ratio, Term, divided, ratio_of_sums, stacked
from mlqmc_hpc.estimator.statistics.window import Window
from mlqmc_hpc.estimator.sums import COARSE, FINE

TAIL_STEEPNESS = 3  # the density far out is about so many times the probability beyond, per standard deviation
SMALL_MOVE = 0.5  # in the logit of the probability: a level that moves the samples by more is not smoothed


@dataclass(frozen=True)
class _Expected:
    """What one level leads to expect of the next, at each knot, where that has too few samples to show it."""

    rate: Array  # the share of the samples that decide the term: those beyond the knot, or whose two values straddle it
    smooth_variance: Array  # of one sample's part in the smoothed term

    def shrunk(self, size_ratio: float) -> "_Expected":
        return _Expected(self.rate * size_ratio, self.smooth_variance * size_ratio**2)


def exceedance_terms(levels: Sequence[Level], goal: Goal, name: str, knots: Array, places: Indices) -> Term:
    """[level, knot]. `places` are those of the knots in the quantity's row of counts."""
    output, row = goal.reported[name], list(goal.reported).index(name)
    first, samples = _margined(_counted(levels[0], row, places, None), levels[0]), counted_samples(levels[0])
    events = np.clip(np.minimum(first.value, 1 - first.value), 0, 1) * samples
    expected = _Expected((events + UNSEEN_EVENTS) / samples, np.zeros(len(knots)))
    # QMC may put the same number of points beyond a knot in every randomization, although one more could have been.
    first = Term(first.value, first.variance + UNSEEN_EVENTS / samples**2)
    terms, below = [first.at_least((events < FEW_EVENTS) * expected.rate / samples)], first.value
    size = levels[0].variance() / TAIL_STEEPNESS**2
    for level in levels[1:]:
        expected = expected.shrunk(min(np.sqrt(divided(level.mean_square(), size))[output], 1))
        window = Window.of(knots, falling(below), falling(first.value), FEW_EVENTS / samples)
        term, expected = _correction(level, row, places, below, window, expected)
        below, size = below + term.value, level.mean_square()
        unseen = rare_difference(goal, level.number) / level.plain.samples
        terms.append(term.at_least(unseen**2 * below * (1 - below)))
    return stacked(terms)


def counted_samples(level: Level) -> float:
    return level.plain.samples if level.tilted else max(float(level.effective.min()), 1)


def falling(curve: Array) -> Array:
    """The mean of the two falling curves that enclose this one, within 0 and 1."""
    curve = np.clip(curve, 0, 1)
    return (np.minimum.accumulate(curve) + np.maximum.accumulate(curve[::-1])[::-1]) / 2


def _correction(
    level: Level, row: int, places: Indices, below: Array, window: Window, expected: _Expected
) -> tuple[Term, _Expected]:
    """The term of a level above the first. `below` is the sum of the terms so far.

    Few samples straddle any one knot, but the term changes slowly from knot to knot. Its mean over a window of knots
    has far less variance, and is taken wherever the distribution is smooth and the counts do not contradict it.
    """
    counts, samples = level.plain.sums.counts, counted_samples(level)
    assert counts is not None
    ratio = _counted(level, row, places, below)
    seen = counts[1][:, row, places].sum(axis=0) / level.plain.samples
    if level.plain.sums.histograms is not None:
        # The counts are not weighted, so they may straddle knots where the posterior has nothing.
        seen = np.minimum(seen, window.density + np.abs(ratio.value))
    few = seen * samples < FEW_EVENTS
    rate = np.where(few, np.maximum(seen, expected.rate), seen)
    raw = _margined(ratio, level).at_least(few * rate / samples)

    near, value, *changes = window.mean(np.vstack([seen, ratio.value, ratio.changes]))
    sparse = window.probability * samples < FEW_EVENTS
    near = np.where(sparse, np.maximum(near, expected.rate), near)
    # A sample in the window adds its move as a share of the window's width, so the variance is about rate² / width.
    least = np.maximum((1 + sparse) * divided(near**2, window.probability, 0), few * expected.smooth_variance / 2)
    sampled = _margined(Ratio(value, np.array(changes)), level).at_least(least / samples)
    smooth = Term(value, sampled.variance + (window.error * value) ** 2)
    # One straddling sample in a few hundred is no contradiction, although it is many of the expected errors.
    agrees = np.abs(raw.value - value) <= 3 * np.sqrt(near / samples) + 2 / samples
    usable = window.regular & agrees & (near < SMALL_MOVE * window.density) & (smooth.variance < raw.variance)
    term = Term(np.where(usable, smooth.value, raw.value), np.where(usable, smooth.variance, raw.variance))
    return term, _Expected(np.where(usable, near, rate), sampled.variance * samples)


def _counted(level: Level, row: int, places: Indices, below: Array | None) -> Ratio:
    sums = level.plain.sums
    assert sums.counts is not None
    fine_weight, coarse_weight = (sums.moments[WEIGHT, :, column, :1] for column in (FINE, COARSE))
    if sums.histograms is not None:
        from_the_top = sums.histograms[:, :, row, :0:-1].cumsum(axis=-1)
        fine, coarse = from_the_top[..., ::-1][..., places]
    else:
        # Only the difference of the counts is kept. The levels below tell what the coarse count is expected to be.
        coarse = coarse_weight * (0 if below is None else below)
        fine = sums.counts[0][:, row, places] + coarse
    found = ratio_of_sums(fine, fine_weight)
    return found if below is None else found.less(ratio_of_sums(coarse, coarse_weight))


def _margined(ratio: Ratio, level: Level) -> Term:
    return ratio.term().inflated(weight_margin(level.plain))
