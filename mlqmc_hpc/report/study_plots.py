"""The views of each study. A view draws one panel of its data."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.constants import POINT_SETS
from mlqmc_hpc.report.coupling_plots import COUPLING_VIEWS
from mlqmc_hpc.report.pictures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    by_level,
    draw_sizes,
    log_scale,
    log_x,
    positive,
)

Row = dict[str, Any]
View = Callable[[Row, Axes], None]

METHODS = {
    "mc": ("Monte Carlo", RED, "o"),
    "lattice": ("lattice", GREEN, "s"),
    "sobol": ("Sobol'", BLUE, "^"),
    "tilted": ("Sobol' with tilt", PINK, "v"),
    "single-level": ("single level, computed", GREY, "x"),
}
# For legends that would hide curves.
_BELOW: Row = {"loc": "upper center", "bbox_to_anchor": (0.46, -0.2), "ncols": 2, "columnspacing": 0.8, "fontsize": 7}
_LEVEL_COLOURS = (BLUE, GREEN, ORANGE, RED, PINK, GREY)


def _select(rows: list[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def _column(rows: list[Row], key: str) -> Array:
    return np.array([row[key] for row in rows], dtype=float)


def _by_method(panel: Row, key: str) -> Iterator[tuple[list[Row], Row, str, Row]]:
    """Each method's rows, its fitted rates, its name and its line style."""
    for fitted in panel["summary"]:
        name, colour, marker = METHODS[fitted[key]]
        yield _select(panel["rows"], **{key: fitted[key]}), fitted, name, {"color": colour, "marker": marker}


def _rate(fitted: Row, key: str, letter: str) -> str:
    return (
        f"{letter} unknown" if fitted[key] is None else f"{letter} = {fitted[key]:.1f} ± {fitted[f'{key}_error']:.1f}"
    )


def _finish(axes: Axes, label: str, logarithmic: bool = True, **legend: Any) -> None:
    axes.set_ylabel(label)
    if logarithmic:
        log_scale(axes)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(**legend)


