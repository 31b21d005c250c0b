"""What all figures share: their look, and their way into PNG and PDF."""

import io
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.text.numbers import printable

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, RED, GREEN, ORANGE, PINK, GREY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#6b7280"
WIDTH = 9.6  # inches
PANEL_WIDTH = 4.0  # so that a panel on its own can still be read on a phone
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ebef",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.markersize": 4,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,
}

Panel = Callable[[Axes], None]


@dataclass(frozen=True)
class Picture:
    """Panels in rows of `columns`. `height` is a row's, in inches."""

    caption: str
    panels: Sequence[Panel]
    columns: int = 2
    height: float = 3.2
    width: float = WIDTH
    dpi: int = 130

    def render(self, *formats: str) -> list[bytes]:
        """The file's content in each format. The user's own matplotlib settings play no part."""
        rows, files = math.ceil(len(self.panels) / self.columns), []
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
            figure = Figure(
                (self.width, rows * self.height), layout="compressed" if len(self.panels) == 1 else "constrained"
            )
            for number, panel in enumerate(self.panels):
                panel(figure.add_subplot(rows, self.columns, number + 1))
            for kind in formats:
                figure.savefig(file := io.BytesIO(), format=kind, dpi=self.dpi)
                files.append(file.getvalue())
                figure.set_layout_engine("none")
        return files

    def render_apart(self) -> list[bytes]:
        """Each panel as a PNG of its own, so that a page can set them in as many columns as fit."""
        return [
            replace(self, panels=[panel], columns=1, width=PANEL_WIDTH, dpi=170).render("png")[0]
            for panel in self.panels
        ]


def panels(draws: Sequence[Callable[..., None]], *data: Any) -> list[Panel]:
    """Each `draw(*data, axes)` as a panel."""
    return [partial(draw, *data) for draw in draws]


def literal(text: str) -> str:
    """Users' text as a label. Between dollar signs, matplotlib would read it as a formula."""
    return printable(text if len(text) <= 60 else f"{text[:59]}…").replace("$", r"\$")


def positive(values: Any) -> Array:
    """For a logarithmic axis: NaN in place of what it cannot show."""
    array = np.array(values, dtype=float)
    return np.where((array > 0) & np.isfinite(array), array, np.nan)


def log_scale(axes: Axes) -> None:
    """Call it after drawing. With nothing above zero to show, the panel says so."""
    if any(np.isfinite(positive(line.get_ydata())).any() for line in axes.lines):
        axes.set_yscale("log")
        axes.set_ylim(*_log_ticks(axes.yaxis, *axes.get_ylim()))
    else:
        axes.text(0.5, 0.5, "zero, or not known", ha="center", color=GREY, transform=axes.transAxes)
        axes.set_yticks([])


def log_x(axes: Axes, values: Any) -> None:
    """A logarithmic x axis around the values, if there are any."""
    if len(values):
        axes.set_xlim(min(values) / 1.2, max(values) * 1.2)
        axes.set_xscale("log")
        axes.set_xlim(*_log_ticks(axes.xaxis, *axes.get_xlim()))


def _log_ticks(axis: Axis, low: float, high: float) -> tuple[float, float]:
    """Plain labels and no minor ticks, which draw much faster. The range returned spans at least a decade."""
    decades = math.log10(high) - math.log10(low)
    axis.set_major_locator(LogLocator(subs=(1, 3) if decades < 2 else (1,), numticks=8))
    axis.set_major_formatter(lambda value, _: _power_of_ten(value))
    axis.set_minor_locator(NullLocator())
    margin = 10 ** max((1 - decades) / 2, 0)
    return low / margin, high * margin


def _power_of_ten(value: float) -> str:
    digit, exponent = f"{value:.0e}".split("e")
    if -3 <= int(exponent) <= 3:
        return f"{value:g}"
    return f"{digit}×" * (digit != "1") + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)


def draw_sizes(axes: Axes, levels: Any, means: Any, errors: Any, **style: Any) -> None:
    """|mean| with bars of two standard errors. A mean within them of zero gets an open marker, and half a bar."""
    levels, sizes, bars = np.array(levels), positive(np.abs(means)), np.nan_to_num(positive(2 * np.array(errors)))
    lost = sizes <= bars
    (line,) = axes.plot(levels, sizes, **style)
    axes.vlines(levels, np.where(lost, sizes, sizes - bars), sizes + bars, line.get_color(), linewidth=0.7)
    axes.plot(levels[lost], sizes[lost], style["marker"], color=line.get_color(), markerfacecolor="white")


def by_level(axes: Axes, title: str) -> None:
    axes.set(title=title, xlabel="level")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
