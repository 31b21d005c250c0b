"""Cell-centred finite volumes: all of the discretisation that does not depend on k."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.darcy.problem import BoundaryValue, Point, Problem
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.grid import Grid


@dataclass(frozen=True, eq=False)
class Side:
    """The flow out through each face of a side is k (conductance u − drive) − inflow, with k and u of its cell.

    `drive` and `inflow` are indexed like the grid, with one entry along `axis`.
    """

    axis: int
    high: bool
    conductance: float
    drive: Array
    inflow: Array

    @property
    def cells(self) -> tuple[slice, ...]:
        return along(self.axis, slice(-1, None) if self.high else slice(0, 1))

    def outflow(self, k: Array, u: Array) -> Array:
        """[x, y(, z), sample] on the side, from k and u on the whole grid."""
        flow = self.conductance * u[self.cells]
        flow -= self.drive[..., None]
        flow *= k[self.cells]
        flow -= self.inflow[..., None]
        return flow


@dataclass(frozen=True, eq=False)
class Scheme:
    """For u = pressure − datum, the balance of cell c with its neighbours n is

        Σ_n weights[axis] H(k_c, k_n) (u_c − u_n) + k_c leak_c u_c = load_c + k_c drive_c,

    with the harmonic mean H(a, b) = 2 a b / (a + b). `leak`, `drive` and `load` are [x, y(, z)] and gather the
    terms of `sides`, the source and the wells. `sides` are in the order of `SIDES`.
    """

    grid: Grid
    datum: float
    weights: tuple[float, ...]
    sides: tuple[Side, ...]
    leak: Array
    drive: Array
    load: Array


def along(axis: int, part: slice) -> tuple[slice, ...]:
    """The index that takes `part` of one axis."""
    return (*[slice(None)] * axis, part)


def discretise(problem: Problem, level: int) -> Scheme:
    grid = problem.grid.refined(level)
    volume = math.prod(grid.spacing)
    ratios = (1.0, 1.0, problem.vertical_ratio)
    weights = tuple(ratio * volume / h**2 for ratio, h in zip(ratios, grid.spacing, strict=False))
    datum = _datum(problem)
    leak, drive = np.zeros(grid.cells), np.zeros(grid.cells)
    load = volume * evaluate(problem.source, [grid.centres(axis) for axis in range(grid.ndim)], "the source")
    sides = tuple(_side(problem, grid, name, weights, datum) for name in SIDES[: 2 * grid.ndim])
    for side in sides:
        leak[side.cells] += side.conductance
        drive[side.cells] += side.drive
        load[side.cells] += side.inflow
    for well in problem.wells:
        for cell, share in well_cells(grid, well.at):
            load[cell] += share * well.rate
    return Scheme(grid, datum, weights, sides, leak, drive, load)


def extend_to_gradients(scheme: Scheme, log_k: Array) -> None:
    """Give the cells on a side with a given gradient the log k of that side, in place, for [x, y(, z), sample].

    The flow there is k du/dn, so the k of a centre half a cell away would make the scheme first order. The slope
    is the smaller of the last two, and none if they disagree, so that a jump between layers is not carried on.
    """
    for side in scheme.sides:
        if not side.conductance and side.drive.any() and scheme.grid.cells[side.axis] > 2:
            first, second, third = np.moveaxis(log_k, side.axis, 0)[:: -1 if side.high else 1][:3]
            inner = second - third
            first += np.clip(first - second, np.minimum(inner, 0), np.maximum(inner, 0)) / 2


def evaluate(value: BoundaryValue, coordinates: Sequence[Array], owner: str) -> Array:
    """The value on the tensor product of the coordinates."""
    with np.errstate(all="ignore"):
        given = value(*np.ix_(*coordinates)) if callable(value) else value
    values = np.broadcast_to(np.asarray(given, dtype=float), [len(axis) for axis in coordinates])
    if not np.isfinite(values).all():
        cell = np.argwhere(~np.isfinite(values))[0]
        at = [float(axis[index]) for axis, index in zip(coordinates, cell, strict=True)]
        raise InputError(f"{owner} is not finite at {at}")
    return values


def in_cells(grid: Grid, at: Point) -> Array:
    """The point's distance from the origin in cells. Within rounding of a face or a centre, it is on it."""
    position = np.clip(np.subtract(at, grid.origin) / grid.spacing, 0, grid.cells)
    nearest = np.round(2 * position) / 2
    rounding = 1e-15 * (np.abs(grid.origin) + grid.size) / grid.spacing
    return np.where(abs(position - nearest) <= rounding, nearest, position)


def well_cells(grid: Grid, at: Point) -> list[tuple[tuple[int, ...], float]]:
    """The cells around a well and their shares of its rate: multilinear, so that it does not move with the level."""
    axes = []
    for position in np.clip(in_cells(grid, at) - 0.5, 0, np.subtract(grid.cells, 1)):
        low, share = int(position), float(position % 1)
        axes.append([(low, 1 - share), (low + 1, share)] if share else [(low, 1.0)])
    return [(tuple(i for i, _ in corner), math.prod(share for _, share in corner)) for corner in product(*axes)]


def side_values(problem: Problem, grid: Grid, name: str) -> Array:
    """The side's condition at the centres of its faces."""
    axis, high = divmod(SIDES.index(name), 2)
    coordinates = [grid.centres(other) for other in range(grid.ndim)]
    coordinates[axis] = np.array([grid.origin[axis] + high * grid.size[axis]])
    condition = problem.boundary.get(name)
    return evaluate(condition.value if condition else 0.0, coordinates, f"the condition on side {name}")


def _datum(problem: Problem) -> float:
    """The middle of the given pressures. Solving for the rest keeps the digits of a small drop at a high pressure."""
    given = [
        side_values(problem, problem.grid, name)
        for name, condition in problem.boundary.items()
        if condition.kind == "pressure"
    ]
    return float(min(values.min() for values in given) + max(values.max() for values in given)) / 2


def _side(problem: Problem, grid: Grid, name: str, weights: tuple[float, ...], datum: float) -> Side:
    axis, high = divmod(SIDES.index(name), 2)
    values = side_values(problem, grid, name)
    kind = problem.boundary[name].kind if name in problem.boundary else "inflow"
    zero, h = np.zeros(values.shape), grid.spacing[axis]
    if kind == "pressure":
        conductance = 2 * weights[axis]  # the side is half a cell away
        return Side(axis, bool(high), conductance, conductance * (values - datum), zero)
    if kind == "gradient":
        return Side(axis, bool(high), 0.0, weights[axis] * h * values, zero)
    return Side(axis, bool(high), 0.0, zero, math.prod(grid.spacing) / h * values)
