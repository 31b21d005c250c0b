"""Maps of a mean and a standard deviation, from the same telescoping sum as the quantities."""

from collections.abc import Callable, Sequence

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.linear.transfer import average, interpolate
from mlqmc_hpc.volumes import Scheme

_MAP_CELLS = 1 << 15


def map_level(grid: Grid, level: int) -> int:
    """The level on which a level's values are mapped: its own, unless that has too many cells."""
    while level and grid.refined(level).count > _MAP_CELLS:
        level -= 1
    return level


def entries(grid: Grid, level: int) -> int:
    """Of one level's values in a sample's map entries, which are the fine values and then the coarse ones."""
    return grid.refined(map_level(grid, level)).count if level >= 0 else 0


def record(solutions: Sequence[tuple[Scheme, Array]], out: Array) -> None:
    """Write each of the values [x, y(, z), sample], the fine ones first, to out[sample, entry]. The rest is zero."""
    first = 0
    for scheme, values in solutions:
        if halvings := scheme.level - map_level(scheme.problem.grid, scheme.level):
            values = _averaged(values, scheme.shares, halvings)
        rows = values.reshape(-1, values.shape[-1])
        out[:, first : first + len(rows)] = rows.T
        first += len(rows)
    out[:, first:] = 0


def one_of(grid: Grid, moments: Sequence[Array], number: int, count: int) -> list[Array]:
    """The entries of one map on each level, where `count` maps were recorded for the fine and the coarse grid."""
    picked = []
    for level, moment in enumerate(moments):
        fine, coarse = np.split(moment, [count * entries(grid, level)])
        picked.append(np.concatenate([np.split(own, count)[number] for own in (fine, coarse)]))
    return picked


def telescope(schemes: Callable[[int], Scheme], moments: Sequence[Array]) -> Array:
    """Σ_l (fine − coarse) of a moment of the entries, interpolated to the last level's map, [x, y(, z)]."""
    grid = schemes(0).grid
    total = moments[0].reshape(*grid.cells, 1)
    for level, moment in enumerate(moments[1:], start=1):
        fine, coarse = np.split(moment, [entries(grid, level)])
        total = total - coarse.reshape(total.shape)
        if map_level(grid, level) == level:
            structure = schemes(level).structure
            total = interpolate(total, structure.halving, structure)
        total += fine.reshape(total.shape)
    return total[..., 0]


def _averaged(values: Array, shares: Array | None, halvings: int) -> Array:
    """The mean over the active part of each coarser cell."""
    if shares is not None:
        covered = _averaged(shares[..., None], None, halvings)
        return _averaged(values * shares[..., None], None, halvings) / np.where(covered > 0, covered, 1.0)
    for _ in range(halvings):
        values = average(values)
    return values
