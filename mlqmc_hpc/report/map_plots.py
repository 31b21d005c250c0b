"""Maps in world coordinates: a plan, the plans of some layers, or in a 3D box slices through its middle."""

import itertools
import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.model import Maps
from mlqmc_hpc.report.map_cells import edges_along, extent, to_world
from mlqmc_hpc.report.pictures import BLUE, Picture, literal

# For each kind of map, its title and its colours. Every standard deviation is orange.
_KINDS = {
    "log_k": ("ln k", "viridis"),
    "pressure": ("Pressure", "Blues"),
    "head": ("Head", "Blues"),
    "saturation": ("Water saturation", "GnBu"),
}
_STATISTICS = {"_mean": "mean", "_std": "standard deviation", "": "one sample"}
_PUMPED = ("v", "#e4002b", "Triangles")
_MARKERS = (("o", "white", "Circles"), ("s", "yellow", "Squares"), ("D", "#56b4e9", "Diamonds"))
_MARKER_MEANINGS = {"measurements": "measurements of k", "heads": "measured heads"}
_PLAN, _PLANES = (0, 1), ((0, 1), (0, 2), (1, 2))
_MOST_STRETCH = 3  # a longer domain is not drawn to scale
_MOST_LAYERS, _MOST_LABELS = 3, 25
_INACTIVE = "#b9b4ab"
_HALO = [patheffects.withStroke(linewidth=2, foreground="white")]


def map_picture(maps: Maps, caption: str, pressure_word: str = "pressure") -> Picture:
    if maps.time is not None:
        caption += f" The time is {maps.time:.10g}."
    for name, (_, _, shapes) in _markers(maps).items():
        caption += f" {shapes} mark the {_MARKER_MEANINGS.get(name, name)}."
    if any(np.isnan(values).any() for values in maps.values.values()):
        caption += " Grey cells are inactive."
    draw = partial(draw_map, pressure_word=pressure_word)
    if len(maps.size) == 1:
        return Picture(caption, [partial(draw, maps, name, _PLAN) for name in maps.values], 2, 3)
    if len(maps.size) == 3:
        caption += " The slices pass through the middle of the domain"
        caption += ", and the marks are projected onto them." if maps.markers else "."
        return Picture(caption, [partial(draw, maps, name, plane) for name in maps.values for plane in _PLANES], 3, 2.7)
    count = next(iter(maps.values.values())).shape[-1] if maps.layered else 1
    layers = np.unique(np.linspace(0, count - 1, _MOST_LAYERS).round().astype(int)).tolist()
    shown = [partial(draw, maps, name, _PLAN, layer=layer) for name in maps.values for layer in layers]
    return Picture(caption, shown, 2, min(0.9 + 2.7 * _shape(maps), 5.2))


