"""Maps of the pressure's mean and standard deviation, from the same telescoping sum as the quantities."""

from collections.abc import Callable, Sequence

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.darcy.scheme import Scheme
from mlqmc_hpc.darcy.transfer import average, interpolate
from mlqmc_hpc.grid import Grid

_MAP_CELLS = 1 << 15


def map_level(grid: Grid, level: int) -> int:
    """The level on which a level's pressure is mapped: its own, unless that has too many cells."""
    while level and grid.refined(level).count > _MAP_CELLS:
        level -= 1
    return level


def entries(grid: Grid, level: int) -> int:
    """Per sample: the fine pressure, then the coarse one."""
    return sum(grid.refined(map_level(grid, own)).count for own in (level, level - 1) if own >= 0)


def record(grid: Grid, level: int, solutions: Sequence[Array], out: Array) -> None:
    """Write the fine u, and the coarse u if there is one, to out[sample, entry]."""
    first = 0
    for own, u in zip((level, level - 1), solutions, strict=False):
        for _ in range(own - map_level(grid, own)):
            u = average(u)
        rows = u.reshape(-1, u.shape[-1])
        out[:, first : first + len(rows)] = rows.T
        first += len(rows)


def telescope(schemes: Callable[[int], Scheme], moments: Sequence[Array]) -> Array:
    """Σ_l (fine − coarse) of a moment of the entries, interpolated to the last level's map, [x, y(, z)]."""
    grid = schemes(0).grid
    total = moments[0].reshape(*grid.cells, 1)
    for level, moment in enumerate(moments[1:], start=1):
        own = map_level(grid, level)
        fine, coarse = np.split(moment, [grid.refined(own).count])
        total = total - coarse.reshape(total.shape)
        if own == level:
            total = interpolate(total, schemes(level))
        total += fine.reshape(total.shape)
    return total[..., 0]
