"""Maps over the domain; in three dimensions, slices through its middle."""

import itertools
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mlqmc_hpc.model import Maps
from mlqmc_hpc.report.pictures import BLUE, Picture, literal

_KNOWN = {
    "log_k": ("log k: one sample", "viridis"),
    "pressure": ("Pressure: one sample", "Blues"),
    "pressure_mean": ("Pressure: mean", "Blues"),
    "pressure_std": ("Pressure: standard deviation", "Oranges"),
    "log_k_mean": ("log k: mean", "viridis"),
    "log_k_std": ("log k: standard deviation", "Oranges"),
}
_PUMPED = ("v", "#e4002b", "Triangles")
_MARKERS = (("o", "white", "Circles"), ("s", "yellow", "Squares"), ("D", "#56b4e9", "Diamonds"))
_PLANES = ((0, 1), (0, 2), (1, 2))
_MOST_STRETCH = 3  # a longer domain is not drawn to scale


def map_picture(maps: Maps, caption: str) -> Picture:
    for name, (_, _, shapes) in _markers(maps).items():
        caption += f" {shapes} mark the {name}."
    if len(maps.size) < 3:
        height = 1 + 3.2 * _shape(maps, (0, 1)) if len(maps.size) == 2 else 3
        return Picture(caption, [partial(draw_map, maps, name, (0, 1)) for name in maps.values], 2, min(height, 4.4))
    caption += (
        " The slices pass through the middle of the domain"
        + ", and the marks are projected onto them" * bool(maps.markers)
        + "."
    )
    return Picture(caption, [partial(draw_map, maps, name, plane) for name in maps.values for plane in _PLANES], 3, 2.3)


def draw_map(maps: Maps, name: str, plane: tuple[int, int], axes: Axes) -> None:
    title, colours = _KNOWN.get(name, (literal(name), "viridis"))
    values = np.ma.masked_invalid(maps.values[name])
    if values.ndim == 1:
        axes.stairs(values, maps.origin[0] + np.linspace(0, maps.size[0], len(values) + 1), baseline=None, color=BLUE)
        axes.set(title=title, xlabel="x")
        return
    low, high = _limits(values, from_zero=name.endswith("_std"))  # one scale for all the slices
    if values.ndim == 3:
        across = 3 - sum(plane)
        middle = values.shape[across] // 2
        at = maps.origin[across] + (middle + 0.5) * maps.size[across] / values.shape[across]
        values, title = (
            values.take(middle, across),
            f"{title}\n" * (plane == _PLANES[0]) + f"{'xyz'[across]} = {at:.7g}",
        )
    left, right, bottom, top = (maps.origin[axis] + end * maps.size[axis] for axis in plane for end in (0, 1))
    box = (left, right, bottom, top)
    place: dict[str, Any] = {"origin": "lower", "extent": box}
    image = axes.imshow(values.T, colours, aspect="auto", interpolation="nearest", vmin=low, vmax=high, **place)
    heads = [head for head in np.linspace(low, high, 13) if values.min() < head < values.max()]
    if name in ("pressure", "pressure_mean") and min(values.shape) > 1 and heads:
        axes.contour(values.T, heads, colors="#1c2530", linewidths=0.4, linestyles="solid", **place)
    for group, (marker, colour, _) in _markers(maps).items():
        points = np.reshape(maps.markers[group], (-1, len(maps.size)))[:, plane]
        area = np.clip(1500 / len(points), 2, 36 if marker == "v" else 20)
        axes.scatter(points[:, 0], points[:, 1], s=area, c=colour, marker=marker, edgecolors="black", linewidths=0.5)
    if len(maps.size) == 2 or plane == _PLANES[-1]:
        bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
        bar.ax.ticklabel_format(useOffset=False)
    axes.set(title=title, xlabel="xyz"[plane[0]], ylabel="xyz"[plane[1]], xlim=box[:2], ylim=box[2:])
    axes.set_box_aspect(_shape(maps, plane) if len(maps.size) == 2 else 0.6)
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def _limits(values: Any, from_zero: bool) -> tuple[float, float]:
    """A map that is constant but for round-off gets one colour."""
    low, high = (0.0 if from_zero else float(values.min()), float(values.max())) if values.count() else (0.0, 0.0)
    margin = 0 if high - low > 1e-12 * abs(high) else abs(high) / 10 or 1
    return low - margin * (not from_zero), high + margin


def _shape(maps: Maps, plane: tuple[int, int]) -> float:
    return float(np.clip(maps.size[plane[1]] / maps.size[plane[0]], 1 / _MOST_STRETCH, _MOST_STRETCH))


def _markers(maps: Maps) -> dict[str, tuple[str, str, str]]:
    names = [name for name, points in maps.markers.items() if len(points) and len(maps.size) > 1]
    return {name: _PUMPED if name == "wells" else own for name, own in zip(names, itertools.cycle(_MARKERS))}
