"""A level's term of a telescoping sum, with its sampling variance.

With weights or omitted samples, a term is a difference of two ratios: the weighted mean of the fine values less that
of the coarse ones. Its variance comes from the jackknife, which leaves out one randomization at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array


@dataclass(frozen=True)
class Term:
    """Arrays by column, or [level, column] once stacked."""

    value: Array
    variance: Array

    @property
    def error(self) -> Array:
        return np.sqrt(self.variance)

    def total(self) -> "Term":
        return Term(self.value.sum(axis=0), self.variance.sum(axis=0))

    def at_least(self, variance: Array | float) -> "Term":
        return Term(self.value, np.maximum(self.variance, variance))

    def inflated(self, factor: Array | float) -> "Term":
        return Term(self.value, self.variance * factor)


def stacked(terms: Sequence[Term]) -> Term:
    return Term(np.array([term.value for term in terms]), np.array([term.variance for term in terms]))


def mixed(terms: Sequence[Term], shares: Array) -> Term:
    """The mean of independent estimates of one term, with shares [estimate, column]."""
    parts = stacked(terms)
    return Term(shares * parts.value, shares**2 * parts.variance).total()


@dataclass(frozen=True)
class Ratio:
    """Σ w x / Σ w, and how far it falls [randomization, column] when each randomization is left out."""

    value: Array
    changes: Array

    @property
    def variance(self) -> Array:
        return (len(self.changes) - 1) * self.changes.var(axis=0)

    def less(self, other: "Ratio") -> "Ratio":
        """The difference from another ratio over the same samples."""
        return Ratio(self.value - other.value, self.changes - other.changes)

    def term(self) -> Term:
        return Term(self.value, self.variance)


def ratio_of_sums(sums: Array, weights: Array) -> Ratio:
    """From Σ w x and Σ w of each randomization."""
    total = weights.sum(axis=0)
    value = divided(sums.sum(axis=0), total, 0)
    others = np.maximum(total - weights, 1e-9 * total)
    return Ratio(value, divided(sums - value * weights, others, 0))


def ratio_of_means(means: Array, weights: Array) -> Ratio:
    """From each randomization's weighted mean and weight. The heaviest one is the origin, so no digits are lost."""
    origin = np.take_along_axis(means, weights.argmax(axis=0)[None], axis=0)[0]
    found = ratio_of_sums(weights * (means - origin), weights)
    return Ratio(origin + found.value, found.changes)


def divided(top: Array, bottom: Array, otherwise: float = 1.0) -> Array:
    """top / bottom, or `otherwise` where the bottom is not positive."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)
