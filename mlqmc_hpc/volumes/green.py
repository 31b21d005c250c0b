"""The head that a grid misses near a source: the Green's function of the box less that of the grid, for a uniform k.

Either function is the integral over all times of a heat kernel, and on a box that kernel is a product of one factor for
each axis. So one formula serves both dimensions, every shape of cell, anisotropy, screens, and the images in all the
sides. The time t stands for the distance 1.5 √t from the source, which splits the head among rings around it.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices, Mask
from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.volumes.problem import Problem
from mlqmc_hpc.volumes.stencils import plain_stencils
from mlqmc_hpc.volumes.wells import follows_wells

_DISTANCE_PER_ROOT_TIME = 2 * math.exp(-np.euler_gamma / 2)
# In units of the time to cross the box. Before it the nearest images give the kernel, and after it a few modes do.
_LATE, _MODES = 0.05, 8
_BLOCK = 256  # pairs that are worked on together


class Spots(NamedTuple):
    """Points or vertical lines, each a centre [spot, axis] and a length along z [spot] over which it is spread evenly.

    `on_grid` [spot, axis] is where the grid has it: a part of an inlet is at the centre of the whole inlet.
    """

    centres: Array
    lengths: Array
    on_grid: Array

    def take(self, spots: Any) -> "Spots":
        return Spots(*(member[spots] for member in self))


@dataclass(frozen=True, eq=False)
class Pairs:
    """Sources, and the targets at which their heads are wanted. `conductivity` [pair, axis] multiplies k.

    Where `bores` [pair] is not 0, the target is the wall of a well with that radius, and the source lies inside it.
    Ring j reaches from the distance `outer` [pair] / 2^j halfway in to the source.
    """

    targets: Spots
    sources: Spots
    conductivity: Array
    bores: Array
    outer: Array

    def take(self, pairs: Any) -> "Pairs":
        others = (member[pairs] for member in (self.conductivity, self.bores, self.outer))
        return Pairs(self.targets.take(pairs), self.sources.take(pairs), *others)


class Heads(NamedTuple):
    """For a rate of 1 and a k of 1: the `true` head [pair], what the grid has `missed`, and the true one `by_ring`."""

    true: Array
    missed: Array
    by_ring: Array


def unit_heads(problem: Problem, grid: Grid, pairs: Pairs) -> Heads:
    starts = range(0, len(pairs.bores), _BLOCK)
    blocks = [_unit_heads(problem, grid, pairs.take(slice(start, start + _BLOCK))) for start in starts]
    true, missed, by_ring = zip(*blocks, strict=True)
    rings = max(block.shape[1] for block in by_ring)
    padded = [np.pad(block, ((0, 0), (0, rings - block.shape[1]))) for block in by_ring]
    return Heads(np.concatenate(true), np.concatenate(missed), np.concatenate(padded))


def horizontal_heads(problem: Problem, grid: Grid, pair: Pairs) -> tuple[Array, Indices, Array, Array]:
    """For one pair in plan view: the times, their rings or a negative number, and their true and the grid's heads."""
    times, inner, true, on_grid = _by_time(problem, Grid(grid.origin[:2], grid.size[:2], grid.cells[:2]), pair)
    return times[0], np.arange(inner - times.size, inner) // 2, true[0], on_grid[0]


def _unit_heads(problem: Problem, grid: Grid, pairs: Pairs) -> Heads:
    _, inner, true, on_grid = _by_time(problem, grid, pairs)
    by_ring = true[:, -inner:].reshape(len(true), -1, 2).sum(axis=2)
    return Heads(true.sum(axis=1), (true - on_grid).sum(axis=1), by_ring)


def _by_time(problem: Problem, grid: Grid, pairs: Pairs) -> tuple[Array, int, Array, Array]:
    """What `_times` gives, and each time's part [pair, step] of the true head and of the grid's."""
    times, inner = _times(grid, pairs)
    pressures = np.reshape([side in problem.pressures for side in SIDES[: 2 * grid.ndim]], (-1, 2))
    on_targets = _grid_weights(grid, pairs.targets.on_grid, pressures)
    on_sources = _grid_weights(grid, pairs.sources.on_grid, pressures & follows_wells(problem.wells))
    true_factors, on_grid = [], np.ones_like(times)
    for axis, ends in enumerate(pressures):
        own = times * pairs.conductivity[:, axis, None]
        true_factors.append(_true_kernel(grid, axis, ends, pairs, own))
        on_grid *= _grid_kernel(grid, axis, ends, on_targets[axis], on_sources[axis], own)
    true = np.prod(true_factors, axis=0) - _inside_bores(pairs, times, true_factors[-1])
    # The trapezoid rule in log t, with two steps to a ring, is right to six digits.
    steps = math.log(2) * times
    return times, inner, steps * true, steps * on_grid


def _bore_radii(radii: Array, conductivity: Array, vertical: Mask) -> Array:
    """The radius of the round well that has the same head as each of these, where k is made isotropic by stretching.

    A circle becomes an ellipse there, and a sphere an ellipsoid, whose capacity is an elliptic integral.
    """
    semi_axes = 1 / np.sqrt(conductivity)
    of_ellipses = semi_axes[:, :2].mean(axis=1)
    if conductivity.shape[1] == 2:
        return radii * of_ellipses
    from scipy.special import elliprf

    return radii * np.where(vertical, of_ellipses, 1 / elliprf(*semi_axes.T**2))


