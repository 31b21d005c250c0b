"""A map's k on the faces of a grid, by what the map does to the flow.

A face conducts what flows through the map's own cells between the two centres beside it: a local flow problem. The
problem reaches half a cell further across the flow, so that a channel that crosses the box at a slant still counts.
On a grid that is the map's own, or a refinement of it, this is the usual harmonic mean.

A row of cells that straddled a sharp edge would join its two sides, and a staircase of barriers would leak at every
corner however fine the grid. So a cell's side moves onto a sharp edge that lies between its centre and the next.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask, along
from mlqmc_hpc.volumes.ground import Ground
from mlqmc_hpc.volumes.ground_parts import Parts, parts_of
from mlqmc_hpc.volumes.upscaling_flows import face_flows, in_blocks
from mlqmc_hpc.volumes.upscaling_pieces import Pieces, beside_faces, cut_into_pieces, nearest, on_axis, over_boxes

# Multiplications that the local problems of one grid may take, in all and for each cell of the map.
_WORK, _WORK_PER_CELL = 2e9, 100


@dataclass(frozen=True, eq=False)
class Upscaled:
    """k on a grid's faces, with n + 1 along their own axis and 0 where closed. `active` is None if all cells are.

    `bounds` are the cells' sides along each axis, some of which have moved.
    """

    ground: Ground
    bounds: list[Array]
    faces: tuple[Array, ...]
    active: Mask | None

    @cached_property
    def shares(self) -> Array | None:
        """The active ground in each cell, in units of a cell's volume; None if that is 1 in all of them."""
        moved = any(np.ptp(np.diff(own)) > 1e-6 * own[1] for own in self.bounds)
        if self.active is None and self.ground.active.all() and not moved:
            return None
        shares = self._summed(self.ground.active.astype(float), range(self.ground.ndim))
        return shares if self.active is None else shares * self.active

    def open_shares(self, axis: int, high: int) -> Array:
        """The same for the area of each cell's face on a side of the domain."""
        end = along(axis, slice(-1, None) if high else slice(1))
        others = (other for other in range(self.ground.ndim) if other != axis)
        shares = self._summed(self.ground.active[end].astype(float), others)
        return shares if self.active is None else shares * self.active[end]

    @cached_property
    def log_k(self) -> Array:
        """The mean of log k along x over the active part of each cell, to draw; 0 where there is none."""
        k, axes = self.ground.k[0], range(self.ground.ndim)
        volumes = self._summed((k > 0).astype(float), axes)
        return self._summed(np.log(np.where(k > 0, k, 1.0)), axes) / np.where(volumes > 0, volumes, 1.0)

    def _summed(self, values: Array, axes: Iterable[int]) -> Array:
        for axis in axes:
            values = _box_sums(values, axis, self.ground.edges[axis], self.bounds[axis])
        return values


