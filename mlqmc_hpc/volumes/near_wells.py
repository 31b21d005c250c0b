"""Heads at distances from a well that the grid does not resolve.

To the grid's head we add what it would miss if k were uniform (`green`), divided by the k of the cells around the well.
Where the medium has k on rings around the well, each ring's part of the head is divided by that ring's own k instead.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices, Mask
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.volumes.green import Heads, Pairs, Spots, unit_heads
from mlqmc_hpc.volumes.inlets import Inlets
from mlqmc_hpc.volumes.medium import Medium
from mlqmc_hpc.volumes.problem import Problem
from mlqmc_hpc.volumes.scheme import Scheme
from mlqmc_hpc.volumes.stencils import Stencils

# In cells. The missed head falls with the square of the distance, and fades out between these two, so that the
# corrections from level to level stay regular.
_FULL_REACH, _REACH = 3.0, 6.0
_OUTER_RING = 0.7  # in cells: the distance from a well on a corner to the centres around it
SCREEN_RINGS = 3  # the outer rings of a screen share a mean in each layer, and so do all the others
_BLOCK = 256  # inlets that are worked on together


def rings_name(well: int) -> str:
    """Among a medium's extras: k [layer, ring, sample], from the outermost ring in. The last serves the rest."""
    return f"source.wells.{well}.rings"


def stretching(problem: Problem) -> Array:
    """By axis, what distances are multiplied by to make k isotropic."""
    return np.array([1.0, 1.0, problem.vertical_ratio**-0.5][: problem.grid.ndim])


def outer_ring(problem: Problem, grid: Grid, vertical: bool) -> float:
    """The stretched radius of the outermost ring around a point, or around a vertical well."""
    return _OUTER_RING * float((stretching(problem) * grid.spacing)[: 2 if vertical else None].max())


@dataclass(frozen=True, eq=False)
class LocalK:
    """The horizontal k around some points: a mean over the open faces of their cells, by the stencils' shares.

    `faces` and `weights` are [point, face] by axis. `conductivity` [point, axis] is k along each axis over that k.
    """

    faces: tuple[Indices, ...]
    weights: tuple[Array, ...]
    conductivity: Array

    def __call__(self, medium: Medium) -> Array:
        """[point, sample]"""
        terms = zip(self.weights, medium.faces, self.faces, strict=True)
        parts = [np.einsum("pf,pfs->ps", weights, k.reshape(-1, medium.samples)[own]) for weights, k, own in terms]
        return np.sum(parts, axis=0)


def local_k(scheme: Scheme, stencils: Stencils, vertical: Mask) -> LocalK:
    """A `vertical` well draws on the horizontal faces alone."""
    structure, faces, weights, largest = scheme.structure, [], [], []
    for axis, scale in enumerate(structure.weights):
        sides = [[own + step * (other == axis) for other, own in enumerate(stencils.cells)] for step in (0, 1)]
        own = np.hstack([np.ravel_multi_index(tuple(side), scale.shape) for side in sides])
        scales = scale.ravel()[own]
        typical = scales if structure.typical is None else structure.typical[axis].ravel()[own]
        known_k = np.divide(typical, scales, out=np.zeros_like(scales), where=scales > 0)
        faces.append(own)
        weights.append(np.tile(stencils.shares, 2) * (known_k > 0))
        # The largest k along each axis shows a map's anisotropy. A mean would take an edge for anisotropy too.
        largest.append((known_k * (weights[-1] > 0)).max(axis=1))
    along = np.transpose(largest)
    along = np.where(along > 0, along, along.max(axis=1, keepdims=True))
    ratios = along / np.sqrt(along[:, :2].prod(axis=1, keepdims=True))
    if len(weights) == 3:
        weights[2] *= ~(vertical & (weights[0] + weights[1]).any(axis=1))[:, None]
    total = sum(own.sum(axis=1) for own in weights)
    scaled = tuple(own / (total * ratio)[:, None] for own, ratio in zip(weights, ratios.T, strict=True))
    return LocalK(tuple(faces), scaled, ratios / stretching(scheme.problem) ** 2)


@dataclass(frozen=True, eq=False)
class Resistances:
    """The head that the grid misses for a unit rate at each of some inlets.

    `missed` [inlet] and `by_ring` [inlet, ring] hold for a k of 1. `layers` are 0 for point wells, as in their rings.
    """

    inlets: Indices
    wells: Indices
    layers: Indices
    k: LocalK
    missed: Array
    by_ring: Array

    def __call__(self, medium: Medium, k: Array | None = None) -> Array:
        """[inlet, sample]. `k` takes the place of the k around the inlets."""
        k = self.k(medium) if k is None else k
        resistances = self.missed[:, None] / k
        for well in np.unique(self.wells).tolist():
            if (rings := medium.extras.get(rings_name(well))) is None:
                continue
            own = np.flatnonzero(self.wells == well)
            count = min(rings.shape[1], self.by_ring.shape[1])
            heads = np.add.reduceat(self.by_ring[own], np.arange(count), axis=1)
            resistances[own] += np.einsum("ir,irs->is", heads, 1 / rings[self.layers[own], :count] - 1 / k[own, None])
        return resistances