def draw_map(
    maps: Maps, name: str, plane: tuple[int, int], axes: Axes, pressure_word: str = "pressure", layer: int = 0
) -> None:
    title, colours = _title(name, pressure_word)
    values = np.ma.masked_invalid(maps.values[name])
    if len(maps.size) == 1:
        axes.stairs(values, maps.origin[0] + edges_along(maps, 0, len(values)), baseline=None, color=BLUE)
        axes.set(title=title, xlabel="x")
        return
    low, high = _limits(values, from_zero=name.endswith("_std"))  # one scale for all the slices and layers
    style: dict[str, Any] = {
        "cmap": colormaps[colours].with_extremes(bad=_INACTIVE),
        "clim": (low, high),
        "rasterized": True,
    }
    if maps.layered:
        values, title = values[..., layer], f"{title}, layer {layer + 1}"
    elif len(maps.size) == 3:
        across = 3 - sum(plane)
        middle = values.shape[across] // 2
        at = maps.origin[across] + edges_along(maps, across, values.shape[across])[middle : middle + 2].mean()
        values, title = values.take(middle, across), f"{title}\n{'xyz'[across]} = {at:.7g}"
    if maps.polygons is not None:
        cells: Any = axes.add_collection(
            PolyCollection(list(maps.polygons), array=values, edgecolors="face", linewidths=0.2, **style)
        )
    else:
        x, y = _corners(maps, plane, values.shape)
        cells = axes.pcolormesh(x, y, values, **style)
        if name.removesuffix("_mean") in ("pressure", "head"):
            _draw_contours(axes, x, y, values, np.linspace(low, high, 13))
    _frame(maps, plane, axes)
    _draw_markers(maps, plane, axes)
    bar = axes.figure.colorbar(cells, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    bar.ax.ticklabel_format(useOffset=False)
    axes.set_title(title)


def _title(name: str, pressure_word: str) -> tuple[str, str]:
    suffix = next(suffix for suffix in _STATISTICS if name.endswith(suffix))
    kind = name.removesuffix(suffix)
    if kind not in _KINDS:
        return literal(name), "viridis"
    title, colours = _KINDS[pressure_word if kind == "pressure" else kind]
    return f"{title}: {_STATISTICS[suffix]}", "Oranges" if suffix == "_std" else colours


def _corners(maps: Maps, plane: tuple[int, int], shape: tuple[int, ...]) -> tuple[Array, Array]:
    x, y = np.meshgrid(
        *(edges_along(maps, axis, cells) for axis, cells in zip(plane, shape, strict=True)), indexing="ij"
    )
    return to_world(maps, x, y) if plane == _PLAN else (maps.origin[plane[0]] + x, maps.origin[plane[1]] + y)


def _draw_contours(axes: Axes, x: Array, y: Array, values: Any, heads: Array) -> None:
    if (
        min(values.shape) > 1
        and values.count()
        and (within := [head for head in heads if values.min() < head < values.max()])
    ):
        centres = [(corners[:-1, :-1] + corners[1:, 1:]) / 2 for corners in (x, y)]
        axes.contour(*centres, values, within, colors="#1c2530", linewidths=0.4, linestyles="solid")


def _draw_markers(maps: Maps, plane: tuple[int, int], axes: Axes) -> None:
    for group, (marker, colour, _) in _markers(maps).items():
        points = np.reshape(maps.markers[group], (len(maps.markers[group]), -1))[:, plane]
        low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
        shares = (points - low) / (high - low)
        within = (abs(shares - 0.5) <= 0.5 + 1e-9).all(axis=1)
        area = np.clip(1500 / len(points), 2, 36 if marker == "v" else 16)
        marks = axes.scatter(points[within, 0], points[within, 1], s=area, c=colour, marker=marker, zorder=6)
        marks.set(edgecolor="black", linewidth=0.5, clip_on=False)  # a well in a corner is drawn whole
        if group != "wells" or len(points) > _MOST_LABELS:
            continue
        for point, label, (is_right, is_high) in zip(points, maps.labels.get(group, ()), shares > 0.6, strict=False):
            sides = {"ha": "right" if is_right else "left", "va": "top" if is_high else "bottom"}
            text = axes.annotate(literal(label), point, (4 - 8 * is_right, 3 - 6 * is_high), textcoords="offset points")
            text.set(path_effects=_HALO, in_layout=False, fontsize=8, zorder=7, **sides)


def _frame(maps: Maps, plane: tuple[int, int], axes: Axes) -> None:
    """Limits, coordinates and, where both axes have the same scale, a scale bar."""
    low, high = (
        extent(maps)
        if plane == _PLAN
        else (np.take(own, plane) for own in (maps.origin, np.add(maps.origin, maps.size)))
    )
    axes.set(xlabel="xyz"[plane[0]], ylabel="xyz"[plane[1]], xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ratio = (high[1] - low[1]) / (high[0] - low[0])
    shown = float(np.clip(ratio, 1 / _MOST_STRETCH, _MOST_STRETCH))
    axes.set_box_aspect(shown)
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    axes.tick_params(labelsize=8)
    axes.tick_params(axis="y", labelrotation=90 * (high[1] >= 1e5))
    axes.grid(False)
    # Long coordinates in the corner would run into each other.
    axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], prune="lower" if low[0] >= 1e4 else None))
    for label in axes.get_yticklabels():
        label.set_verticalalignment("center")
    if shown == ratio:
        decade = 10.0 ** math.floor(math.log10((high[0] - low[0]) / 3))
        length = max(step * decade for step in (1, 2, 5) if step * decade <= (high[0] - low[0]) / 3)
        bar = AnchoredSizeBar(axes.transData, length, f"{length:g}", "lower center", pad=0.25, borderpad=0.3, sep=2)
        bar.patch.set(alpha=0.75, linewidth=0)
        axes.add_artist(bar)


def _limits(values: Any, from_zero: bool) -> tuple[float, float]:
    """A map that is constant but for round-off gets one colour."""
    low, high = (0.0 if from_zero else float(values.min()), float(values.max())) if values.count() else (0.0, 0.0)
    margin = 0 if high - low > 1e-12 * abs(high) else abs(high) / 10 or 1
    return low - margin * (not from_zero), high + margin


def _shape(maps: Maps) -> float:
    width, height = np.subtract(*extent(maps)[::-1])
    return float(np.clip(height / width, 1 / _MOST_STRETCH, _MOST_STRETCH))


def _markers(maps: Maps) -> dict[str, tuple[str, str, str]]:
    names = [name for name, points in maps.markers.items() if len(points) and len(maps.size) > 1]
    others = dict(zip((name for name in names if name != "wells"), itertools.cycle(_MARKERS)))
    return others | ({"wells": _PUMPED} if "wells" in names else {})
