"""The fixed values x, called knots, at which P(Q > x) is estimated, and the counts of the samples beyond them."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.estimator.moments import sum_in_pairs
from mlqmc_hpc.model import QuantityTraits

SHARES = [NormalDist().cdf(score) for score in np.linspace(-3, 3, 81)]
OUTER_KNOTS = 36  # on each side of the pilots' values


def knots_of(pilots: Sequence[Array], thresholds: Sequence[float], traits: QuantityTraits) -> Array:
    """Knots that follow each pilot's values of one quantity, reach far past them, and hit the thresholds."""
    inner = np.sort(np.concatenate([np.quantile(values, SHARES) for values in pilots if len(values)] or [np.zeros(1)]))
    low, high = inner[0], inner[-1]
    span = max(high - low, 1e-9 * abs(high), 1e-200)
    reach = np.geomspace(0.004, 60, OUTER_KNOTS)
    knots = [inner, low - reach * span, high + reach * span]
    # A skewed quantity may crowd against a bound, or against zero, where steps of a share of its range are too long.
    floor = traits.low if np.isfinite(traits.low) else 0.0
    for bound, nearest in ((floor, low), (traits.high, high)):
        if not low <= bound <= high and abs(nearest - bound) < span:
            knots.append(bound + (nearest - bound) * np.geomspace(0.8, 1e-4, OUTER_KNOTS))
    # A value that many samples share is a jump of the distribution, and needs a knot on either side.
    knots.append(inner[1:][np.diff(inner) == 0] - 1e-9 * span)
    return np.unique(
        np.concatenate([np.clip(np.concatenate(knots), traits.low - 1e-9 * span, traits.high), thresholds])
    )


def knot_table(rows: Sequence[Array]) -> Array:
    """[quantity, knot]. A shorter row repeats its last knot."""
    longest = max(len(row) for row in rows)
    return np.array([np.pad(row, (0, longest - len(row)), mode="edge") for row in rows])


def just_under(threshold: float) -> float:
    """The knot x for which 1 − P(Q > x) is P(Q < threshold)."""
    return float(np.nextafter(threshold, -np.inf))


def count_exceedances(fine: Array, coarse: Array | None, knots: Array) -> Array:
    """Sums.counts for values [randomization, point, quantity]."""
    counts = np.empty((2, len(fine), *knots.shape))
    for quantity, row in enumerate(knots):
        upper = np.searchsorted(row, fine[..., quantity])
        lower = np.zeros_like(upper) if coarse is None else np.searchsorted(row, coarse[..., quantity])
        counts[0, :, quantity] = _past(upper, len(row)) - _past(lower, len(row))
        counts[1, :, quantity] = _past(np.maximum(upper, lower), len(row)) - _past(np.minimum(upper, lower), len(row))
    return counts


def weighted_histograms(values: Array, weights: Array, knots: Array, leaves: tuple[int, int, int]) -> Array:
    """Sums.histograms for values [side, quantity, sample], with the samples as [randomization, leaf, point]."""
    randomizations, count, leaf = leaves
    histograms = np.empty((2, randomizations, len(knots), knots.shape[1] + 1))
    for side, quantity in np.ndindex(2, len(knots)):
        bins = np.searchsorted(knots[quantity], values[side, quantity]).reshape(-1, leaf)
        by_leaf = _histograms(bins, knots.shape[1] + 1, weights[side]).reshape(randomizations, count, -1)
        histograms[side, :, quantity] = sum_in_pairs(by_leaf.swapaxes(0, 1))
    return histograms


def _past(bins: Indices, knots: int) -> Array:
    return bins.shape[1] - _histograms(bins, knots + 1).cumsum(axis=1)[:, :-1]


def _histograms(bins: Indices, size: int, weights: Array | None = None) -> Array:
    """One for each row of bins."""
    offsets = size * np.arange(len(bins))[:, None]
    found: Array = np.bincount((bins + offsets).ravel(), weights, len(bins) * size)  # type: ignore[assignment]
    return found.reshape(len(bins), size)
