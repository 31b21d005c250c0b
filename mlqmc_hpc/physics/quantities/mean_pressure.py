"""The mean pressure in a box, to second order whether or not the box ends on faces."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.model import QuantityTraits
from mlqmc_hpc.physics.gauges import level_apart
from mlqmc_hpc.physics.quantities.quantity import Quantity, Reader
from mlqmc_hpc.volumes import Point, Problem, Scheme
from mlqmc_hpc.volumes.geometry import in_cells


@dataclass(frozen=True)
class MeanPressure(Quantity):
    """The mean pressure over the active ground in the box (lower corner, upper corner), or in the whole domain."""

    box: tuple[Point, Point] | None = None

    def reader(self, scheme: Scheme) -> Reader:
        grid = scheme.grid
        lower, upper = [in_cells(grid, at) for at in self.box or (grid.origin, np.add(grid.origin, grid.size).tolist())]
        slopes = scheme.shares is None  # none can be taken from an inactive neighbour
        by_axis = [_weights(lower[axis], upper[axis], cells, slopes) for axis, cells in enumerate(grid.cells)]
        box = tuple(slice(used[0], used[-1] + 1) for used in map(np.flatnonzero, by_axis))
        weights = reduce(np.multiply.outer, [own[part] for own, part in zip(by_axis, box, strict=True)]).ravel()
        if scheme.shares is not None:
            weights = weights * scheme.shares[box].ravel()
            if not weights.any():
                raise InputError(f"{self.owner} has a box with no active cell")
            weights /= weights.sum()
        return lambda state: scheme.datum + np.einsum("c,cs->s", weights, state.u[box].reshape(weights.size, -1))

    def check(self, problem: Problem) -> None:
        for corner in self.box or ():
            problem.check_point(corner, self.owner)
        if self.box and not np.less(*self.box).all():
            raise InputError(f"{self.owner} has an empty box: give its lower corner, then its upper one")

    def traits(self, problem: Problem) -> QuantityTraits:
        return QuantityTraits(datum=problem.pressure_range()[0])

    def resolving_level(self, problem: Problem) -> int:
        return level_apart(problem, *self.box)[0] if self.box else 0


def _weights(low: float, high: float, cells: int, slopes: bool) -> Array:
    """Each cell's share in the mean over an interval: its overlap, with a slope for cells that are partly covered."""
    index = np.arange(cells)
    starts, ends = np.clip(low, index, index + 1), np.clip(high, index, index + 1)
    covered = (ends - starts) / (high - low)
    weights = covered.copy()
    for cell in np.flatnonzero(covered * (ends - starts < 1) * slopes).tolist():
        before, after = max(cell - 1, 0), min(cell + 1, cells - 1)
        moment = covered[cell] * ((starts[cell] + ends[cell]) / 2 - cell - 0.5) / max(after - before, 1)
        weights[before] -= moment
        weights[after] += moment
    return weights
