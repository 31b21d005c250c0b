"""The views of the study that sets the two kinds of level side by side."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.report.pictures import BLUE, ORANGE, by_level, draw_sizes, log_scale, positive

_STYLES = {
    "centres": {"label": "cell centres", "color": ORANGE, "marker": "s"},
    "faces": {"label": "face averages", "color": BLUE, "marker": "o"},
}


def _curves(panel: dict[str, Any], first_level: int, *keys: str) -> Iterator[tuple[Array, dict[str, Any]]]:
    """For each kind of level, the columns [key, level] and the line style."""
    for coupling, style in _STYLES.items():
        rows = [row for row in panel["rows"] if row["coupling"] == coupling and row["level"] >= first_level]
        yield np.array([[row[key] for row in rows] for key in ("level", *keys)], dtype=float), style


def _finish(axes: Axes, label: str) -> None:
    by_level(axes, "")
    axes.set_ylabel(label)
    axes.legend()


def variances(panel: dict[str, Any], axes: Axes) -> None:
    for (levels, variance), style in _curves(panel, 1, "variance"):
        axes.plot(levels, positive(variance), **style)
    log_scale(axes)
    _finish(axes, "variance of Y")


def means(panel: dict[str, Any], axes: Axes) -> None:
    for (levels, mean, error), style in _curves(panel, 1, "mean", "standard_error"):
        draw_sizes(axes, levels, mean, error, **style)
    log_scale(axes)
    _finish(axes, "size of the mean of Y")


def values(panel: dict[str, Any], axes: Axes) -> None:
    for (levels, value, error), style in _curves(panel, 0, "value", "value_error"):
        axes.errorbar(levels, value, 2 * np.nan_to_num(error), elinewidth=0.7, **style)
    _finish(axes, "expected value of Q")


COUPLING_VIEWS: dict[str, tuple[str, Callable[[dict[str, Any], Axes], None]]] = {
    "variance": ("Variance of one sample of the correction Y.", variances),
    "mean": ("Size of its mean, with bars of two standard errors; open markers are lost in them.", means),
    "value": ("The expected value on each level. Both kinds tend to one limit.", values),
}
