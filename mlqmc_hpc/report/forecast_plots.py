"""The figures of a forecast: its distribution, its course in time, and its fit to measured heads."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mlqmc_hpc.report.pictures import BLUE, GREY, RED, literal
from mlqmc_hpc.result import Quantity, Result
from mlqmc_hpc.text.forecast import Range, is_probability, range_of
from mlqmc_hpc.text.numbers import percent

_BAND_TAIL = 0.1  # reservoir engineers quote P10 to P90


def distribution(result: Result, name: str, axes: Axes) -> None:
    """The chance of exceeding each value, over the shaded 5 to 95% range."""
    quantity, prior = result.quantities[name], result.prior.get(name)
    at, share, low, high = _curve(quantity)
    ends = [*_ends(quantity), *(point.at for point in (*quantity.above, *quantity.below))]
    if (found := range_of(quantity)) and found.of_quantiles:
        axes.axvspan(found.low, found.high, color=BLUE, alpha=0.09, linewidth=0, label="5 to 95% range")
        axes.plot([found.middle] * 2, [0, 0.5], ":", color=BLUE, label="median")
    axes.fill_between(at, low, high, color=BLUE, alpha=0.3, linewidth=0, label="error of the computation")
    axes.plot(at, share, color=BLUE, label="posterior" if prior and prior.distribution else None)
    if prior and prior.distribution:
        axes.plot(*_curve(prior)[:2], "--", color=GREY, label="prior")
        ends += _ends(prior)
    marks = [(point.at, point.value, f"{percent(point.value)} above") for point in quantity.above]
    marks += [(point.at, 1 - point.value, f"{percent(point.value)} below") for point in quantity.below]
    for x, y, label in marks:
        axes.plot(x, y, "o", color=RED)
        if len(marks) <= 4:
            axes.annotate(f"{label} {x:.6g}", (x, y), (5, 4), textcoords="offset points", fontsize=8, color=RED)
    if (span := max(ends) - min(ends)) > 0:
        axes.set_xlim(min(ends) - 0.04 * span, max(ends) + 0.12 * span)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.set(ylabel="chance of exceeding", xlabel=_label(name, quantity), ylim=(0, 1.08))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0, columnspacing=1)


def in_time(result: Result, name: str, times: Sequence[tuple[float, str]], axes: Axes) -> None:
    """The median with its P10 to P90 band, or where there is no distribution the mean ± one standard deviation."""
    _draw_course(result.prior, times, axes, GREY, " without the measurements")
    _draw_course(result.quantities, times, axes, BLUE, "")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(xlabel="time", ylabel=_label(name, result.quantities[times[0][1]]))
    if axes.lines:
        axes.legend()


def head_fits(result: Result, axes: Axes) -> None:
    """Simulated against measured heads, with bars of two standard deviations."""
    rows = [(fit.measured, fit.error, fit.mean, fit.std, fit.prior_mean, fit.prior_std) for fit in result.head_fits]
    measured, error, mean, std, prior_mean, prior_std = np.array(rows).T
    if np.isfinite(prior_mean).any():
        style: dict[str, Any] = {"fmt": "o", "markerfacecolor": "white", "elinewidth": 2.5, "ecolor": "#d5d9df"}
        axes.errorbar(measured, prior_mean, 2 * prior_std, color=GREY, label="without them", **style)
    axes.errorbar(measured, mean, 2 * std, 2 * error, "o", color=BLUE, elinewidth=0.9, label="with the measurements")
    axes.axline((measured[0], measured[0]), slope=1, color=RED, linewidth=0.8)
    axes.ticklabel_format(useOffset=False)
    axes.set(xlabel="measured head", ylabel="simulated head")
    axes.legend()


def head_residuals(result: Result, axes: Axes) -> None:
    """Each measurement's residual in units of its error, with the worst ones named."""
    fits = result.head_fits
    residuals = [(fit.mean - fit.measured) / fit.error for fit in fits]
    axes.axhspan(-2, 2, color=BLUE, alpha=0.09, linewidth=0)
    axes.axhline(0, color=RED, linewidth=0.8)
    axes.plot([fit.measured for fit in fits], residuals, "o", color=BLUE)
    for number in np.argsort(-np.abs(residuals))[:3]:
        if abs(residuals[number]) > 2:
            at = (fits[number].measured, residuals[number])
            axes.annotate(literal(fits[number].label), at, (5, 0), textcoords="offset points", fontsize=8)
    axes.ticklabel_format(useOffset=False)
    axes.set(xlabel="measured head", ylabel="(simulated − measured) / error")


def _draw_course(
    quantities: Mapping[str, Quantity], times: Sequence[tuple[float, str]], axes: Axes, colour: str, suffix: str
) -> None:
    known = [(time, quantities[name]) for time, name in times if name in quantities]
    ranges: list[tuple[float, Range]] = [(time, found) for time, own in known if (found := range_of(own, _BAND_TAIL))]
    if not ranges:
        return
    at, low, middle, high = np.array([(time, found.low, found.middle, found.high) for time, found in ranges]).T
    line, band = ("median", "P10 to P90") if any(found.of_quantiles for _, found in ranges) else ("mean", "± one std")
    if not any(is_probability(own) for _, own in known):
        axes.fill_between(at, low, high, color=colour, alpha=0.2, linewidth=0, label=None if suffix else band)
    axes.plot(at, middle, "o-" if len(at) <= 30 else "-", color=colour, markersize=3, label=line + suffix)


def _curve(quantity: Quantity) -> np.ndarray:
    return np.array([(point.at, point.value, *point.interval) for point in quantity.distribution]).T


def _ends(quantity: Quantity) -> list[float]:
    """The outermost values lie far in the tails, and would squeeze the rest into a step."""
    found = range_of(quantity, 0.01)
    ends = [found.low, found.high] if found else []
    return [end for end in ends if math.isfinite(end)] or [quantity.distribution[0].at, quantity.distribution[-1].at]


def _label(name: str, quantity: Quantity) -> str:
    return literal(name) + (f" ({literal(quantity.unit)})" if quantity.unit else "")
