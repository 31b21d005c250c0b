"""Exceedance probabilities and quantiles, from the telescoping sum of 1(Q > x) at fixed knots x."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.blocks import Stream
from mlqmc_hpc.estimator.levels import Level, ratio
from mlqmc_hpc.estimator.state import State

FEW_EVENTS = 20
SHARES = [NormalDist().cdf(score) for score in np.linspace(-3, 3, 81)]


def choose_knots(pilots: Sequence[Array], above: Sequence[Sequence[float]]) -> Array:
    """Knots [quantity, knot] that follow the pilots' values [sample, quantity], reach past them, and hit `above`."""
    inner = np.concatenate([np.quantile(values, SHARES, axis=0) for values in pilots])
    low, high = inner.min(axis=0), inner.max(axis=0)
    reach = np.geomspace(0.005, 50, 28)[:, None] * np.maximum(high - low, 1e-9 * np.abs(high))
    knots = np.concatenate([inner, low - reach, high + reach]).T
    most = max(len(values) for values in above)
    rows = [[*row, *values, *[row[-1]] * (most - len(values))] for row, values in zip(knots, above, strict=True)]
    return np.sort(rows, axis=1)


def count_exceedances(fine: Array, coarse: Array | None, knots: Array) -> Array:
    """Sums.counts for values [randomization, point, quantity]."""
    counts = np.empty((2, len(fine), *knots.shape))
    for quantity, row in enumerate(knots):
        upper = np.searchsorted(row, fine[..., quantity])
        lower = np.zeros_like(upper) if coarse is None else np.searchsorted(row, coarse[..., quantity])
        counts[0, :, quantity] = _past(upper, len(row)) - _past(lower, len(row))
        counts[1, :, quantity] = _past(np.maximum(upper, lower), len(row)) - _past(np.minimum(upper, lower), len(row))
    return counts


def _past(bins: np.ndarray, knots: int) -> np.ndarray:
    offsets = (knots + 1) * np.arange(len(bins))[:, None]
    histogram = np.bincount((bins + offsets).ravel(), minlength=len(bins) * (knots + 1)).reshape(len(bins), -1)
    return bins.shape[1] - histogram.cumsum(axis=1)[:, :-1]


@dataclass(frozen=True)
class Exceedance:
    """Each level's term of P(Q > knot) for one quantity, and its variance, [level, knot]."""

    knots: Array
    means: Array
    noises: Array

    @property
    def probability(self) -> Array:
        return self.means.sum(axis=0)

    def nearest(self, above: Sequence[float], quantiles: Sequence[float]) -> list[int]:
        """The knots that decide these answers."""
        return [int(np.searchsorted(self.knots, x)) for x in above] + [
            int(np.abs(self.probability - (1 - p)).argmin()) for p in quantiles
        ]


def exceedance(state: State, levels: Sequence[Level], quantity: int) -> Exceedance:
    assert state.knots is not None
    knots, kept = np.unique(state.knots[quantity], return_index=True)
    means, noises, rate = [], [], np.zeros(len(knots))
    for number, level in enumerate(levels):
        series = state.series[number, Stream.PLAIN]
        assert series.sums.counts is not None
        signed, crossed = series.sums.counts[:, :, quantity, kept]
        events = crossed.sum(axis=0)
        if number == 0:
            events = np.minimum(events, series.samples - events)
        # Few samples that straddle a knot say little, so their rate is held up: by two unseen events on the levels
        # that are sampled best, and above those by the coarser level's rate, scaled by the size of the corrections.
        if number < 2:
            rate = (events + 2) / series.samples
        else:
            shrink = np.sqrt(ratio(level.variance(), levels[number - 1].variance())[quantity])
            seen = events / series.samples
            rate = np.where(events < FEW_EVENTS, np.maximum(seen, rate * min(shrink, 1)), seen)
        spread = (signed / series.points).var(axis=0, ddof=1) / len(signed)
        means.append(signed.sum(axis=0) / series.samples)
        noises.append(np.where(events < FEW_EVENTS, np.maximum(spread, rate / series.samples), spread))
    return Exceedance(knots, np.array(means), np.array(noises))


def quantile(knots: Array, probability: Array, width: Array, share: float) -> tuple[float, float, float]:
    """The x with P(Q ≤ x) = share, and the range of x for which the band probability ± width allows that."""
    width = width + _interpolation_error(knots, probability)
    target = 1 - share

    def first_crossing(x: Array, excess: Array) -> float:
        past = np.flatnonzero(excess <= 0)
        if len(past) == 0 or past[0] == 0:  # beyond the knots, at the far or the near end
            return float(np.copysign(np.inf, (x[-1] - x[0]) * (-1 if len(past) else 1)))
        i = past[0]
        return float(x[i - 1] + (x[i] - x[i - 1]) * excess[i - 1] / (excess[i - 1] - excess[i]))

    low = first_crossing(knots, probability - width - target)
    high = first_crossing(knots[::-1], (target - probability - width)[::-1])
    return first_crossing(knots, np.sort(probability)[::-1] - target), low, high


def _interpolation_error(knots: Array, probability: Array) -> Array:
    """Half the error of interpolating over each knot: about twice the error between knots."""
    error = np.zeros(len(knots))
    if len(knots) > 2:
        share = (knots[1:-1] - knots[:-2]) / (knots[2:] - knots[:-2])
        error[1:-1] = np.abs(probability[:-2] + share * (probability[2:] - probability[:-2]) - probability[1:-1]) / 2
    return error
