"""The errors of the estimates as they stand, against what is allowed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask
from mlqmc_hpc.constants import DEFAULT_REL_EPS
from mlqmc_hpc.estimator.goal import Goal
from mlqmc_hpc.estimator.moments import kurtosis, skewness
from mlqmc_hpc.estimator.statistics.bias import UNPROVEN, Bias, constant_bias, guarded_bias, paper_bias
from mlqmc_hpc.estimator.statistics.hierarchy import Hierarchy
from mlqmc_hpc.estimator.statistics.terms import Term, divided, stacked
from mlqmc_hpc.estimator.sums import FINE

NEAR_ZERO = 0.25  # of the standard deviation: a relative tolerance is never a share of less
ORDINARY_KURTOSIS = 10
FINEST_DETAIL = 500  # times below the mean's tolerance


@dataclass(frozen=True)
class Errors:
    """A column for each number that is estimated."""

    variances: Array  # [level in use, column]
    bias: Bias
    tolerance: Array
    counted: Mask  # the columns that come from counts at the knots, which tilted samples do not serve

    @property
    def standard_error(self) -> Array:
        return np.sqrt(self.variances.sum(axis=0))

    @property
    def rmse(self) -> Array:
        return np.hypot(self.standard_error, self.bias.total)

    @property
    def met(self) -> bool:
        return bool(np.all(self.rmse <= self.tolerance))

    @property
    def reducible(self) -> Array:
        """The variances. The finest level's include the part of the squared bias that is only its sampling error."""
        variances, known = self.variances.copy(), np.isfinite(self.bias.total)
        variances[-1, known] += self.bias.total[known] ** 2 - self.bias.signal[known] ** 2
        return variances

    def reported_bias(self, known: bool) -> Array:
        """What goes into the intervals."""
        if not known:
            return np.full_like(self.tolerance, np.inf)
        short = (self.rmse > self.tolerance) & (self.bias.signal > self.tolerance / 2)
        return np.where(short, self.bias.cautious, self.bias.total)

    def with_bias_times(self, factor: Array | float) -> "Errors":
        def times(values: Array) -> Array:
            return np.where(np.greater(factor, 0), values, 0) * factor

        return replace(self, bias=Bias(times(self.bias.total), times(self.bias.signal), times(self.bias.cautious)))


