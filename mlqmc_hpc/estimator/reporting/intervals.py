"""Each quantity's numbers with their 95% intervals."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.cache import cached
from mlqmc_hpc.estimator.goal import Goal
from mlqmc_hpc.estimator.moments import kurtosis
from mlqmc_hpc.estimator.rates import fit_rates
from mlqmc_hpc.estimator.statistics.analysis import Analysis
from mlqmc_hpc.estimator.statistics.distribution import Distribution
from mlqmc_hpc.estimator.sums import FINE
from mlqmc_hpc.model import QuantityTraits
from mlqmc_hpc.result import Point, Quantity

SOLVER_ERROR = 2e-5  # of a value


@cache
def _student(freedom: int) -> float:
    """The 97.5% point of Student's t. It is kept on disk, as importing SciPy takes a tenth of a short run."""

    def compute() -> dict[str, float]:
        from scipy.special import stdtrit

        return {"t": stdtrit(freedom, 0.975)}

    return float(cached("student", str(freedom), compute)["t"])


def student(goal: Goal) -> float:
    return _student(goal.settings.randomizations - 1)


def mean_interval(analysis: Analysis, output: int) -> tuple[float, float]:
    errors, traits = analysis.means, analysis.goal.outputs[output]
    width = student(analysis.goal) * errors.standard_error[output] + errors.reported_bias(analysis.knows_bias)[output]
    mean = analysis.estimates[output]
    # Importance sampling can leave next to no sampling error, but the model's own solver is not exact either.
    width = max(width, min(SOLVER_ERROR * abs(mean - (traits.datum or 0.0)), errors.tolerance[output] / 50))
    return float(max(mean - width, traits.low)), float(min(mean + width, traits.high))


def quantity_of(analysis: Analysis, name: str, cost: Callable[[int], float]) -> Quantity:
    goal, errors, output = analysis.goal, analysis.means, analysis.goal.reported[name]
    error, bias = float(errors.standard_error[output]), float(errors.reported_bias(analysis.knows_bias)[output])
    interval = mean_interval(analysis, output)
    std, std_interval = _std(analysis, output, interval)
    rates = {} if goal.traits.stand_ins else fit_rates(analysis.hierarchy.corrections, cost, output)
    curve: list[Point] = []
    above, below, quantiles = [], [], []
    if distribution := analysis.distributions.get(name):
        asked, curve = _probabilities(distribution, analysis.knows_bias)
        split = len(goal.settings.above.get(name, ()))
        above = asked[:split]
        below = [_below(point, at) for point, at in zip(asked[split:], goal.settings.below.get(name, ()), strict=True)]
        quantiles = _quantiles(distribution, analysis.knows_bias, goal.outputs[output], interval, std_interval[1])
        curve = [point for point in curve if goal.outputs[output].low <= point.at <= goal.outputs[output].high]
    return Quantity(
        mean=float(analysis.estimates[output]),
        standard_error=error,
        bias=bias,
        rmse=math.hypot(error, bias),
        interval=interval,
        std=std,
        tolerance=float(errors.tolerance[output]),
        rates=dict.fromkeys(("alpha", "beta", "gamma")) | rates,
        above=above,
        quantiles=quantiles,
        distribution=curve,
        below=below,
        std_interval=std_interval,
        unit=goal.settings.units.get(name),
    )


def _std(analysis: Analysis, output: int, means: tuple[float, float]) -> tuple[float, tuple[float, float]]:
    traits, errors = analysis.goal.outputs[output], analysis.variances
    if traits.binary:  # its variance is p (1 − p)
        shares = (analysis.estimates[output], *means, min(max(0.5, means[0]), means[1]))
        found = [math.sqrt(share * (1 - share)) for share in shares]
        return found[0], (min(found), max(found))
    variance, bias = analysis.hierarchy.variance[output], errors.reported_bias(analysis.knows_bias)[output]
    width = student(analysis.goal) * errors.standard_error[output]
    # An estimate that is too low, for want of the tail, has too low an error as well. The upper end allows for that.
    tails = np.sqrt(np.fmax(kurtosis(analysis.hierarchy.used[0].moments[:, FINE])[output] / 3, 1))
    doubt = 1 + 2 * min(width / variance, 1) if variance > 0 else 1
    upward = width * min(max(tails, doubt), 3)
    variances = np.array([variance, variance - width - bias, variance + upward + bias])
    std, low, high = np.minimum(np.sqrt(np.maximum(variances, 0)), (traits.high - traits.low) / 2).tolist()
    return std, (low, high)


def _probabilities(distribution: Distribution, knows_bias: bool) -> tuple[list[Point], list[Point]]:
    """Those that were asked for, and the whole curve, whose band is widened so that it falls too."""
    errors = distribution.errors
    low, high = distribution.band(student(distribution.goal) * errors.standard_error + errors.reported_bias(knows_bias))
    points = _points(distribution.knots, distribution.probability, low, high)
    low, high = np.minimum.accumulate(low), np.maximum.accumulate(high[::-1])[::-1]
    return [points[knot] for knot in distribution.asked], _points(
        distribution.knots, distribution.probability, low, high
    )


def _below(above: Point, at: float) -> Point:
    return Point(float(at), 1 - above.value, (1 - above.interval[1], 1 - above.interval[0]))


def _quantiles(
    distribution: Distribution, knows_bias: bool, traits: QuantityTraits, means: tuple[float, float], most_std: float
) -> list[Point]:
    shares, bias = distribution.shares, distribution.quantile_errors.reported_bias(knows_bias)
    low, high = distribution.quantile_ranges(student(distribution.goal) * distribution.errors.standard_error)
    # By Cantelli's inequality no quantile is further from the mean than this. It is sharper than the knots where the
    # distribution is very narrow.
    least = np.maximum(means[0] - most_std * np.sqrt((1 - shares) / shares), traits.low)
    most = np.minimum(means[1] + most_std * np.sqrt(shares / (1 - shares)), traits.high)
    low, high = np.where(low - bias > most, least, low - bias), np.where(high + bias < least, most, high + bias)
    return _points(shares, *np.clip([distribution.quantiles, low, high], least, most))


def _points(at: Array, values: Array, low: Array, high: Array) -> list[Point]:
    return [Point(x, value, (least, most)) for x, value, least, most in np.transpose([at, values, low, high]).tolist()]
