"""Where the samples and the grids of the hierarchy lie in memory.

Every cell is a vector of LANES numbers. On small grids each lane is a sample. On large ones, where a call has few
samples and LANES of them would not fit in the cache, each sample is cut into strips along one axis and each lane is a
strip: lane = sample · strips + strip. Kernels see three axes, the cut one last; a 2D grid has one cell on the middle
axis. One layer of ghost cells holds the boundary values or the edge of the neighbouring strip.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array

LANES = 16
# Widest band that elimination solves faster than multigrid does: as the solver, and as the coarsest grid.
DIRECT_BAND, COARSEST_BAND = 20, 4
DIRECT_CELLS = 1 << 13  # beyond this, the factors of a long grid would take too much memory
# An axis is coarsened if its faces conduct at least this share of the strongest: relaxation smooths only along those.
STRONG = 0.4
CACHED_CELLS = 2048  # with LANES numbers each, about what a core's own cache holds

Triple = tuple[int, int, int]


@dataclass(frozen=True, eq=False)
class Tier:
    """One grid of the hierarchy. `cells` are those of one strip, and `widths` their sizes in fine cells, per axis."""

    cells: Triple
    strips: int
    solid: bool
    widths: tuple[Array, ...]

    @property
    def padded(self) -> Triple:
        x, y, z = self.cells
        return x + 2, y + 2 * self.solid, z + 2

    @property
    def size(self) -> int:
        return math.prod(self.padded)

    @property
    def strides(self) -> tuple[int, int]:
        _, y, z = self.padded
        return y * z, z * self.solid


@dataclass(frozen=True, eq=False)
class Layout:
    """`axes` gives the grid's axis for each of the kernels' three, or None for the middle one in 2D."""

    axes: tuple[int | None, ...]
    tiers: tuple[Tier, ...]

    @property
    def strips(self) -> int:
        return self.tiers[0].strips

    @property
    def samples(self) -> int:
        return LANES // self.strips


def band(cells: tuple[int, ...]) -> int:
    """The half bandwidth when the longest axis runs slowest."""
    return math.prod(cells) // max(cells)


def is_narrow(cells: tuple[int, ...]) -> bool:
    return band(cells) <= (DIRECT_BAND if math.prod(cells) <= DIRECT_CELLS else COARSEST_BAND)


def band_strides(cells: Triple) -> list[int]:
    order = sorted(range(3), key=lambda axis: cells[axis])
    return [math.prod(cells[faster] for faster in order[: order.index(axis)]) for axis in range(3)]


def direct_layout(cells: tuple[int, ...]) -> Layout:
    return _layout(cells, (1.0,) * len(cells), len(cells) - 1, 1, band(cells))


@functools.cache
def multigrid_layout(cells: tuple[int, ...], weights: tuple[float, ...], samples: int) -> Layout:
    """The cut that solves so many samples with the least work, counting idle lanes and cells that leave the cache."""

    def work(layout: Layout) -> float:
        size = sum(tier.size for tier in layout.tiers)
        return math.ceil(samples / layout.samples) * size * max(1, size / CACHED_CELLS) ** 0.1

    cuts = [
        (axis, strips)
        for axis, count in reversed(list(enumerate(cells)))
        for strips in range(1, LANES + 1)
        if strips == 1 or count % (2 * strips) == 0
    ]
    return min((_layout(cells, weights, axis, strips, COARSEST_BAND) for axis, strips in cuts), key=work)


@functools.cache
def _layout(cells: tuple[int, ...], weights: tuple[float, ...], cut: int, strips: int, coarsest_band: int) -> Layout:
    rest = [axis for axis in range(len(cells)) if axis != cut]
    solid = len(rest) == 2
    axes = (rest[0], rest[1] if solid else None, cut)
    widths = [np.ones(1 if axis is None else cells[axis]) for axis in axes]
    strengths = [0.0 if axis is None else weights[axis] for axis in axes]
    tiers = []
    while True:
        x, y, z = (len(width) for width in widths)
        tiers.append(Tier((x, y, z // strips), strips, solid, (*widths[:2], widths[2][: z // strips])))
        coarsest = band((x, y, z)) <= coarsest_band
        if strips > 1 and (coarsest or z // strips % 2):
            strips = 1  # odd strips would break the red-black pattern, so the grid is repeated in one piece
        elif coarsest:
            return Layout(axes, tuple(tiers))
        else:
            strongest = max(strength for strength, width in zip(strengths, widths, strict=True) if len(width) > 1)
            for axis, width in enumerate(widths):
                if len(width) > 1 and strengths[axis] >= STRONG * strongest:
                    widths[axis] = np.add.reduceat(width, range(0, len(width), 2))
                    strengths[axis] /= 4


def face_factors(fine: Tier, coarse: Tier, axis: int) -> Array:
    """What each face along the axis, from the low side on, adds to the coarse face that it is part of.

    That is the distance between the fine centres over that between the coarse ones, and zero inside a coarse cell.
    """
    narrow, wide = (np.pad(tier.widths[axis], 1) for tier in (fine, coarse))
    factors = np.zeros(len(narrow) - 1)
    kept = np.cumsum(narrow[:-1]).searchsorted(np.cumsum(wide[:-1]))
    factors[kept] = (narrow[kept] + narrow[kept + 1]) / (wide[:-1] + wide[1:])
    return factors