def _doublings(axes: Axes, counts: list[int], label: str) -> list[int]:
    """A logarithmic x axis with ticks at the counts, which it returns in order."""
    counts = sorted(set(counts))
    axes.set(xlim=(counts[0] / 1.2, counts[-1] * 1.2), xlabel=label)
    axes.set_xscale("log", base=2)
    ticks = counts[:: 1 + len(counts) // 9]
    axes.set_xticks(ticks, map(str, ticks))
    return counts


def variances(panel: Row, axes: Axes) -> None:
    axes.plot(positive(_column(_select(panel["rows"], points="sobol"), "fine_variance")), "--", color=GREY, label="Q")
    for rows, fitted, name, style in _by_method(panel, "points"):
        corrections, label = positive(_column(rows[1:], "variance")), f"Y, {name}: {_rate(fitted, 'beta', 'β')}"
        axes.plot(_column(rows[1:], "level"), corrections, label=label, **style)
    by_level(axes, "")
    _finish(axes, "variance")


def estimator_variances(panel: Row, axes: Axes) -> None:
    for rows, _, name, style in _by_method(panel, "points"):
        axes.plot(positive(_column(rows, "estimator_variance")), label=name, **style)
    by_level(axes, "")
    _finish(axes, "variance of the estimate × samples")


def means(panel: Row, axes: Axes) -> None:
    sizes = np.abs(_column(_select(panel["rows"], points="sobol"), "fine_mean"))
    axes.plot(positive(sizes), "--", color=GREY, label="Q")
    for shift, (rows, fitted, name, style) in enumerate(_by_method(panel, "points")):
        levels, label = _column(rows[1:], "level") + 0.05 * (shift - 1), f"Y, {name}: {_rate(fitted, 'alpha', 'α')}"
        draw_sizes(axes, levels, _column(rows[1:], "mean"), _column(rows[1:], "standard_error"), label=label, **style)
    by_level(axes, "")
    _finish(axes, "size of the mean", **_BELOW)


def sample_costs(panel: Row, axes: Axes) -> None:
    # The least of the three, because the first point set's time includes each level's set-up.
    runs = [rows for rows, *_ in _by_method(panel, "points")]
    seconds = positive(np.min([_column(rows, "seconds_per_sample") for rows in runs], axis=0))
    costs, label = _column(runs[0], "cost"), f"the model's cost, scaled: {_rate(panel['summary'][0], 'gamma', 'γ')}"
    axes.plot(seconds, "o-", color=BLUE, label="measured")
    axes.plot(costs * seconds[-1] / costs[-1], "--", color=GREY, label=label)
    by_level(axes, "")
    _finish(axes, "seconds a sample")


def _diagnostic(key: str, label: str, panel: Row, axes: Axes) -> None:
    for rows, _, name, style in _by_method(panel, "points"):
        axes.plot(_column(rows, key), label=name, **style)
    axes.axhline(3, color=GREY, linestyle="--")
    by_level(axes, "")
    _finish(axes, label, logarithmic=key == "kurtosis")


def convergence(point_set: str, panel: Row, axes: Axes) -> None:
    for fitted in _select(panel["summary"], points=point_set):
        rows = _select(panel["rows"], points=point_set, level=fitted["level"])
        counts, variance, low, high = (positive(_column(rows, key)) for key in ("n", "variance", "low", "high"))
        colour, known = _LEVEL_COLOURS[fitted["level"] % len(_LEVEL_COLOURS)], fitted["high"] is not None
        rate = f"rate {fitted['rate']:.2f} ± {fitted['high'] - fitted['rate']:.2f}" if known else "rate unknown"
        axes.plot(counts, variance, "o-", color=colour, label=f"level {fitted['level']}: {rate}")
        axes.fill_between(counts, low, high, color=colour, alpha=0.2, linewidth=0)
    _doublings(axes, [row["n"] for row in panel["rows"]], "points in each randomization")
    _finish(axes, f"variance of the estimate, {METHODS[point_set][0]}", loc="upper right")
    if len(shown := (every := positive(_column(panel["rows"], "variance")))[np.isfinite(every)]):
        axes.set_ylim(shown.min() / 4, shown.max() * 100)  # the same for all the point sets, with room for the legend


def costs(panel: Row, axes: Axes) -> None:
    for rows, fitted, name, style in _by_method(panel, "method"):
        line, label = "-" if rows[0]["measured"] else "--", f"{name}: {_rate(fitted, 'rate', 'rate')}"
        axes.plot(_column(rows, "eps"), _column(rows, "cost"), line, label=label, **style)
    log_x(axes, _column(panel["rows"], "eps"))
    axes.set_xlabel("tolerance ε")
    _finish(axes, "cost", **_BELOW)


def savings(panel: Row, axes: Axes) -> None:
    rows = panel["rows"]
    levels, ideal = _column(rows, "level"), rows[0]["ideal_saving"]
    lower, upper = (_column(rows, f"time_saving_{end}_quartile") for end in ("lower", "upper"))
    axes.axhline(ideal, color=GREY, linestyle="--", label=f"the paper's argument: {ideal:.0%}")
    axes.plot(levels, _column(rows, "work_saving"), "o-", color=BLUE, label="work")
    axes.plot(levels, _column(rows, "time_saving"), "s-", color=RED, label="time, with its quartiles")
    axes.fill_between(levels, lower, upper, color=RED, alpha=0.15, linewidth=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    by_level(axes, "")
    _finish(axes, "saved by harvesting", logarithmic=False, **_BELOW)


def _scaling(key: str, label: str, panel: Row, axes: Axes) -> None:
    for series, colour, line in (("strong", BLUE, "o-"), ("weak", RED, "s-")):
        if rows := _select(panel["rows"], series=series):
            axes.plot(_column(rows, "ranks"), _column(rows, key), line, color=colour, label=series, clip_on=False)
    ranks = _doublings(axes, [row["ranks"] for row in panel["rows"]], "ranks")
    if key == "speed_up":
        axes.plot(ranks, ideal := np.divide(ranks, ranks[0]), "--", color=GREY, label="ideal")
        axes.set_yscale("log", base=2)
        axes.set_yticks(ideal, [f"{value:.4g}" for value in ideal])
    else:
        axes.set_ylim(0, 1.05 * max(_column(panel["rows"], key).max(), 1))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    _finish(axes, label, logarithmic=False)


# By study: each view's name in file names, its caption, and how it is drawn.
VIEWS: dict[str, dict[str, tuple[str, View]]] = {
    "levels": {
        "variance": ("Variance of one sample of Q and of its correction Y.", variances),
        "estimator": (
            "Variance of each level's estimate times its samples, which is where the point sets differ.",
            estimator_variances,
        ),
        "mean": ("Size of the means, with bars of two standard errors; open markers are lost in them.", means),
        "cost": ("Time of one sample.", sample_costs),
        "kurtosis": ("Kurtosis of Y; a Gaussian's is 3.", partial(_diagnostic, "kurtosis", "kurtosis")),
        "consistency": (
            "Consistency: the gap between two levels' means of the same Q, which should stay below 3 standard errors.",
            partial(_diagnostic, "consistency", "consistency, in standard errors"),
        ),
    },
    "points": {
        name: (
            f"Variance of each level's estimate with {METHODS[name][0]} points, and 95% bands.",
            partial(convergence, name),
        )
        for name in POINT_SETS
    },
    "cost": {
        "cost": (
            "Cost of real multilevel runs, which grows as ε^−rate. The dashed single-level Monte Carlo is not run: "
            "its cost is computed from the measured variance, on the same finest level.",
            costs,
        )
    },
    "coupling": COUPLING_VIEWS,
    "harvest": {"saving": ("Saving by harvesting, in the solver's work and in the CPU time of a sample.", savings)},
    "scaling": {
        "speed-up": (
            "Speed-up: work per second over that of the fewest ranks.",
            partial(_scaling, "speed_up", "speed-up"),
        ),
        "efficiency": ("Efficiency: speed-up over the ideal.", partial(_scaling, "efficiency", "efficiency")),
        "idle": ("Idle share: the ranks' time spent waiting.", partial(_scaling, "idle_share", "idle share")),
        "master": (
            "Master's load: its time spent on plans, messages and saving.",
            partial(_scaling, "master_load", "master's load"),
        ),
    },
}


def point_set(name: str, points: list[list[float]], axes: Axes) -> None:
    title, colour, _ = METHODS[name]
    x, y = np.transpose(points)
    axes.scatter(x, y, s=7, color=colour)
    axes.set(title=title[0].upper() + title[1:], xlim=(0, 1), ylim=(0, 1), xticks=[0, 1], yticks=[0, 1], aspect=1)
    axes.spines[:].set_visible(True)
