"""The figures of one run: its error and its levels."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mlqmc_hpc.report.pictures import (
    BLUE,
    GREY,
    RED,
    Picture,
    by_level,
    draw_sizes,
    log_scale,
    log_x,
    panels,
    positive,
)
from mlqmc_hpc.result import LevelResult, Result
from mlqmc_hpc.text.numbers import brief, duration

History = list[dict[str, Any]]
_WORK = "work, in the model's cost"


def error_picture(result: Result, history: History, name: str) -> Picture:
    caption = (
        "The error budget: each level's sampling variance and the squared bias, as shares of the squared tolerance. "
        "Beside it, the estimate and its root-mean-square error after each round."
    )
    shown = [*panels([budget], result, name), *panels([_estimates, errors], result, history, name)]
    return Picture(caption, shown, columns=3, height=2.9)


def level_picture(result: Result, name: str) -> Picture:
    caption = (
        "Q is the quantity on a level, and Y its correction to the level below. The means have bars of two standard "
        "errors, and open markers where they are lost in them. The faster Y falls, the fewer fine samples are needed."
    )
    return Picture(caption, panels([_means, variances], result, name), height=2.9)


def effort_picture(result: Result) -> Picture:
    return Picture(
        "Samples on each level, and their time summed over the ranks.", panels([samples, _time], result), 2, 2.6
    )


def budget(result: Result, name: str, axes: Axes) -> None:
    quantity = result.quantities[name]
    parts = np.array([*(level.standard_error[name] for level in result.levels), quantity.bias])
    shares = np.square(parts / (quantity.tolerance or 1))
    labels = [*(f"level {level.level}" for level in result.levels), "bias"]
    bars = axes.barh(labels, np.nan_to_num(shares, posinf=0), color=[*[BLUE] * len(result.levels), RED])
    axes.bar_label(bars, [*map(_percent, shares)], padding=2, fontsize=8)
    axes.invert_yaxis()
    axes.set(
        title=f"Error budget: {_percent(shares.sum())} used", xlabel="share of the tolerance²", xmargin=0.3, xticks=[]
    )
    axes.set_xlim(left=0)
    axes.grid(False)


def _percent(share: float) -> str:
    if not math.isfinite(share):
        return "unknown"
    return f"{brief(100 * share)}%" if share >= 1e-3 else "<0.1%"


def _estimates(result: Result, history: History, name: str, axes: Axes) -> None:
    work, means, rmse = _rounds(history, name)
    axes.fill_between(work, means - rmse, means + rmse, color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(work, means, "o-", color=BLUE)
    axes.ticklabel_format(axis="y", useOffset=False)
    _by_work(axes, "Estimate ± error", work)


def errors(result: Result, history: History, name: str, axes: Axes) -> None:
    work, _, rmse = _rounds(history, name)
    axes.plot(work, positive(rmse), "o-", color=BLUE, label="error")
    if (tolerance := result.quantities[name].tolerance) > 0:
        axes.axhline(tolerance, color=RED, linestyle="--", label="tolerance")
    log_scale(axes)
    axes.legend()
    _by_work(axes, "Convergence", work)


def _rounds(history: History, name: str) -> Any:
    rows = [(entry["work"], entry["mean"][name], entry["rmse"][name]) for entry in history]
    return np.array(rows, dtype=float).reshape(-1, 3).T


def _by_work(axes: Axes, title: str, work: Any) -> None:
    axes.set(title=title, xlabel=_WORK)
    log_x(axes, work)


def _means(result: Result, name: str, axes: Axes) -> None:
    axes.plot(positive([abs(level.fine_mean[name]) for level in result.levels]), "o-", color=GREY, label="Q")
    if finer := _corrections(result):
        means, errors = np.transpose([(level.mean[name], level.standard_error[name]) for level in finer])
        draw_sizes(axes, [level.level for level in finer], means, errors, marker="o", color=BLUE, label="Y")
    _decay(axes, "Size of the mean", result, name, "alpha", "α")


def variances(result: Result, name: str, axes: Axes) -> None:
    axes.plot(positive([level.fine_variance[name] for level in result.levels]), "o-", color=GREY, label="Q")
    finer = _corrections(result)
    axes.plot(
        [level.level for level in finer],
        positive([level.variance[name] for level in finer]),
        "o-",
        color=BLUE,
        label="Y",
    )
    _decay(axes, "Variance of one sample", result, name, "beta", "β")


def _corrections(result: Result) -> list[LevelResult]:
    """The first level in use has no level below it."""
    return [level for level in result.levels if not level.skipped][1:]


def _decay(axes: Axes, title: str, result: Result, name: str, key: str, letter: str) -> None:
    rate = result.quantities[name].rates.get(key)
    by_level(axes, f"{title}, {letter} " + (f"= {rate.value:.1f} ± {rate.error:.1f}" if rate else "unknown"))
    log_scale(axes)
    axes.legend()


def samples(result: Result, axes: Axes) -> None:
    counts = [level.samples for level in result.levels]
    axes.bar_label(axes.bar(range(len(counts)), counts, color=BLUE, log=True), [f"{n:,}" for n in counts], fontsize=8)
    axes.set_ylim(1, 4 * max(*counts, 1))
    axes.set_yticks([])
    axes.minorticks_off()
    by_level(axes, "Samples")


def _time(result: Result, axes: Axes) -> None:
    seconds = [level.seconds for level in result.levels]
    axes.bar_label(axes.bar(range(len(seconds)), seconds, color=BLUE), [*map(duration, seconds)], fontsize=8)
    axes.set_ymargin(0.12)
    by_level(axes, "Seconds")
