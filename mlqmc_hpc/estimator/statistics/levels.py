"""The statistics of one level, from its sums."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.blocks import Tilt
from mlqmc_hpc.estimator.goal import Goal
from mlqmc_hpc.estimator.moments import MEAN, SECOND, WEIGHT, kurtosis, merge, pooled, variance
from mlqmc_hpc.estimator.state import Series
from mlqmc_hpc.estimator.statistics.terms import Ratio, Term, divided, mixed, ratio_of_means
from mlqmc_hpc.estimator.sums import COARSE, CORRECTION, ESTIMATE, FINE

QMC_RATE = 1.4  # the variance of a QMC estimate typically falls as points^−1.4 on these problems
HEAVY_KURTOSIS = 8
# A run stops when its variances are low. Those that have no earlier estimate to hold them up are raised by this much.
STOPPING_MARGIN = 1.4


@dataclass(frozen=True)
class Level:
    """Arrays are per output."""

    number: int
    plain: Series
    points: int  # per randomization, in the stream that serves the means
    samples: int
    tilted: bool
    mean: Term  # E[Q_l] − E[Q_(l−1)]
    spread: Term  # V[Q_l] − V[Q_(l−1)]
    moments: Array  # [5, column, output], over all the samples
    effective: Array  # [side]: (Σ w)² / Σ w², or the samples that did not fail
    least_variance: Array | float = 0.0  # of one sample of Y_l, as the coarser levels predict it

    def variance(self, column: int = CORRECTION) -> Array:
        """Of one sample."""
        return variance(self.moments[:, column], max(self.effective.min(), 2))

    def mean_square(self) -> Array:
        """Of one sample of Y_l."""
        return np.maximum(self.variance(), self.least_variance) + self.moments[MEAN, CORRECTION] ** 2


def level_of(number: int, plain: Series, tilted: Series | None, tilt: Tilt | None, goal: Goal) -> Level:
    parts, precisions = [plain], [np.ones(len(goal.outputs))]
    if tilt and tilted:
        # The plain samples still count. Their share comes from the pilot, so it adds no bias.
        precisions.append(tilt.gain * (tilted.points / plain.points) ** (1 if goal.settings.independent else QMC_RATE))
        parts.append(tilted)
    shares = np.array(precisions) / np.sum(precisions, axis=0)
    moments = [pooled(part.sums.moments) for part in parts]
    terms = [_terms(part, whole, goal, part is tilted) for part, whole in zip(parts, moments, strict=True)]
    return Level(
        number=number,
        plain=plain,
        points=parts[-1].points,
        samples=sum(part.samples for part in parts),
        tilted=len(parts) > 1,
        mean=mixed([mean for mean, _ in terms], shares),
        spread=mixed([spread for _, spread in terms], shares),
        moments=reduce(merge, moments),
        effective=np.sum([_effective_samples(part) for part in parts], axis=0),
    )


def side_mean(series: Series, column: int) -> Ratio:
    moments = series.sums.moments[:, :, column]
    return ratio_of_means(moments[MEAN], moments[WEIGHT])


def weight_doubt(series: Series) -> float:
    """√Σ w⁴ / Σ w², the relative error of a variance that the weights decide. It is near 1 if one weight does."""
    if (powers := series.sums.weight_powers) is None:
        return 0.0
    squares, fourths = powers.sum(axis=1).T
    return float(divided(np.sqrt(fourths), squares).max())


def weight_margin(series: Series) -> float:
    """The factor on the variance of a ratio."""
    return STOPPING_MARGIN + 2 * weight_doubt(series)


def _terms(series: Series, moments: Array, goal: Goal, tilted: bool) -> tuple[Term, Term]:
    fine, coarse = side_mean(series, FINE), side_mean(series, COARSE)
    spread = _side_variance(series, FINE, fine).less(_side_variance(series, COARSE, coarse)).term()
    margin = weight_margin(series)
    if series.sums.exponents is None and series.sums.failures is None:
        mean = Term(series.estimates.mean(axis=0), _guarded_variance(series, moments, goal, tilted))
    else:
        doubt = np.sqrt(np.fmax(kurtosis(moments[:, CORRECTION]) - 3, 0) / max(_effective_samples(series).min(), 1))
        mean = fine.less(coarse).term().inflated(margin + 2 * np.minimum(doubt, 1))
    return mean, spread.inflated(margin)


def _side_variance(series: Series, column: int, mean: Ratio) -> Ratio:
    moments = series.sums.moments[:, :, column]
    squares = divided(moments[SECOND], moments[WEIGHT], 0) + (moments[MEAN] - mean.value) ** 2
    found = ratio_of_means(squares, moments[WEIGHT])
    # Squares about the estimated mean fall short by that mean's variance: Bessel's correction, for any point set.
    return Ratio(found.value + np.minimum(mean.variance, found.value), found.changes)


def _effective_samples(series: Series) -> Array:
    sums = series.sums
    if sums.weight_powers is None:
        return np.maximum(series.samples - sums.failure_counts().sum(axis=1), 0)
    weights = sums.moments[WEIGHT, :, FINE : COARSE + 1, 0].sum(axis=0)
    return divided(weights**2, sums.weight_powers[..., 0].sum(axis=1), 0)


def _guarded_variance(series: Series, moments: Array, goal: Goal, tilted: bool) -> Array:
    """The variance of an unweighted mean. A run stops when this is low, so it is guarded against being low by luck."""
    independent = goal.settings.independent
    random = variance(moments[:, ESTIMATE], series.samples) / series.points
    between = random if independent else series.estimates.var(axis=0, ddof=1)
    if goal.guarded:
        if not independent and len(series.history) > 1:
            between = np.maximum(between, series.history[-2].var(axis=0, ddof=1) / 3)
        elif not independent:
            between = between * STOPPING_MARGIN
        # Randomizations that agree exactly show a step at a point of symmetry, across which a sample could still fall.
        between = np.where(between < 1e-20 * random, random / series.points / 3, between)
        # The relative standard error of a variance, as far as it comes from the tails.
        found = kurtosis(moments[:, ESTIMATE])
        doubt = np.sqrt(np.fmax(found - 3, 0) / series.samples)
        if not tilted:
            # QMC removes the variance of the bulk but not of the far tail, whose share grows by as much.
            far = np.sqrt(np.fmax(found - HEAVY_KURTOSIS, 0) / series.samples)
            doubt = np.maximum(doubt, np.minimum((divided(random, between) - 1) * far, 0.5))
        between = between * (1 + 2 * doubt)
    return between / len(series.estimates)
