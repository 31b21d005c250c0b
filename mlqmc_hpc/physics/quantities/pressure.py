"""The pressure at a point, by multilinear interpolation and with what that misses near wells."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.linear.system import as_columns
from mlqmc_hpc.model import QuantityTraits
from mlqmc_hpc.physics.gauges import gauge_at, gauge_in, level_apart
from mlqmc_hpc.physics.quantities.quantity import Quantity, Reader
from mlqmc_hpc.volumes import Point, Problem, Scheme, State
from mlqmc_hpc.volumes.boundaries import Side
from mlqmc_hpc.volumes.geometry import evaluate
from mlqmc_hpc.volumes.inlets import probe_at
from mlqmc_hpc.volumes.wells import follows_wells, well_around


@dataclass(frozen=True)
class Pressure(Quantity):
    """The pressure at a point. Within the radius of a well, it is that in the well."""

    at: Point

    def reader(self, scheme: Scheme) -> Reader:
        wells = scheme.problem.wells
        if (well := well_around(wells, self.at, scheme.grid)) is not None and wells[well].radius:
            in_well = gauge_in(scheme, well)
            return lambda state: scheme.datum + in_well.read(state, state.u, state.forcing.sides)
        interpolated = interpolation(scheme, self.at, self.owner)
        if not follows_wells(wells) or not (gauge := gauge_at(scheme, self.at, self.owner)).near:
            return lambda state: scheme.datum + interpolated(state)
        return lambda state: scheme.datum + interpolated(state) + gauge.from_near_wells(state)

    def check(self, problem: Problem) -> None:
        problem.check_point(self.at, self.owner)

    def warnings(self, problem: Problem) -> list[str]:
        if not problem.is_singular_at(self.at):
            return []
        reason = "the pressure at a well is infinite. Give the well a radius, or move the point away from it."
        return [self.without_limit(reason)]

    def traits(self, problem: Problem) -> QuantityTraits:
        return QuantityTraits(datum=problem.pressure_range()[0])

    def resolving_level(self, problem: Problem) -> int:
        if follows_wells(problem.wells) and not problem.is_singular_at(self.at):
            return 0
        return level_apart(problem, self.at, self.at)[0]

    def head_points(self, problem: Problem) -> list[Point]:
        return [self.at]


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
    probe = probe_at(scheme.problem, scheme.grid, scheme.structure, at, owner)
    stencil, axes = probe.stencils, []
    # A side whose pressure is sealed off from the point does not count.
    counts = [not side.has_pressure or probe.drained[0, side.number] > 0 for side in scheme.sides]
    for axis, (low, high) in enumerate((stencil.to_sides[0] * counts).reshape(-1, 2)):
        towards = stencil.towards[0, axis]
        weighted = [(stencil.home[0, axis], 1 - towards - low - high), (stencil.neighbour[0, axis], towards)]
        # The two sides are the nodes before the first cell and after the last.
        axes.append([node for node in [*weighted, (-1, low), (scheme.grid.cells[axis], high)] if node[1]])
    nodes = [_node(scheme, corner) for corner in product(*axes)]

    # Most nodes are just centres, and one product reads all of those.
    centres, on_sides = [node for node in nodes if not node.sides], [node for node in nodes if node.sides]
    weights = np.array([node.weight for node in centres])
    cells = np.array([np.ravel_multi_index(node.cell, scheme.grid.cells) for node in centres], np.intp)

    def read(state: State) -> Array:
        values = np.einsum("c,cs->s", weights, as_columns(state.u).take(cells, axis=0))
        for node in on_sides:
            values += node.weight * node.value(state)
        return values

    return read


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
