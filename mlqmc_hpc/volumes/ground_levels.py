"""Which grids line up with a map, and from which level on they see all of it."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.volumes.ground import Ground

# Level 0 may grow to this many cells, or by this factor, to line up with the map.
_SMALL_GRID, _GROWTH = 1024, 4
_MOST_CELLS = 100_000


def resolving_level(ground: Ground, cells: tuple[int, ...]) -> int:
    """The first level on which no cell is larger than the smallest of the ground's along the same axis."""
    return _doublings(cells, _needed_cells(ground))


def is_layered(ground: Ground) -> bool:
    """Layers are upscaled exactly, however thin they are."""
    return sum(count > 1 for count in ground.cells) < 2


def lines_up(ground: Ground, cells: tuple[int, ...]) -> bool:
    """Whether every edge of the ground is a line of this grid."""
    return all(_on_lines(edges, count) for edges, count in zip(ground.edges, cells, strict=True))


def aligned_cells(ground: Ground, wanted: tuple[int, ...]) -> tuple[int, ...]:
    """Cells near those wanted, whose finer levels line up with the ground's edges if that is affordable.

    Doubling reaches any power of two, so only the odd part of the map's count has to divide the cells.
    """
    balanced = wanted if is_layered(ground) else _balanced(_needed_cells(ground), wanted)
    counts = [count for edges in ground.edges if (count := _lines(edges))]
    if len(counts) < ground.ndim:
        return balanced
    odd_parts = [count // (count & -count) for count in counts]
    fewest = [odd << max(0, round(math.log2(own / odd))) for odd, own in zip(odd_parts, wanted, strict=True)]
    most = max(_GROWTH * math.prod(wanted), 0 if is_layered(ground) else _SMALL_GRID)
    options = [
        tuple(max(own, count >> level) for own, count in zip(fewest, counts, strict=True)) for level in range(20)
    ]
    options = [cells for cells in reversed(options) if math.prod(cells) <= most]
    best = min(options, key=lambda cells: _count_when_fine(cells, counts), default=None)
    worthwhile = best and _count_when_fine(best, counts) <= _GROWTH * _count_when_fine(balanced, _needed_cells(ground))
    return best if best and worthwhile else balanced


def _balanced(needed: Sequence[float], wanted: tuple[int, ...]) -> tuple[int, ...]:
    """More cells along the axes on which the map is finer, so that all axes reach its cells on about the same level."""
    level = min(_doublings([own], [need]) for own, need in zip(wanted, needed, strict=True))
    while True:
        cells = tuple(max(own, math.ceil(need / 2**level - 1e-6)) for own, need in zip(wanted, needed, strict=True))
        if math.prod(cells) <= _GROWTH * math.prod(wanted):
            return cells
        level += 1


def _needed_cells(ground: Ground) -> list[float]:
    return [edges[-1] / np.diff(edges).min() for edges in ground.edges]


def _doublings(cells: Sequence[int], needed: Sequence[float]) -> int:
    return max(0, math.ceil(math.log2(max(need / own for own, need in zip(cells, needed, strict=True))) - 1e-6))


def _count_when_fine(cells: Sequence[int], needed: Sequence[float]) -> int:
    """The cells of the first level that has as many as needed on every axis."""
    return math.prod(cells) << len(cells) * _doublings(cells, needed)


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
