"""When a flood solves for the pressure.

A flood changes fastest at its start, and ever more slowly once the water has broken through. So the solves are evenly
spaced in log(1 + time / scale): a short run has nearly equal steps, and a long one still resolves its first pore
volume. All samples share the times, and each level has twice as many as the one below.
"""

import math
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array

# The steps begin to grow after this many movable pore volumes.
_EVEN_VOLUMES = 0.25
# Solves for each cell along the longest axis, while 1 + time / scale grows by a factor of e.
_SOLVES_PER_CELL = 0.3
# The water cut jumps a little at each solve, when the flow shifts between the flooded and the dry paths to an outlet.
_SOLVES_FOR_OUTLETS = 0.7


@dataclass(frozen=True)
class Schedule:
    """`steps` is the number of pressure steps on level 0, up to the time `horizon`."""

    horizon: float
    scale: float
    steps: int

    def times(self, level: int) -> Array:
        """The ends of the level's steps, from 0 to the horizon."""
        shares = np.linspace(0, 1, (self.steps << level) + 1)
        times = self.scale * np.expm1(shares * math.log1p(self.horizon / self.scale))
        times[-1] = self.horizon
        return times


def make_schedule(times: Array, filling_time: float, cells: int, reads_outlets: bool, steps: int | None) -> Schedule:
    """For results at `times`, on a level 0 with so many cells along its longest axis.

    `filling_time` is how long the flow at the start would take to fill the movable pore volume.
    """
    positive = times[times > 0]
    if not positive.size:
        return Schedule(0.0, 1.0, 1)
    horizon = float(positive.max())
    # Wells that are close together flood only a part of the domain, and an early result needs steps before it.
    scale = min(_EVEN_VOLUMES * filling_time, horizon / 2, 4 * float(positive.min()))
    density = _SOLVES_FOR_OUTLETS if reads_outlets else _SOLVES_PER_CELL
    chosen = max(math.ceil(density * cells * math.log1p(horizon / scale)), 2)
    return Schedule(horizon, scale, steps or chosen)
