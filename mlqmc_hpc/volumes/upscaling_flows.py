"""Local flow problems on a map's own cells."""

import math

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices, along
from mlqmc_hpc.volumes.ground import Ground
from mlqmc_hpc.volumes.upscaling_pieces import Pieces, cut_into_pieces, on_axis, over_boxes


def face_flows(ground: Ground, axis: int, centres: Array, bounds: list[Array]) -> Array:
    """The flow between the centres beside each face of an axis, under a drop in head of 1."""
    places = [np.append(own, centres) if other == axis else own for other, own in enumerate(bounds)]
    pieces = [cut_into_pieces(edges, own) for edges, own in zip(ground.edges, places, strict=True)]
    planes = on_axis(pieces[axis].index(centres), axis, ground.ndim)
    if not ground.k[axis].all():
        planes = _conducting_planes(ground, axis, pieces, bounds, planes.ravel())
    ends = [np.full_like(planes[along(axis, slice(1))], cut) for cut in (0, len(pieces[axis].cells))]
    rows = [_rows(own, sides, margins=True) for own, sides in zip(pieces, bounds, strict=True)]
    return _local_flows(ground, axis, pieces, np.concatenate([ends[0], planes, ends[1]], axis), rows)


def in_blocks(ground: Ground, factors: tuple[int, ...]) -> Ground:
    """A coarser ground. Each block of cells conducts along each axis what its own local problem lets through."""
    edges = tuple(np.append(own[:-1:factor], own[-1]) for own, factor in zip(ground.edges, factors, strict=True))
    pieces = [cut_into_pieces(fine, coarse) for fine, coarse in zip(ground.edges, edges, strict=True)]
    rows = [_rows(own, sides, margins=False) for own, sides in zip(pieces, edges, strict=True)]
    widths = [on_axis(np.diff(own), axis, ground.ndim) for axis, own in enumerate(edges)]
    ks = []
    for axis in range(ground.ndim):
        planes = on_axis(pieces[axis].index(edges[axis]), axis, ground.ndim)
        ks.append(_local_flows(ground, axis, pieces, planes, rows) * widths[axis] ** 2 / math.prod(widths))
    return Ground(edges, tuple(ks), (None,) * ground.ndim)


def _conducting_planes(
    ground: Ground, axis: int, pieces: list[Pieces], bounds: list[Array], centres: Indices
) -> Indices:
    """The cut at which each cell's head is fixed: its centre, or the nearest that touches ground that conducts."""
    conducts = ground.k[axis] > 0
    for other in range(ground.ndim):
        if other != axis:
            conducts = over_boxes(np.logical_or, conducts, other, pieces[other], bounds[other])
    own, sides = pieces[axis], pieces[axis].index(bounds[axis])
    conducts = np.moveaxis(conducts.take(own.cells, axis), axis, -1)
    count = len(own.cells)
    numbers = np.arange(count, dtype=np.int32)
    above = np.minimum.accumulate(np.where(conducts, numbers, count)[..., ::-1], axis=-1)[..., ::-1][..., centres]
    below = np.maximum.accumulate(np.where(conducts, numbers + 1, 0), axis=-1)[..., centres - 1]
    up = np.where(above < sides[1:], own.cuts[above] - own.cuts[centres], np.inf)
    down = np.where(below > sides[:-1], own.cuts[centres] - own.cuts[below], np.inf)
    planes = np.where(up < down, above, np.where(np.isfinite(down), below, centres))
    return np.moveaxis(planes, -1, axis).astype(np.int64)


def _rows(pieces: Pieces, bounds: Array, margins: bool) -> Indices:
    """For each box the first piece of its margin, its own first piece, and the two ends likewise."""
    cuts = pieces.index(bounds)
    first, end = cuts[:-1], cuts[1:]
    # A box of one piece is as fine as the map, and needs no margin.
    reach = np.diff(bounds) * (0.5 + 1e-6) * (margins & (end - first > 1))
    lower = np.searchsorted(pieces.cuts, pieces.cuts[first] - reach)
    upper = np.searchsorted(pieces.cuts, pieces.cuts[end] + reach, side="right") - 1
    return np.column_stack([lower, first, end, upper])


def _local_flows(ground: Ground, axis: int, pieces: list[Pieces], planes: Indices, rows: list[Indices]) -> Array:
    """Run the kernel, which wants the axis of the flow first, and always three axes."""
    from mlqmc_hpc.volumes.upscaling_kernels import local_flows

    # The axis with the most pieces to a box goes last, which keeps the band narrow.
    across = sorted(set(range(ground.ndim)) - {axis}, key=lambda other: np.ptp(rows[other], axis=1).max())
    order = [axis, *across]
    spare = 3 - ground.ndim
    no_skin = np.zeros(0)
    skins = [no_skin if (skin := ground.skins[own]) is None else skin.ravel() for own in order] + [no_skin] * spare
    k = [ground.k[own].ravel() for own in order + [axis] * spare]
    offsets = [pieces[own].cells * math.prod(ground.cells[own + 1 :]) for own in order]
    widths = [np.diff(pieces[own].cuts) for own in order] + [np.ones(1)] * spare
    skinned = [(pieces[own].ends_cell & (ground.skins[own] is not None)).astype(np.int64) for own in order]
    nothing = [np.zeros(1, dtype=np.int64)] * spare
    boxes = [rows[own] for own in across] + [np.array([[0, 0, 1, 1]])] * spare
    planes = np.array(planes.transpose(order)[(..., *[None] * spare)], order="C")
    out = np.empty((len(planes) - 1, len(boxes[0]), len(boxes[1])))
    local_flows(
        tuple(k), tuple(skins), (*offsets, *nothing), tuple(widths), (*skinned, *nothing), planes, tuple(boxes), out
    )
    return np.ascontiguousarray(out.reshape(out.shape[: ground.ndim]).transpose(np.argsort(order)))