class Upscaler:
    """`anchors` are the sides with a fixed head. Every active cell of the ground must be joined to one, if any."""

    def __init__(self, ground: Ground, anchors: Collection[int]) -> None:
        self.ground, self._anchors = ground, anchors
        self._blocked: dict[tuple[tuple[int, ...], ...], Ground] = {}

    def upscale(self, cells: tuple[int, ...]) -> Upscaled:
        ground = self.ground
        sizes = [float(edges[-1]) for edges in ground.edges]
        centres = [(np.arange(count) + 0.5) * size / count for count, size in zip(cells, sizes, strict=True)]
        bounds = [_bounds(*each) for each in zip(centres, sizes, ground.sharp_edges, strict=True)]
        volume = math.prod(sizes) / math.prod(cells)
        affordable = self._affordable(bounds)
        faces = []
        for axis, (count, size) in enumerate(zip(cells, sizes, strict=True)):
            flows = face_flows(affordable, axis, centres[axis], bounds)
            distances = np.diff(np.concatenate([[0.0], centres[axis], [size]]))
            faces.append(flows * on_axis(distances * size / count / volume, axis, ground.ndim))
        active = self._connect(faces, bounds) if ground.has_seals else None
        return Upscaled(ground, bounds, tuple(faces), None if active is None or active.all() else active)

    def _affordable(self, bounds: list[Array]) -> Ground:
        """The ground, with its cells joined into blocks in stages until the local problems are small enough."""
        ground = self.ground
        stages: tuple[tuple[int, ...], ...] = ()
        budget = max(_WORK, _WORK_PER_CELL * math.prod(ground.cells))
        while True:
            per_box = [_most_between(edges, own) for edges, own in zip(ground.edges, bounds, strict=True)]
            band = max(per_box) if ground.ndim == 2 else 2 * math.prod(sorted(per_box)[1:])
            pieces = math.prod(count + len(own) for count, own in zip(ground.cells, bounds, strict=True))
            work = 2 ** (ground.ndim - 1) * pieces * band**2
            if work <= budget or max(per_box) <= 4:
                return ground
            factor = 4 if max(per_box) >= 16 and work > 2 ** (3 * ground.ndim - 2) * budget else 2
            stages = (*stages, tuple(factor if 2 * count > max(per_box) else 1 for count in per_box))
            if stages not in self._blocked:
                self._blocked[stages] = in_blocks(ground, stages[-1])
            ground = self._blocked[stages]

    def _connect(self, faces: list[Array], bounds: list[Array]) -> Mask:
        """The active cells. The faces are changed, so that these cells are joined as in the map and no others are.

        A local problem finds no way through a box in which a narrow passage turns back. Where that would cut the grid
        apart, the face conducts by its open area instead.
        """
        ground = self.ground
        pieces = [cut_into_pieces(edges, own) for edges, own in zip(ground.edges, bounds, strict=True)]
        active = ground.active
        for axis in range(ground.ndim):
            active = over_boxes(np.logical_or, active, axis, pieces[axis], bounds[axis])
        parts, anchored = self._anchored(faces, active)
        # Several parts of the map may share a cell, so only a map of one part shows that the grid should have one too.
        whole = self._is_whole
        if (anchored == active).all() and not (whole and (np.ptp(parts.labels[active]) or self._lost_sides(parts))):
            return active
        for axis, own in enumerate(faces):
            below, above = beside_faces(parts.labels, axis)
            needed = ~np.logical_and(*beside_faces(anchored, axis)) | (whole & (below != above))
            for high in (0, 1):
                needed[along(axis, -high)] |= 2 * axis + high in self._lost_sides(parts)
            np.copyto(own, _by_open_area(ground, axis, pieces, bounds), where=needed & (own == 0))
        _, anchored = self._anchored(faces, active)
        _close_outside(faces, anchored)
        return anchored

    def _anchored(self, faces: list[Array], active: Mask) -> tuple[Parts, Mask]:
        _close_outside(faces, active)
        parts = parts_of([own > 0 for own in faces])
        return parts, active & parts.cells_of(parts.reaching(self._anchors) if self._anchors else parts.largest(active))

    def _lost_sides(self, parts: Parts) -> list[int]:
        return [side for side, own in enumerate(parts.at_side) if len(self.ground.parts.at_side[side]) and not len(own)]

    @cached_property
    def _is_whole(self) -> bool:
        return not np.ptp(self.ground.parts.labels[self.ground.active])


def _close_outside(faces: list[Array], active: Mask) -> None:
    for axis, own in enumerate(faces):
        own *= np.logical_and(*beside_faces(active, axis))


def _box_sums(values: Array, axis: int, edges: Array, bounds: Array) -> Array:
    """Values on the map's cells, integrated along an axis over each box, in units of a grid cell's width."""
    pieces = cut_into_pieces(edges, bounds)
    return over_boxes(np.add, values, axis, pieces, bounds, np.diff(pieces.cuts) * (len(bounds) - 1) / bounds[-1])


def _bounds(centres: Array, size: float, sharp: Array) -> Array:
    """The sides of the cells along an axis, each moved to the nearest sharp edge if that lies between two centres."""
    bounds = np.linspace(0, size, len(centres) + 1)
    if len(sharp):
        edges = sharp[nearest(sharp, bounds[1:-1])]
        between = abs(edges - bounds[1:-1]) < (0.5 - 1e-6) * size / len(centres)
        bounds[1:-1][between] = edges[between]
    return bounds


def _by_open_area(ground: Ground, axis: int, pieces: list[Pieces], bounds: list[Array]) -> Array:
    """k of each face of an axis, as the mean over its area of the harmonic mean of the map on its two sides."""
    own = pieces[axis]
    cuts = own.index(bounds[axis])
    below, above = np.maximum(cuts - 1, 0), np.minimum(cuts, len(own.cells) - 1)
    with np.errstate(divide="ignore"):
        resistance = sum(0.5 / ground.k[axis].take(own.cells[side], axis) for side in (below, above))
    if (skin := ground.skins[axis]) is not None:
        on_face = on_axis(own.ends_cell[below] & (cuts > 0), axis, ground.ndim)
        resistance += np.where(on_face, skin.take(own.cells[below], axis), 0) * (len(cuts) - 1) / bounds[axis][-1]
    k = 1 / np.asarray(resistance)
    for other, sides in enumerate(bounds):
        if other != axis:
            k = _box_sums(k, other, ground.edges[other], sides)
    return k


def _most_between(edges: Array, bounds: Array) -> int:
    return int(np.diff(np.searchsorted(edges, bounds)).max())
