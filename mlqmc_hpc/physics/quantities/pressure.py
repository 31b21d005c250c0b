"""The pressure at a point, by multilinear interpolation."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.inputs import median_of
from mlqmc_hpc.model import QuantityTraits
from mlqmc_hpc.physics.quantities.quantity import Quantity, Reader
from mlqmc_hpc.volumes import Point, Problem, Scheme, State
from mlqmc_hpc.volumes.boundaries import Side
from mlqmc_hpc.volumes.geometry import evaluate, in_cells


@dataclass(frozen=True)
class Pressure(Quantity):
    """The pressure at a point."""

    at: Point

    def reader(self, scheme: Scheme) -> Reader:
        interpolated = interpolation(scheme, self.at, self.owner)
        return lambda state: scheme.datum + interpolated(state)

    def check(self, problem: Problem) -> None:
        problem.check_point(self.at, self.owner)

    def warnings(self, problem: Problem) -> list[str]:
        near = 1e-9 * np.array(problem.grid.size)
        if not sum(
            median_of(well.rate) for well in problem.wells if (abs(np.subtract(well.at, self.at)) <= near).all()
        ):
            return []
        reason = (
            "the pressure at a well is infinite. Move the point to the well's radius, "
            "or use mean_pressure in a box around it."
        )
        return [self.without_limit(reason)]

    def traits(self, problem: Problem) -> QuantityTraits:
        return QuantityTraits(datum=problem.pressure_range()[0])


@dataclass(frozen=True)
class _Node:
    """A corner of the interpolation: a cell's centre, or the point beside it on one or more sides."""

    weight: float
    cell: tuple[int, ...]
    sides: tuple[Side, ...]
    given: tuple[tuple[Side, float], ...]  # those of the sides that have a pressure, with its value at the node

    def value(self, state: State) -> Array | float:
        """The given pressure, or else the cell's plus half a cell of each side's slope. The datum is left out."""
        if self.given:
            values = [self._on(side, side.given(state.medium)) if side.is_uncertain else at for side, at in self.given]
            return sum(values) / len(values) - state.scheme.datum
        return state.u[self.cell] + sum(self._on(side, state.rise_to(side)) for side in self.sides if side.has_inflow)

    def _on(self, side: Side, values: Array) -> Array:
        return values[tuple(0 if axis == side.axis else index for axis, index in enumerate(self.cell))]


def interpolation(scheme: Scheme, at: Point, owner: str) -> Reader:
    """The reader of u at a point, from the active cells around it."""
    grid, active = scheme.grid, scheme.structure.active
    nodes = [_node(scheme, corner) for corner in product(*map(_neighbours, in_cells(grid, at), grid.cells))]
    nodes = [node for node in nodes if active is None or active[node.cell]]
    if not (total := sum(node.weight for node in nodes)):
        raise InputError(f"{owner} has the point {list(at)}, which lies in an inactive cell")

    def read(state: State) -> Array:
        values = np.zeros(state.samples)
        for node in nodes:
            values += node.weight / total * node.value(state)
        return values

    return read


def _neighbours(position: float, cells: int) -> list[tuple[int, float]]:
    """Linear interpolation between centres 0 … cells − 1 and the two sides, which are nodes −1 and `cells`."""
    if position < 0.5:
        low, share = -1, 2 * position
    elif position > cells - 0.5:
        low, share = cells - 1, 2 * (position - cells) + 1
    else:
        low, share = int(position - 0.5), (position - 0.5) % 1
    return [(node, weight) for node, weight in ((low, 1 - share), (low + 1, share)) if weight]


def _node(scheme: Scheme, corner: tuple[tuple[int, float], ...]) -> _Node:
    grid, node = scheme.grid, np.array([index for index, _ in corner])
    cell = np.clip(node, 0, np.subtract(grid.cells, 1))
    sides = tuple(scheme.sides[2 * axis + int(node[axis] >= 0)] for axis in np.flatnonzero(node != cell))
    at = grid.origin + np.clip(node + 0.5, 0, grid.cells) * grid.spacing
    given = tuple(
        (side, evaluate(side.condition.value, list(at[:, None]), f"the condition on side {side.name}").item())
        for side in sides
        if side.condition and side.has_pressure
    )
    return _Node(math.prod(share for _, share in corner), tuple(cell), sides, given)