def _times(grid: Grid, pairs: Pairs) -> tuple[Array, int]:
    """Falling times [pair, step], and how many at the end belong to the rings."""
    stretch = 1 / np.sqrt(pairs.conductivity)
    offsets = abs(pairs.targets.centres - pairs.sources.centres)
    offsets[:, -1] = np.maximum(offsets[:, -1] - (pairs.targets.lengths + pairs.sources.lengths) / 2, 0)
    distances = np.where(pairs.bores > 0, pairs.bores * stretch.min(axis=1), np.linalg.norm(offsets * stretch, axis=1))
    # On a screen's wall the source itself lies, so the shortest times count too.
    distances[(pairs.bores > 0) & (pairs.sources.lengths > 0)] /= 1000
    shortest = np.clip(distances / 10, 1e-12 * pairs.outer, 1e-3 * (stretch * grid.spacing).min(axis=1))
    longest = 3 * (stretch * grid.size).max(axis=1)
    unit = pairs.outer / _DISTANCE_PER_ROOT_TIME
    outer, inner = (2 * math.ceil(np.log2(ratios).max()) for ratios in (longest / unit, unit / shortest))
    return unit[:, None] ** 2 * 2.0 ** -(np.arange(-outer, inner) + 0.5), inner


def _inside_bores(pairs: Pairs, times: Array, along_z: Array) -> Array:
    """What the kernel of the source itself, without its images, is less on the wall of a well than at its centre."""
    vertical = pairs.sources.lengths > 0
    radii = _bore_radii(pairs.bores, pairs.conductivity, vertical)
    free = 1 / np.sqrt(4 * np.pi * times[..., None] * pairs.conductivity[:, None])
    exponents = radii[:, None] ** 2 / (4 * times)
    lost = -np.expm1(-exponents)
    if vertical.any():
        from scipy.special import i0e

        # Near the end of a screen it matters that the water enters through the wall, and not on the axis.
        free[vertical, :, 2], lost[vertical] = along_z[vertical], 1 - i0e(2 * exponents[vertical])
    return free.prod(axis=2) * lost


def _modes(ends: Array, count: int) -> tuple[Array, float]:
    """The first wavenumbers of an axis of length 1, and the phase that turns cosines into its modes."""
    return np.pi * (np.arange(count) + ends.sum() / 2), np.pi / 2 * ends[0]


def _true_kernel(grid: Grid, axis: int, ends: Array, pairs: Pairs, times: Array) -> Array:
    size = grid.size[axis]
    x, y = ((spots.centres[:, axis] - grid.origin[axis]) / size for spots in (pairs.targets, pairs.sources))
    a, b = (lengths / size * (axis == 2) for lengths in (pairs.targets.lengths, pairs.sources.lengths))
    x = np.where((pairs.bores > 0) & (b == 0), y, x)
    times = times / size**2
    numbers, phase = _modes(ends, _MODES)
    amplitudes = np.where(numbers, 2.0, 1.0)
    for centre, length in ((x, a), (y, b)):
        shape = np.cos(np.outer(centre, numbers) - phase) * np.sinc(np.outer(length, numbers) / (2 * np.pi))
        amplitudes = amplitudes * shape
    late = np.einsum("pm,ptm->pt", amplitudes, np.exp(-times[..., None] * numbers**2))
    low, high = np.where(ends, -1, 1)
    early = np.zeros_like(times)
    for shift in (-2, 0, 2):
        sign = low * high if shift else 1
        early += sign * (_bell(x - y + shift, a, b, times) + low * _bell(x + y + shift, a, b, times))
    return np.where(times < _LATE, early, late) / size


def _bell(offsets: Any, a: Array, b: Array, times: Array) -> Array:
    """The heat kernel of a whole line [pair, step], averaged over a target of length a and a source of length b."""
    x, widths = offsets[:, None], np.sqrt(4 * times)
    values = np.exp(-((x / widths) ** 2)) / (math.sqrt(math.pi) * widths)
    if not (a.any() or b.any()):
        return values
    from scipy.special import erfc

    def twice_integrated(x: Array) -> Array:
        z = abs(x) / widths
        return (abs(x) + widths * (np.exp(-z * z) / math.sqrt(math.pi) - z * erfc(z))) / 2

    short, long = np.minimum(a, b)[:, None], np.maximum(a, b)[:, None]
    one = (erfc((abs(x) - long / 2) / widths) - erfc((abs(x) + long / 2) / widths)) / 2
    both = sum(i * j * twice_integrated(x + (i * long + j * short) / 2) for i in (-1, 1) for j in (-1, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(short > 0, both / (short * long), np.where(long > 0, one / long, values))


def _grid_weights(grid: Grid, points: Array, drains: Array) -> list[tuple[Array, Array]]:
    """By axis, the places [point, 2] of the two centres around each point on an axis of length 1, and their weights."""
    stencils = plain_stencils(grid, points)
    kept = 1 - (stencils.to_sides.reshape(len(points), -1, 2) * drains).sum(axis=2)
    places = (np.stack([stencils.home, stencils.neighbour], axis=-1) + 0.5) / np.array(grid.cells)[:, None]
    weights = np.stack([1 - stencils.towards, stencils.towards], axis=-1) * kept[..., None]
    return [(places[:, axis], weights[:, axis]) for axis in range(grid.ndim)]


def _grid_kernel(
    grid: Grid, axis: int, ends: Array, target: tuple[Array, Array], source: tuple[Array, Array], times: Array
) -> Array:
    count = grid.cells[axis]
    numbers, phase = _modes(ends, count)
    amplitudes = np.where((numbers == 0) | (numbers > np.pi * (count - 0.25)), 1.0, 2.0) / grid.size[axis]
    for places, weights in (target, source):
        amplitudes = amplitudes * np.einsum("pc,pcm->pm", weights, np.cos(places[..., None] * numbers - phase))
    decay = (2 * np.sin(numbers / (2 * count)) / grid.spacing[axis]) ** 2
    return np.einsum("pm,ptm->pt", amplitudes, np.exp(-times[..., None] * decay))
