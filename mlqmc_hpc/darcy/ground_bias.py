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


@dataclass(frozen=True, eq=False)
class MapCheck:
    """The solves go up to the level `top`. From `resolving` on, no cell is larger than the map's."""

    resolving: int
    top: int
    warnings: tuple[str, ...]
    _values: list[Array] = field(default_factory=list)

    def known_bias(self, solve_mean: Callable[[int], Mapping[str, float]], level: int) -> list[float] | None:
        """For each quantity, the most by which this level or a finer one differs from the top."""
        if level >= self.top:
            return None
        while len(self._values) <= self.top - level:
            self._values.append(_values_or_nan(solve_mean, self.top - len(self._values)))
        if np.isnan(self._values[0]).all():
            return None
        with np.errstate(invalid="ignore"):
            errors = np.array([abs(values - self._values[0]) for values in self._values[: self.top - level + 1]])
        errors[np.isnan(errors)] = np.inf
        # Beyond the map's own cells the levels converge, and the last step stands for those that are still to come.
        remainder = errors[1] if self.top > self.resolving else 0.0
        return np.where(np.isfinite(self._values[0]), errors.max(axis=0) + remainder, 0.0).tolist()


def _values_or_nan(solve_mean: Callable[[int], Mapping[str, float]], level: int) -> Array:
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
    # A grid that does not line up with the map has an irregular error, so more levels are needed to see it.
    last = resolving + (1 if lines_up(ground, grid.refined(resolving).cells) else 2)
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
    return MapCheck(resolving, top, warnings)
