"""The forecast: what a quantity may turn out to be, as opposed to how well its mean has been computed."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from mlqmc_hpc.text.numbers import brief, percent, printable, rounded

if TYPE_CHECKING:
    from mlqmc_hpc.result import Quantity

FEW_QUANTITIES = 6  # more than these become a table
RANGE_HINT = "For the median and the 5 to 95% range, give the quantity quantiles = [0.05, 0.5, 0.95]."
_ROUGH = 0.2  # of a range's width: an error above this is said with the range
_TIME = re.compile(r"(.+)@(\d+\.?\d*(?:e[+-]?\d+)?)", re.S)


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Range:
    """The median, and the quantiles below and above it. Without a distribution, the mean ± one standard deviation."""

    low: float
    middle: float
    high: float
    of_quantiles: bool
    negligible: float  # a difference that is far below the run's tolerance
    error: float = 0.0  # the largest half-width of the three 95% intervals; infinite if the median could be anywhere

    def text(self, value: float) -> str:
        """To about a hundredth of the range."""
        if abs(value) < self.negligible:
            return "0"
        return rounded(value, max((self.high - self.low) / 4, 10 * self.negligible))


def quantile(quantity: Quantity, share: float) -> Estimate | None:
    """The one that was asked for, or else that of the distribution's curve and band. None if neither is known."""
    for point in quantity.quantiles:
        if math.isclose(point.at, share) and math.isfinite(point.value):
            return Estimate(point.value, *point.interval)
    at = [point.at for point in quantity.distribution]
    curves = zip(*((point.value, *point.interval) for point in quantity.distribution), strict=True)
    found = [_crossing(at, curve, 1 - share) for curve in curves]
    if not found or math.isnan(found[0]):
        return None
    return Estimate(min(max(found[0], at[0]), at[-1]), found[1], found[2])


def range_of(quantity: Quantity, tail: float = 0.05) -> Range | None:
    """None if there is no estimate yet."""
    if math.isnan(quantity.mean):
        return None
    low, middle, high = (quantile(quantity, share) for share in (tail, 0.5, 1 - tail))
    negligible = quantity.tolerance / 1000 if math.isfinite(quantity.tolerance) else 0.0
    if low and middle and high and quantity.std > 0 and quantity.distribution:
        # The curve ends at the quantity's bounds, or far in its tails.
        least, most = quantity.distribution[0].at, quantity.distribution[-1].at
        error = max((min(each.high, most) - max(each.low, least)) / 2 for each in (low, middle, high))
        if middle.low <= least and middle.high >= most:
            error = math.inf
        return Range(low.value, middle.value, high.value, True, negligible, error)
    std = quantity.std if math.isfinite(quantity.std) else 0.0
    return Range(quantity.mean - std, quantity.mean, quantity.mean + std, False, negligible)


def headline(quantity: Quantity) -> str:
    """The forecast in a few words."""
    if (found := range_of(quantity)) is None:
        return "no estimate yet"
    if is_probability(quantity):
        return f"a probability of {percent(quantity.mean)}"
    unit = unit_suffix(quantity)
    if found.of_quantiles:
        ends = f"{found.text(found.low)} to {found.text(found.high)}{unit}"
        return f"median {found.text(found.middle)}{unit}, 5 to 95% range {ends}"
    if found.low == found.high:
        return f"{rounded(quantity.mean, quantity.rmse)}{unit}"
    return f"mean {found.text(found.middle)}{unit}, standard deviation {brief(quantity.std)}{unit}"


def caveat(quantity: Quantity) -> str | None:
    """Said with a range that the run has computed only roughly."""
    found = range_of(quantity)
    if found is None or found.error <= max(_ROUGH * (found.high - found.low), quantity.tolerance):
        return None
    if math.isinf(found.error):
        return "The error of this range is unknown."
    return f"This range is computed only to within {brief(found.error)}{unit_suffix(quantity)}."


def chances(quantity: Quantity) -> list[str]:
    """The probabilities that were asked for."""
    asked = [("above", quantity.above), ("below", quantity.below)]
    return [
        f"{percent(point.value)} chance {side} {point.at:.10g}{unit_suffix(quantity)}"
        for side, points in asked
        for point in points
    ]


def is_probability(quantity: Quantity) -> bool:
    """Whether the quantity is 0 or 1 in every sample: its variance is then p (1 − p), and it has no unit."""
    variance = quantity.mean * (1 - quantity.mean)
    return not quantity.unit and variance > 0 and math.isclose(quantity.std**2, variance, rel_tol=1e-9)


def lacks_range(quantity: Quantity) -> bool:
    return not quantity.distribution and not is_probability(quantity) and quantity.std > 0


def unit_suffix(quantity: Quantity) -> str:
    return f" {printable(quantity.unit)}" if quantity.unit else ""


def time_series(names: Iterable[str]) -> dict[str, list[tuple[float, str]]]:
    """The results named NAME@TIME under their NAME, in the order of time, where there are several times."""
    series: dict[str, list[tuple[float, str]]] = {}
    for name in names:
        if match := _TIME.fullmatch(name):
            series.setdefault(match[1], []).append((float(match[2]), name))
    return {name: sorted(times) for name, times in series.items() if len(times) > 1}


def _crossing(at: Sequence[float], falling: Sequence[float], level: float) -> float:
    """Where a falling curve reaches the level: infinite if that is outside its values, and NaN if it is not known."""
    if any(map(math.isnan, falling)):
        return math.nan
    if falling[0] <= level:
        return -math.inf
    for (left, high), (right, low) in pairwise(zip(at, falling, strict=True)):
        if low <= level:
            return left + (right - left) * (high - level) / (high - low)
    return math.inf
