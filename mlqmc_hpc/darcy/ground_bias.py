"""The error that each level is known to have on a map, from one solve a level with the field at its mean.

A barrier or a channel that is much thinner than the cells of the first levels changes none of their corrections, so no
rate can be read from those. But a single solve on the map's own cells is cheap beside a run, and shows it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.volumes.ground import Ground
from mlqmc_hpc.volumes.ground_levels import is_layered, lines_up, resolving_level

# The most cells of a solve: to reach the map's own cells, and to go a level beyond them.
_MOST_CELLS, _CHEAP_CELLS = 2_200_000, 300_000
_BYTES_PER_CELL = 400
_CELLS_PER_STEP = 4

SolveMean = Callable[[int], Mapping[str, float]]


@dataclass(frozen=True, eq=False)
class MapCheck:
    """The solves go up to the level `top`. From `resolving` on, no cell is larger than the map's.

    The error is `irregular` if that level's lines do not meet the map's edges. It then jumps about while it halves
    on average, so one small correction shows little.
    """

    resolving: int
    top: int
    irregular: bool
    warnings: tuple[str, ...] = ()
    _values: dict[int, Array] = field(default_factory=dict)

    def known_bias(self, solve_mean: SolveMean, level: int) -> list[float] | None:
        """For each quantity, the most by which this level or a finer one differs from the top, and the top's error."""
        beyond_map = self.top > self.resolving
        if level >= self.top and not (beyond_map and self.irregular):
            return None
        if np.isnan(top := self._solved(solve_mean, self.top)).all():
            return None
        bias = np.zeros_like(top)
        for own in range(level, self.top):
            bias = np.maximum(bias, self._difference(solve_mean, own, self.top))
        if beyond_map:
            # There the levels converge, and the last steps stand for those that are still to come.
            step = self._difference(solve_mean, self.top - 1, self.top)
            if self.irregular and self.top > self.resolving + 1:
                step = np.maximum(step, self._difference(solve_mean, self.top - 2, self.top - 1) / 2)
            bias += step / 2 ** max(level - self.top, 0)
        return np.where(np.isfinite(top), bias, 0.0).tolist()

    def _difference(self, solve_mean: SolveMean, coarse: int, fine: int) -> Array:
        with np.errstate(invalid="ignore"):
            difference = abs(self._solved(solve_mean, fine) - self._solved(solve_mean, coarse))
        return np.where(np.isnan(difference), np.inf, difference)

    def _solved(self, solve_mean: SolveMean, level: int) -> Array:
        if level not in self._values:
            self._values[level] = _values_or_nan(solve_mean, level)
        return self._values[level]


def _values_or_nan(solve_mean: SolveMean, level: int) -> Array:
    """The mean field is no sample, so it must not end a run by failing, as when a particle stalls by symmetry."""
    try:
        return np.array(list(solve_mean(level).values()))
    except SampleError:
        return np.array(np.nan)


def map_check(ground: Ground, grid: Grid, memory_limit: int | None, in_time: bool = False) -> MapCheck | None:
    """None if level 0 already holds the map exactly. With `in_time`, a solve takes more steps on finer grids."""
    if lines_up(ground, grid.cells):
        return None

    def affordable(level: int, most: int) -> bool:
        fine = grid.refined(level)
        steps = max(fine.cells) / _CELLS_PER_STEP if in_time else 1
        return fine.count * steps <= most and fine.count * _BYTES_PER_CELL <= (memory_limit or math.inf)

    resolving = resolving_level(ground, grid.cells)
    irregular = not lines_up(ground, grid.refined(resolving).cells)
    last = resolving + (2 if irregular else 1)
    top = 0
    while top < last and affordable(top + 1, _MOST_CELLS if top < resolving else _CHEAP_CELLS):
        top += 1
    warnings: tuple[str, ...] = ()
    if top < resolving and not is_layered(ground) and any(map(len, ground.sharp_edges)):
        warnings = (
            f"The map has sharp contrasts on cells finer than {' × '.join(map(str, grid.refined(top).cells))}, the "
            "finest grid on which its upscaling could be checked. A thinner barrier or channel that runs at a slant "
            f"may be missed, and the interval would not show it. Compare `mlqmc solve --level {resolving}`.",
        )
    return MapCheck(resolving, top, irregular, warnings)