def own_resistances(scheme: Scheme, well: int) -> tuple[Resistances, Array, Array]:
    """From each inlet's cells to the wall of the well, such that the head and the rates are exact for a uniform k.

    Also that ground's conductivity by axis, and those rates for a head of 1.
    """
    numbers, radius = scheme.inlets.of(well), scheme.problem.wells[well].radius or 0.0
    inlets = scheme.inlets.take(numbers)
    k = local_k(scheme, inlets.stencils, inlets.lengths > 0)
    conductivity = _conductivity(scheme, well)
    pieces, owners = _pieces(scheme, inlets, radius * math.sqrt(conductivity[-1]))
    target, source = np.indices((len(owners), len(owners))).reshape(2, -1)
    alike = np.tile(conductivity, (len(target), 1)), np.full(len(target), radius)
    heads = _unit_heads(scheme, pieces.take(target), pieces.take(source), *alike)
    rates = np.linalg.solve(heads.true.reshape(len(owners), -1), np.ones(len(owners)))
    by_inlet = np.add.reduceat(rates, np.searchsorted(owners, np.arange(len(inlets))))
    weights = (rates / by_inlet[owners] ** 2)[target] * rates[source]
    return _summed(scheme, numbers, k, heads, weights, owners[target]), conductivity, by_inlet


def _conductivity(scheme: Scheme, well: int) -> Array:
    """By axis, that of the uniform ground which stands for all the layers of a well."""
    inlets = scheme.inlets.take(scheme.inlets.of(well))
    return np.exp(inlets.parts @ np.log(local_k(scheme, inlets.stencils, inlets.lengths > 0).conductivity))


def _pieces(scheme: Scheme, inlets: Inlets, scale: float) -> tuple[Spots, Indices]:
    """A well's inlets in pieces, and the inlet of each. The inflow crowds at the ends of a screen, within `scale`."""
    if not inlets.lengths[0]:
        return _spots(inlets), np.zeros(1, np.intp)
    grid, lows, highs = scheme.grid, *(inlets.centres[:, 2] + sign * inlets.lengths / 2 for sign in (-1, 1))
    half, cuts = (highs[-1] - lows[0]) / 2, []
    offsets = half / 2.5 ** np.arange(1, 4 + math.log(max(half / scale, 1), 2.5))
    for end, side, inwards in ((lows[0], grid.origin[2], 1), (highs[-1], grid.origin[2] + grid.size[2], -1)):
        cuts += list(end + inwards * offsets) if abs(end - side) > 1e-6 * half else []
    margin = 0.1 * offsets[-1]
    edges = [
        np.array([low, *sorted(cut for cut in cuts if low + margin < cut < high - margin), high])
        for low, high in zip(lows, highs, strict=True)
    ]
    owners = np.repeat(np.arange(len(edges)), [len(own) - 1 for own in edges])
    heights = np.concatenate([(own[1:] + own[:-1]) / 2 for own in edges])
    centres = np.column_stack([inlets.centres[owners, :2], heights])
    return Spots(centres, np.concatenate(list(map(np.diff, edges))), inlets.centres[owners]), owners


def near_resistances(scheme: Scheme, targets: Inlets, radius: float, own_well: int | None) -> Iterator[Resistances]:
    """From the inlets in reach to the mean head over the targets, which are a point or the wall of a well."""
    inlets = scheme.inlets
    offsets = inlets.centres - targets.centres[:, None]
    fading = fading_over(scheme, offsets) * (inlets.wells != own_well)
    # A point with no radius has no finite head in its own place, and is read there as the grid has it.
    gaps = abs(offsets)
    gaps[..., -1] = np.maximum(gaps[..., -1] - (inlets.lengths + targets.lengths[:, None]) / 2, 0)
    inside = np.linalg.norm(gaps, axis=2) <= max(radius, 1e-9 * min(scheme.grid.size))
    fading *= ~inside | (radius > 0)
    near = np.flatnonzero(fading.any(axis=0))
    for start in range(0, len(near), _BLOCK):
        numbers = near[start : start + _BLOCK]
        block = inlets.take(numbers)
        k = local_k(scheme, block.stencils, block.lengths > 0)
        target, source = np.nonzero(fading[:, numbers])
        pair = target, numbers[source]
        spots = _spots(targets).take(target), _spots(block).take(source)
        conductivity = k.conductivity.copy()
        for well in np.intersect1d(block.wells, scheme.problem.screened).tolist():
            conductivity[block.wells == well] = _conductivity(scheme, well)
        heads = _unit_heads(scheme, *spots, conductivity[source], radius * inside[pair])
        yield _summed(scheme, numbers, k, heads, fading[pair] * targets.parts[target], source)


def fading_over(scheme: Scheme, offsets: Array) -> Array:
    """How much of the missed head is added at offsets [..., axis] from an inlet."""
    stretch = stretching(scheme.problem)
    distances = np.linalg.norm(offsets * stretch, axis=-1) / (stretch * scheme.grid.spacing).max()
    return np.clip((_REACH - distances) / (_REACH - _FULL_REACH), 0, 1)


def _spots(inlets: Inlets) -> Spots:
    return Spots(inlets.centres, inlets.lengths, inlets.centres)


def _unit_heads(scheme: Scheme, targets: Spots, sources: Spots, conductivity: Array, bores: Array) -> Heads:
    problem, grid = scheme.problem, scheme.grid
    outer = np.where(sources.lengths > 0, outer_ring(problem, grid, True), outer_ring(problem, grid, False))
    return unit_heads(problem, grid, Pairs(targets, sources, conductivity, bores, outer))


def _summed(scheme: Scheme, inlets: Indices, k: LocalK, heads: Heads, weights: Array, owners: Indices) -> Resistances:
    """Each pair counts with its weight towards the inlet that owns it."""
    by_ring = np.zeros((len(inlets), heads.by_ring.shape[1]))
    np.add.at(by_ring, owners, weights[:, None] * heads.by_ring)
    missed = np.bincount(owners, weights * heads.missed, len(inlets)).astype(float)
    layers = scheme.inlets.layers[inlets] * (scheme.inlets.lengths[inlets] > 0)
    return Resistances(inlets, scheme.inlets.wells[inlets], layers, k, missed, by_ring)
