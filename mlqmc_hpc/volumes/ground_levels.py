"""Which grids line up with a map, and from which level on they see all of it."""

import math
from fractions import Fraction

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.volumes.ground import Ground

# Level 0 may grow to this many cells, or by this factor, to line up with the map.
_SMALL_GRID, _GROWTH = 1024, 4
_MOST_CELLS = 100_000


def resolving_level(ground: Ground, cells: tuple[int, ...]) -> int:
    """The first level on which no cell is larger than the smallest of the ground's along the same axis."""
    needed = (edges[-1] / np.diff(edges).min() / count for edges, count in zip(ground.edges, cells, strict=True))
    return max(0, math.ceil(math.log2(max(needed)) - 1e-6))


def lines_up(ground: Ground, cells: tuple[int, ...]) -> bool:
    """Whether every edge of the ground is a line of this grid."""
    return all(_on_lines(edges, count) for edges, count in zip(ground.edges, cells, strict=True))


def aligned_cells(ground: Ground, wanted: tuple[int, ...]) -> tuple[int, ...]:
    """Cells near those wanted, whose finer levels have lines on the ground's edges as far as that is affordable.

    Doubling reaches any multiple of a power of two, so only the odd part of the map's count has to divide the cells.
    """
    cells = list(wanted)
    most = max(_SMALL_GRID, _GROWTH * math.prod(wanted))
    odd_parts = {axis: count // (count & -count) for axis, edges in enumerate(ground.edges) if (count := _lines(edges))}
    for axis in sorted(odd_parts, key=lambda axis: odd_parts[axis] / wanted[axis]):
        nearest = odd_parts[axis] * max(1, round(wanted[axis] / odd_parts[axis]))
        if math.prod(cells) // cells[axis] * nearest <= most:
            cells[axis] = nearest
    return tuple(cells)


def _lines(edges: Array) -> int | None:
    """The fewest equal cells that have a line on every edge, if they are not too many."""
    count = 1
    for share in np.unique(np.round(np.diff(edges) / edges[-1], 13)):
        count = math.lcm(count, Fraction(share).limit_denominator(_MOST_CELLS).denominator)
        if count > _MOST_CELLS:
            return None
    return count if _on_lines(edges, count) else None


def _on_lines(edges: Array, count: int) -> bool:
    places = edges / edges[-1] * count
    return bool(abs(places - np.rint(places)).max() < 1e-6)
