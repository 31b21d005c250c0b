"""One quantity's probabilities and quantiles, from the telescoping sum of 1(Q > x) at the knots x."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.goal import Goal
from mlqmc_hpc.estimator.statistics.bias import Bias
from mlqmc_hpc.estimator.statistics.errors import Errors, bias_of, known_bias, negligible_error, shape_ratio
from mlqmc_hpc.estimator.statistics.exceedance import counted_samples, exceedance_terms, falling
from mlqmc_hpc.estimator.statistics.hierarchy import Hierarchy
from mlqmc_hpc.estimator.statistics.levels import Level
from mlqmc_hpc.estimator.statistics.terms import Term, divided

TAIL_SHARE = 0.2  # the error of a quantile's probability is at most this share of what lies beyond it,
RAREST = 0.02  # but it is never asked to be below this share of probability_eps


@dataclass(frozen=True)
class Distribution:
    """`means` are the errors of the outputs' means, and `all_knots` has a row for each reported quantity."""

    hierarchy: Hierarchy
    goal: Goal
    means: Errors
    name: str
    all_knots: Array

    @cached_property
    def _output(self) -> int:
        return self.goal.reported[self.name]

    @cached_property
    def _row(self) -> int:
        return list(self.goal.reported).index(self.name)

    @cached_property
    def knots(self) -> Array:
        return np.unique(self.all_knots[self._row])

    @cached_property
    def _used(self) -> Term:
        return self._terms(self.hierarchy.used)

    @cached_property
    def _corrections(self) -> Term:
        same = self.hierarchy.used[0].number == self.hierarchy.corrections[0].number
        return self._used if same else self._terms(self.hierarchy.corrections)

    @cached_property
    def probability(self) -> Array:
        """P(Q > knot). Sampling error can make a telescoping sum rise or leave 0 to 1, which no distribution does."""
        return falling(self._used.value.sum(axis=0))

    @cached_property
    def errors(self) -> Errors:
        """Of the probability at every knot."""
        own = self._bias_of(self._corrections)
        # A narrow distribution that is still moving towards a knot leaves no trace in the counts there.
        signal, cautious = self.means.bias.signal[self._output], self.means.bias.cautious[self._output]
        bias = own.at_least(self._change_by(signal))
        if signal > 0:
            bias = replace(bias, cautious=np.maximum(bias.cautious, self._change_by(cautious)))
        tolerance = np.full(len(self.knots), self.goal.settings.probability_eps)
        return Errors(self._used.variance, bias, tolerance, np.ones(len(self.knots), bool))

    @cached_property
    def asked(self) -> list[int]:
        """The knots of the probabilities above, and then of those below."""
        return np.searchsorted(self.knots, self.goal.thresholds(self.name)).tolist()

    @cached_property
    def shares(self) -> Array:
        return np.array(self.goal.settings.quantiles.get(self.name, ()), dtype=float)

    @cached_property
    def quantiles(self) -> Array:
        return _quantiles(self.knots, self.probability, self.shares)

    @cached_property
    def quantile_errors(self) -> Errors:
        """In the quantity's own units. The corrections are the steps by which each level moves the quantile."""
        sums = [falling(curve) for curve in self._corrections.value.cumsum(axis=0)]
        found = np.array([_quantiles(self.knots, curve, self.shares) for curve in sums])
        variances = [
            np.interp(at, self.knots, variance) * _slopes(self.knots, curve, self.shares) ** 2
            for at, variance, curve in zip(found, self._corrections.variance, sums, strict=True)
        ]
        bias = self._bias_of(Term(np.diff(found, axis=0, prepend=0), np.array(variances)))
        bias = bias.at_least(self._steps(known_bias(self.hierarchy, self.goal)[self._output], self.quantiles))
        slopes = _slopes(self.knots, self.probability, self.shares)
        sampling = np.array([np.interp(self.quantiles, self.knots, variance) for variance in self._used.variance])
        allowed = self.goal.settings.probability_eps
        if self.goal.current:
            allowed = np.clip(TAIL_SHARE * np.minimum(self.shares, 1 - self.shares), RAREST * allowed, allowed)
        return Errors(sampling * slopes**2, bias, allowed * slopes, np.ones(len(slopes), bool))

    def demands(self) -> list[Errors]:
        """The errors of the probabilities and the quantiles that were asked for."""
        others = np.full(len(self.knots), np.inf)
        others[self.asked] = 0
        probabilities, quantiles = replace(self.errors, tolerance=self.errors.tolerance + others), self.quantile_errors
        if not self.goal.current:
            return [probabilities.with_bias_times(0), quantiles.with_bias_times(0)]
        negligible = negligible_error(self.means.tolerance, np.sqrt(self.hierarchy.variance))[self._output]
        return [probabilities, quantiles.with_bias_times(np.minimum(divided(quantiles.tolerance, negligible), 1))]

    def band(self, width: Array) -> tuple[Array, Array]:
        """The estimate ± width at every knot."""
        raw = self._used.value.sum(axis=0)
        low, high = np.minimum(raw - width, self.probability), np.maximum(raw + width, self.probability)
        return np.clip(low, 0, 1), np.clip(high, 0, 1)

    def quantile_ranges(self, width: Array) -> tuple[Array, Array]:
        """The quantiles at each share ± the probability's width there; infinite if that is beyond the knots."""
        width = np.interp(self.quantiles, self.knots, width + _interpolation_error(self.knots, self.probability))
        low, high = self.shares - width, self.shares + width
        least = np.where(low > 1 - self.probability[0], _quantiles(self.knots, self.probability, low), -np.inf)
        return least, np.where(high < 1 - self.probability[-1], _quantiles(self.knots, self.probability, high), np.inf)

    def samples_beyond(self) -> Array:
        """How many of the best-sampled level's effective samples lie beyond each quantile."""
        return counted_samples(self.hierarchy.used[0]) * np.minimum(self.shares, 1 - self.shares)

    def _bias_of(self, corrections: Term) -> Bias:
        return bias_of(corrections, self.hierarchy, self.goal, shape_ratio(self.hierarchy, self.goal)[self._output])

    def _change_by(self, bias: float) -> Array:
        """How much the probabilities change if the distribution moves so that its mean changes by the bias."""
        if not np.isfinite(bias) or self.goal.binary[self._output]:
            return np.full(len(self.knots), min(bias, 1))
        steps = self._steps(bias, self.knots)
        moved = [np.interp(self.knots + sign * steps, self.knots, self.probability) for sign in (-1, 1)]
        return np.abs(np.array(moved) - self.probability).max(axis=0)

    def _steps(self, bias: float, values: Array) -> Array:
        """How far these values move when the mean moves by the bias. Near a bound they are scaled, not shifted."""
        low, mean = self.goal.outputs[self._output].low, self.hierarchy.means.value[:, self._output].sum()
        if -np.inf < low < mean and np.isfinite(bias):
            return bias * np.clip((values - low) / (mean - low), 0, 1)
        return np.full(len(values), bias)

    def _terms(self, levels: Sequence[Level]) -> Term:
        return exceedance_terms(
            levels, self.goal, self.name, self.knots, np.searchsorted(self.all_knots[self._row], self.knots)
        )


def _quantiles(knots: Array, curve: Array, shares: Array) -> Array:
    """The least x with P(Q ≤ x) ≥ share, interpolated between the knots."""
    rising = 1 - curve
    after = np.clip(np.searchsorted(rising, shares), 1, len(knots) - 1)
    part = np.clip(divided(shares - rising[after - 1], rising[after] - rising[after - 1]), 0, 1)
    return knots[after - 1] + part * (knots[after] - knots[after - 1])


def _slopes(knots: Array, curve: Array, shares: Array) -> Array:
    """The change of each quantile per probability: one over the density."""
    step = np.minimum(shares, 1 - shares) / 2
    return (_quantiles(knots, curve, shares + step) - _quantiles(knots, curve, shares - step)) / (2 * step)


def _interpolation_error(knots: Array, probability: Array) -> Array:
    """Half the error of interpolating over each knot: about twice the error between knots."""
    error = np.zeros(len(knots))
    if len(knots) > 2:
        share = (knots[1:-1] - knots[:-2]) / (knots[2:] - knots[:-2])
        error[1:-1] = np.abs(probability[:-2] + share * (probability[2:] - probability[:-2]) - probability[1:-1]) / 2
    return error
