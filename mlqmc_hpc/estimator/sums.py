"""What the estimator is told: the sums over a block's samples, and how two of them are joined."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.moments import merge, scaled

# The columns of Sums.moments. ESTIMATE is the term that is averaged, Y_l times the tilt's weight. The others carry
# weights as weights, so they describe Y_l, Q_l and Q_(l−1) under the distribution that the result is for.
ESTIMATE, CORRECTION, FINE, COARSE = range(4)
_VANISHING = -2000  # a power of two that takes any weight to zero


@dataclass(frozen=True)
class Sums:
    """What is kept of some points of some consecutive randomizations. A side is the fine or the coarse value."""

    moments: Array  # [5, randomization, column, output]
    seconds: float
    counts: Array | None = None  # [2, randomization, output, knot]: Σ 1(fine > knot) − 1(coarse > knot), Σ squares
    maps: Array | None = None  # [3, entry]: moments over all the randomizations
    values: Array | None = None  # [randomization, point, side, output], pilots only
    failures: Array | None = None  # [side, randomization]: omitted samples, if there are any
    # The rest is for samples with a log-weight. Each side's weights are in units of 2^exponent.
    exponents: Array | None = None  # [side]
    weight_powers: Array | None = None  # [side, randomization, (Σ w², Σ w⁴)]
    histograms: Array | None = None  # [side, randomization, output, knot + 1]: Σ w between the knots
    coarse_maps: Array | None = None  # the coarse entries, which have the coarse weights

    def then(self, later: "Sums") -> "Sums":
        """Joined with later points of the same randomizations."""
        first, second = _in_one_unit(self, later)
        values = _both(first.values, second.values, lambda a, b: np.concatenate([a, b], axis=1))
        return _joined(first, second, merge(first.moments, second.moments), np.add, values)

    def beside(self, other: "Sums") -> "Sums":
        """Joined with the same points of the next randomizations."""
        first, second = _in_one_unit(self, other)
        values = _both(first.values, second.values, lambda a, b: np.concatenate([a, b]))
        return _joined(first, second, _side_by_side(first.moments, second.moments), _side_by_side, values)

    def failure_counts(self) -> Array:
        return np.zeros((2, self.moments.shape[1])) if self.failures is None else self.failures


def _joined(a: Sums, b: Sums, moments: Array, join: Callable[[Array, Array], Array], values: Array | None) -> Sums:
    no_failures = a.failures is None and b.failures is None
    return Sums(
        moments,
        a.seconds + b.seconds,
        counts=_both(a.counts, b.counts, join),
        maps=_both(a.maps, b.maps, merge),
        values=values,
        failures=None if no_failures else join(a.failure_counts(), b.failure_counts()),
        exponents=a.exponents,
        weight_powers=_both(a.weight_powers, b.weight_powers, join),
        histograms=_both(a.histograms, b.histograms, join),
        coarse_maps=_both(a.coarse_maps, b.coarse_maps, merge),
    )


def _both(a: Array | None, b: Array | None, join: Callable[[Array, Array], Array]) -> Array | None:
    return None if a is None or b is None else join(a, b)


def _side_by_side(a: Array, b: Array) -> Array:
    return np.concatenate([a, b], axis=1)


def _in_one_unit(a: Sums, b: Sums) -> tuple[Sums, Sums]:
    if a.exponents is None or b.exponents is None:
        return a, b
    exponents = np.maximum(a.exponents, b.exponents)
    return _in_unit(a, exponents), _in_unit(b, exponents)


def _in_unit(sums: Sums, exponents: Array) -> Sums:
    """Scaling by a power of two is exact, so the result does not depend on how the samples were shared out."""
    assert sums.exponents is not None and sums.weight_powers is not None
    if np.array_equal(sums.exponents, exponents):
        return sums
    factors = power_of_two(sums.exponents - exponents)
    fine, coarse = factors
    return replace(
        sums,
        moments=scaled(sums.moments, np.array([1, fine, fine, coarse])[:, None]),
        exponents=exponents,
        weight_powers=sums.weight_powers * np.stack([factors**2, (factors**2) ** 2], axis=-1)[:, None],
        histograms=None if sums.histograms is None else sums.histograms * factors[:, None, None, None],
        maps=None if sums.maps is None else scaled(sums.maps, fine),
        coarse_maps=None if sums.coarse_maps is None else scaled(sums.coarse_maps, coarse),
    )


def power_of_two(exponents: Array) -> Array:
    """Exactly 2^exponent, for whole exponents up to 0."""
    return np.ldexp(1.0, np.maximum(exponents, _VANISHING).astype(np.int32))
