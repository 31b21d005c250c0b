"""A grid seen from above: polygons in the grid's own coordinates, and where those lie in the world."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Plan:
    """A place is one polygon. Its `edges` [edge, 2] run from vertex to vertex, and `owners` gives each edge's place.

    `rotation` is anticlockwise about `origin`, in radians.
    """

    centres: Array
    vertices: Array
    edges: Indices
    owners: Indices
    origin: tuple[float, float]
    rotation: float

    def __len__(self) -> int:
        return len(self.centres)

    def to_world(self, points: Array) -> Array:
        return points @ turning(self.rotation).T + self.origin

    def from_world(self, points: Array) -> Array:
        return (points - self.origin) @ turning(self.rotation)

    def extent(self) -> tuple[Array, Array]:
        """The lower and upper corners of the box around the grid, in the world."""
        corners = self.to_world(self.vertices[self.edges[:, 0]])
        return corners.min(axis=0), corners.max(axis=0)

    def areas(self) -> Array:
        start, stop = (self.vertices[self.edges[:, end]] - self.centres[self.owners] for end in (0, 1))
        return np.abs(np.bincount(self.owners, _cross(start, stop))) / 2

    def faces(self) -> tuple[Indices, Array, Array, Array]:
        """The pairs of places that share an edge, their distances to it, its length, and its normal's direction."""
        keys = self.edges.min(axis=1) * len(self.vertices) + self.edges.max(axis=1)
        order = np.argsort(keys, kind="stable")
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
        pairs = np.column_stack([self.owners[order[shared]], self.owners[order[shared + 1]]])
        start, stop = self.vertices[self.edges[order[shared]].T]
        lengths = np.hypot(*(stop - start).T)
        # Two places may share several edges in a line, which make one face.
        pairs, first, face = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
        start, along = start[first], (stop - start)[first] / lengths[first, None]
        distances = np.column_stack([np.abs(_cross(along, self.centres[ends] - start)) for ends in pairs.T])
        return pairs, distances, np.bincount(face.ravel(), lengths).astype(float), np.arctan2(along[:, 0], -along[:, 1])

    def holding(self, x: float, y: float) -> Indices:
        """The places that hold a point of the world, in themselves or on their edges."""
        point = self.from_world(np.array([x, y], dtype=float))
        low, high, slack = self._boxes
        near = np.flatnonzero((low[0] <= point[0]) & (point[0] <= high[0]))
        near = near[(low[1, near] <= point[1]) & (point[1] <= high[1, near])]
        return np.array([place for place in near if self._holds(place, point, slack)], np.int64)

    @cached_property
    def _starts(self) -> Indices:
        return np.searchsorted(self.owners, np.arange(len(self) + 1))

    @cached_property
    def _boxes(self) -> tuple[Array, Array, float]:
        corners = self.vertices[self.edges[:, 0]]
        slack = 1e-9 * float(np.ptp(corners, axis=0).max())
        low, high = (limit.reduceat(corners, self._starts[:-1]).T.copy() for limit in (np.minimum, np.maximum))
        return low - slack, high + slack, slack

    def _holds(self, place: int, point: Array, slack: float) -> bool:
        start, stop = self.vertices[self.edges[self._starts[place] : self._starts[place + 1]].T] - point
        lengths = [np.hypot(*vector.T) for vector in (start, stop, stop - start)]
        on_edge = (np.abs(_cross(start, stop)) <= slack * lengths[2]) & (lengths[0] + lengths[1] <= lengths[2] + slack)
        winding = np.arctan2(_cross(start, stop), (start * stop).sum(axis=1)).sum()
        return bool(on_edge.any() or abs(winding) > math.pi)


def turning(angle: float) -> Array:
    """The matrix that turns a column vector anticlockwise."""
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


def _cross(left: Array, right: Array) -> Array:
    return left[:, 0] * right[:, 1] - left[:, 1] * right[:, 0]


def rectangles(column_widths: Array, row_widths: Array, origin: tuple[float, float], rotation: float) -> Plan:
    """The plan of a DIS grid, whose first row is the northern one."""
    x, y = np.append(0, np.cumsum(column_widths)), np.append(np.cumsum(row_widths[::-1])[::-1], 0)
    vertices = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    north_west = np.arange(len(vertices)).reshape(len(y), len(x))[:-1, :-1].reshape(-1, 1)
    rings = north_west + np.array([0, 1, len(x) + 1, len(x)])
    edges = np.stack([rings, np.roll(rings, -1, axis=1)], axis=-1).reshape(-1, 2)
    centres = (vertices[rings[:, 0]] + vertices[rings[:, 2]]) / 2
    return Plan(centres, vertices, edges, np.repeat(np.arange(len(rings)), 4), origin, rotation)


def polygons(
    vertices: Array, rings: list[list[int]], centres: Array, origin: tuple[float, float], rotation: float
) -> Plan:
    edges = np.array([edge for ring in rings for edge in zip(ring, ring[1:] + ring[:1], strict=True)])
    owners = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
    real = edges[:, 0] != edges[:, 1]  # a ring may repeat its first vertex
    return Plan(centres, vertices, edges[real], owners[real], origin, rotation)
