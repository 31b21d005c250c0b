"""Where the cells of a model's maps lie in the world, and the same maps on an even grid."""

import math
from dataclasses import replace

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.model import Maps

_MOST_PIXELS = 2048  # along one side


def edges_along(maps: Maps, axis: int, cells: int) -> Array:
    """The cells' edges, from 0 to the size."""
    return np.linspace(0, maps.size[axis], cells + 1) if maps.edges is None else maps.edges[axis]


def to_world(maps: Maps, x: Array, y: Array) -> tuple[Array, Array]:
    """From distances along the grid's own axes."""
    cosine, sine = math.cos(math.radians(maps.angle)), math.sin(math.radians(maps.angle))
    return maps.origin[0] + cosine * x - sine * y, maps.origin[1] + sine * x + cosine * y


def extent(maps: Maps) -> tuple[Array, Array]:
    """The south-west and the north-east corner of the plan."""
    corners = np.array(to_world(maps, maps.size[0] * np.array([0, 1, 0, 1]), maps.size[1] * np.array([0, 0, 1, 1])))
    return corners.min(axis=1), corners.max(axis=1)


def by_layer(maps: Maps) -> Maps:
    """A plan of each layer under a name of its own. Layers are counted from the top, as in MODFLOW."""
    if not maps.layered and len(maps.size) < 3:
        return maps
    values = {
        f"{name} layer {number}": layer
        for name, own in maps.values.items()
        for number, layer in enumerate(np.moveaxis(own, -1, 0)[:: 1 if maps.layered else -1], 1)
    }
    markers = {
        name: np.reshape(points, (len(points), -1))[:, :2] for name, points in maps.markers.items() if len(points)
    }
    return replace(maps, origin=maps.origin[:2], size=maps.size[:2], values=values, markers=markers, layered=False)


def is_even(maps: Maps) -> bool:
    return maps.edges is None and maps.polygons is None


def on_even_grid(plan: Maps) -> Maps:
    """Square pixels with north up, as fine as the smallest cell, each with the value of the cell at its centre."""
    low, high = extent(plan)
    shape = next(iter(plan.values.values())).shape
    if plan.polygons is None:
        smallest = min(np.diff(edges_along(plan, axis, cells)).min() for axis, cells in enumerate(shape))
    else:
        smallest = np.ptp(plan.polygons, axis=1).min()
    pixel = max(smallest / (2 if plan.angle else 1), (high - low).max() / _MOST_PIXELS)
    counts = np.ceil((high - low) / pixel - 1e-6).astype(int)
    x, y = np.meshgrid(
        *(start + pixel * (np.arange(n) + 0.5) for start, n in zip(low, counts, strict=True)), indexing="ij"
    )
    cells = _in_rows_and_columns(plan, shape, x, y) if plan.polygons is None else _in_polygons(plan.polygons, x, y)
    values = {name: np.append(own.ravel(), np.nan)[cells] for name, own in plan.values.items()}
    origin, size = tuple(low.tolist()), tuple((pixel * counts).tolist())
    return replace(plan, origin=origin, size=size, values=values, edges=None, angle=0.0, polygons=None)


def _in_rows_and_columns(plan: Maps, shape: tuple[int, ...], x: Array, y: Array) -> Indices:
    """The flat index of the cell at each point, and −1 outside."""
    back = replace(plan, origin=(0.0, 0.0), angle=-plan.angle)
    along = to_world(back, x - plan.origin[0], y - plan.origin[1])
    i, j = (np.searchsorted(edges_along(plan, axis, shape[axis]), along[axis], "right") - 1 for axis in (0, 1))
    return np.where((i >= 0) & (i < shape[0]) & (j >= 0) & (j < shape[1]), i * shape[1] + j, -1)


def _in_polygons(polygons: Array, x: Array, y: Array) -> Indices:
    from matplotlib.path import Path

    cells, points = np.full(x.shape, -1), np.stack([x, y], axis=-1)
    for number, corners in enumerate(polygons):
        ends = zip((x[:, 0], y[0]), corners.min(axis=0), corners.max(axis=0), strict=True)
        box = tuple(
            slice(np.searchsorted(centres, low), np.searchsorted(centres, high, "right")) for centres, low, high in ends
        )
        # A point on an edge belongs to the cell whose corners are moved outwards by a hair.
        widened = corners + 1e-9 * (corners - corners.mean(axis=0))
        cells[box][Path(widened).contains_points(points[box].reshape(-1, 2)).reshape(cells[box].shape)] = number
    return cells