def demands(parts: Sequence[Errors]) -> Errors:
    """The columns of all the parts that have a tolerance."""
    tolerance = np.concatenate([part.tolerance for part in parts])

    def kept(arrays: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(arrays, axis=-1)[..., np.isfinite(tolerance)]

    bias = Bias(
        kept([part.bias.total for part in parts]),
        kept([part.bias.signal for part in parts]),
        kept([part.bias.cautious for part in parts]),
    )
    return Errors(kept([part.variances for part in parts]), bias, kept([tolerance]), kept([p.counted for p in parts]))


def bias_of(corrections: Term, hierarchy: Hierarchy, goal: Goal, unproven: Array | float) -> Bias:
    columns = corrections.value.shape[1]
    if goal.exact_level is not None and hierarchy.finest >= goal.exact_level:
        return constant_bias(0.0, columns)
    if goal.traits.stand_ins:
        return constant_bias(np.inf, columns)
    bias = guarded_bias(corrections, goal.traits.least_ratio, unproven) if goal.guarded else paper_bias(corrections)
    # If the finest level is the only one in use, its further samples are no corrections and tell nothing of the bias.
    return replace(bias, signal=bias.total) if len(hierarchy.used) == 1 else bias


def known_bias(hierarchy: Hierarchy, goal: Goal) -> Array:
    """What the model says of its finest level, for each output."""
    exact = goal.exact_level is not None and hierarchy.finest >= goal.exact_level
    known = None if exact or not goal.guarded else goal.known_bias(hierarchy.finest)
    return np.zeros(len(goal.outputs)) if known is None else np.abs(np.array(known, dtype=float))


def least_sizes(hierarchy: Hierarchy) -> Array:
    """The size that stands in for a mean near zero.

    A quantity of one sign has a skewness of at least std / mean − mean / std, so this never exceeds its mean, however
    rare its large values are.
    """
    first = hierarchy.used[0]
    std = np.sqrt(np.minimum(first.variance(FINE), hierarchy.variance))
    return NEAR_ZERO * std / np.fmax(np.abs(skewness(first.moments[:, FINE])), 1)


def errors_of_means(hierarchy: Hierarchy, goal: Goal) -> Errors:
    bias = bias_of(
        stacked([level.mean for level in hierarchy.corrections]), hierarchy, goal, mean_ratio(hierarchy, goal)
    )
    tolerance = goal.tolerances(hierarchy.means.value.sum(axis=0), least_sizes(hierarchy))
    bias = bias.at_least(np.maximum(known_bias(hierarchy, goal), _early_bias(hierarchy, goal, tolerance)))
    return Errors(hierarchy.means.variance, bias, tolerance, np.zeros(len(tolerance), bool))


def _early_bias(hierarchy: Hierarchy, goal: Goal, tolerance: Array) -> Array:
    """On grids that barely resolve the field, the corrections' means say little of those to come.

    Until their size falls, the bias is taken to be twice that size. This may claim a quarter of the tolerance: it is
    meant to keep a run from showing an interval far narrower than was asked for, not to drive it to finer levels.
    """
    if not goal.guarded or hierarchy.finest > goal.resolving_level + 1 or goal.resolving_level == 0:
        return np.zeros(len(tolerance))
    if len(hierarchy.corrections) < 2 or hierarchy.finest == goal.exact_level:
        return np.zeros(len(tolerance))
    size = np.sqrt(hierarchy.corrections[-1].mean_square())
    return np.where(_size_ratio(hierarchy) > 0.5, np.minimum(2 * size, tolerance / 4), 0)


def negligible_error(tolerance: Array, std: Array) -> Array:
    """An error of a spread or a quantile that is too small to matter, given the mean's tolerance.

    It is that tolerance itself for a quantity with next to no spread.
    """
    return np.maximum(tolerance - FINEST_DETAIL * std, tolerance / FINEST_DETAIL)


def errors_of_variances(hierarchy: Hierarchy, goal: Goal, mean_tolerance: Array) -> Errors:
    """The errors of each output's own variance, whose square root is `std`."""
    std = np.sqrt(hierarchy.variance)
    # A standard deviation's relative error is √(kurtosis / 4 n). Heavy tails get a looser goal, to bound n.
    tails = np.sqrt(np.fmax(kurtosis(hierarchy.used[0].moments[:, FINE]) / ORDINARY_KURTOSIS, 1))
    share = np.maximum(goal.settings.std_rel_eps, [goal.relative_tolerance(output) for output in range(len(std))])
    allowed = np.maximum(share * tails * std, negligible_error(mean_tolerance, std))
    tolerance = np.full(len(std), np.inf)
    for name, output in goal.reported.items() if goal.current and goal.guarded else ():
        if not goal.binary[output]:
            # A tolerance in the quantity's units, or one that its model has loosened, is enough for its spread too.
            loosened = goal.settings.rel_eps is None and goal.outputs[output].share > DEFAULT_REL_EPS
            enough = mean_tolerance[output] if loosened or goal.absolute_tolerance(name) else 0
            error = max(allowed[output], enough)
            tolerance[output] = error * (2 * std[output] + error)
    bias = bias_of(
        stacked([level.spread for level in hierarchy.corrections]), hierarchy, goal, shape_ratio(hierarchy, goal)
    )
    return Errors(hierarchy.spreads.variance, bias, tolerance, np.zeros(len(std), bool))


def mean_ratio(hierarchy: Hierarchy, goal: Goal) -> Array:
    """The ratio to assume for the corrections of each output's mean.

    The model's word counts only once the size of the corrections falls as fast.
    """
    return np.maximum(np.minimum(_size_ratio(hierarchy), UNPROVEN), goal.traits.assumed_ratio)


def shape_ratio(hierarchy: Hierarchy, goal: Goal) -> Array:
    """The ratio to assume for the corrections of a spread, a probability or a quantile, for each output.

    They are bounded by the size of Y_l, whose decay is far easier to see than their own.
    """
    return np.minimum(np.maximum(1.5 * _size_ratio(hierarchy), 0.4), mean_ratio(hierarchy, goal))


def _size_ratio(hierarchy: Hierarchy) -> Array:
    """The root mean square of the last correction, over that of the one before."""
    if len(hierarchy.corrections) < 3:
        return np.ones(len(hierarchy.variance))
    before, last = (level.mean_square() for level in hierarchy.corrections[-2:])
    return np.sqrt(divided(last, before))
