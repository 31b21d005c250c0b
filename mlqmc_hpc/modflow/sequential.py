"""A Gaussian field of variance 1 on any points of a plane.

Up to `ALL_EXACT` points it comes from the principal modes of their covariance matrix, and is exact. Of more points,
an even spread is drawn in that way. The rest follow from coarse to fine, each given its nearest neighbours among those
before it (sequential Gaussian simulation, or Vecchia's approximation). That needs no regular grid.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc._support.compiled import kernel
from mlqmc_hpc.fields.covariance import correlation, correlation_matrix
from mlqmc_hpc.fields.linear import principal_modes

ALL_EXACT, _SPREAD = 2200, 1000
_NEIGHBOUR_ENTRIES = 8_000_000  # more neighbours are more exact, as far as this allows
_JITTER = 1e-7


@dataclass(frozen=True, eq=False)
class PlaneField:
    """Values are in the order in which they are drawn, and point i is number `ranks[i]` there.

    `importance` falls with each normal's share of the variance. `error` is the largest error found in a correlation.
    """

    ranks: Indices
    modes: Any
    neighbours: Any
    weights: Any
    deviations: Any
    importance: Array
    error: float = 0.0

    @property
    def dimension(self) -> int:
        return self.modes.shape[1] + len(self.deviations)

    @property
    def cost(self) -> float:
        """In units of 100 ns."""
        return 4e-4 * self.modes.size + 4e-3 * self.weights.size + 0.1 * self.dimension

    def draw(self, normals: Any) -> Any:
        """[point, column] from normals [dimension, column], in single precision."""
        spread, rank = self.modes.shape
        values = np.empty((len(self.ranks), normals.shape[1]), np.float32)
        np.matmul(self.modes, normals[:rank], out=values[:spread])
        if len(self.deviations):
            np.multiply(normals[rank:], self.deviations[:, None], out=values[spread:])
            _add_neighbours(self.neighbours, self.weights, values)
        return values

    def covariance_times(self, points: Indices, columns: Any) -> Any:
        """The covariance of all points with some, as they are drawn, times `columns` [some point, column]."""
        spread = len(self.modes)
        values = np.zeros((len(self.ranks), columns.shape[1]), np.float32)
        np.add.at(values, points, columns)
        if len(self.deviations):
            _pass_to_neighbours(self.neighbours, self.weights, values)
        return self.draw(np.vstack([self.modes.T @ values[:spread], values[spread:] * self.deviations[:, None]]))


def plane_field(nu: float, points: Array) -> PlaneField:
    """`points` are distinct, and in correlation lengths."""
    is_small = len(points) <= ALL_EXACT
    order = np.arange(len(points)) if is_small else _coarse_to_fine(points)
    points, spread = points[order], len(points) if is_small else _SPREAD
    variances, vectors = principal_modes(correlation_matrix(nu, points[:spread], points[:spread]))
    modes = (vectors * np.sqrt(variances)).astype(np.float32)
    neighbours, weights, deviations = _conditionals(nu, points, spread)
    importance = np.append(variances, variances[-1] * np.linspace(0.9, 0.1, len(deviations)))
    field = PlaneField(np.argsort(order), modes, neighbours, weights, deviations, importance)
    if is_small:
        return field
    probes = np.linspace(0, len(points) - 1, 32).astype(np.int64)
    errors = field.covariance_times(probes, np.eye(len(probes))) - correlation_matrix(nu, points, points[probes])
    return replace(field, error=float(np.abs(errors).max()))


def _coarse_to_fine(points: Array) -> Indices:
    """Boxes are halved again and again, and each box that has no point yet gives the one nearest its middle."""
    shifted = points - points.min(axis=0)
    size, taken, order = float(shifted.max()) * 1.001, np.zeros(len(points), bool), []
    random = np.random.default_rng(0)
    for _ in range(30):
        corners, offsets = np.divmod(shifted / size, 1)
        boxes = corners.astype(np.int64) @ [1 << 31, 1]
        free = np.flatnonzero(~np.isin(boxes, boxes[taken]))
        free = free[np.argsort(np.hypot(*(offsets[free] - 0.5).T), kind="stable")]
        order.append(random.permutation(free[np.unique(boxes[free], return_index=True)[1]]))
        taken[order[-1]], size = True, size / 2
        if taken.all():
            break
    return np.concatenate([*order, np.flatnonzero(~taken)])


def _conditionals(nu: float, points: Array, spread: int) -> tuple[Any, Any, Any]:
    """Each later point's neighbours, their kriging weights, and the standard deviation that they leave."""
    rest = len(points) - spread
    count = int(np.clip(_NEIGHBOUR_ENTRIES // (4 * max(rest, 1)), 30, 60))
    neighbours, weights = np.zeros((rest, count), np.int32), np.zeros((rest, count), np.float32)
    deviations, start = np.zeros(rest, np.float32), spread
    while start < len(points):
        from scipy.spatial import KDTree

        stop = min(len(points), start + start // 4)
        tree = KDTree(points[:stop])
        for first in range(start, stop, 200):
            own = np.arange(first, min(first + 200, stop))
            near = tree.query(points[own], 2 * count)[1]
            earlier = np.argsort(near >= own[:, None], axis=1, kind="stable")[:, :count]
            near = np.take_along_axis(near, earlier, axis=1)
            neighbours[own - spread] = np.where(near < own[:, None], near, 0)
            weights[own - spread], deviations[own - spread] = _kriged(nu, points, own, near)
        start = stop
    return neighbours, weights, deviations


def _kriged(nu: float, points: Array, own: Indices, near: Indices) -> tuple[Array, Array]:
    x, y = np.moveaxis(points[near] - points[own, None], 2, 0)
    usable = near < own[:, None]
    matrix = correlation(nu, np.sqrt((x[:, :, None] - x[:, None]) ** 2 + (y[:, :, None] - y[:, None]) ** 2))
    if not usable.all():
        matrix *= usable[:, :, None] & usable[:, None]
    cross = correlation(nu, np.hypot(x, y)) * usable
    weights = np.linalg.solve(matrix + _JITTER * np.eye(near.shape[1]), cross[..., None])[..., 0]
    return weights, np.sqrt(np.maximum(1 - (weights * cross).sum(axis=1), 0))


@kernel()
def _add_neighbours(neighbours: Any, weights: Any, values: Any) -> None:
    spread = len(values) - len(weights)
    for point in range(len(weights)):
        own = values[spread + point]
        for index in range(weights.shape[1]):
            weight, other = weights[point, index], values[neighbours[point, index]]
            for column in range(len(own)):
                own[column] += weight * other[column]


@kernel()
def _pass_to_neighbours(neighbours: Any, weights: Any, values: Any) -> None:
    """The transpose of `_add_neighbours`."""
    spread = len(values) - len(weights)
    for point in range(len(weights) - 1, -1, -1):
        own = values[spread + point]
        for index in range(weights.shape[1]):
            weight, other = weights[point, index], values[neighbours[point, index]]
            for column in range(len(own)):
                other[column] += weight * own[column]
