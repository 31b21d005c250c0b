"""Quantities of interest from k and u = pressure − datum, each [x, y(, z), sample]."""

import math
from collections.abc import Callable
from functools import reduce
from itertools import product

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.darcy.energy import dissipation, pressure_drop
from mlqmc_hpc.darcy.problem import MeanPressure, Outflow, Pressure, Problem, Quantity, TravelTime
from mlqmc_hpc.darcy.scheme import Scheme, evaluate, in_cells, well_cells
from mlqmc_hpc.errors import SampleError

Functional = Callable[[Array, Array], Array]


def functional(quantity: Quantity, problem: Problem, scheme: Scheme) -> Functional:
    """The function from (k, u) to the quantity's value for each sample."""
    if drop := pressure_drop(quantity, scheme):
        return lambda k, u: dissipation(scheme, k, u) / drop
    match quantity:
        case Outflow():
            side = scheme.sides[SIDES.index(quantity.side)]
            return lambda k, u: side.outflow(k, u).reshape(-1, u.shape[-1]).sum(axis=0)
        case Pressure():
            return _pressure(quantity, problem, scheme)
        case MeanPressure():
            return _mean_pressure(quantity, scheme)
        case TravelTime():
            return _travel_time(quantity, problem, scheme)


def _nodes(position: float, cells: int) -> list[tuple[int, float]]:
    """Linear interpolation between centres 0 … cells − 1 and the two sides, which are nodes −1 and `cells`."""
    if position < 0.5:
        low, share = -1, 2 * position
    elif position > cells - 0.5:
        low, share = cells - 1, 2 * (position - cells) + 1
    else:
        low, share = int(position - 0.5), (position - 0.5) % 1
    return [(node, weight) for node, weight in ((low, 1 - share), (low + 1, share)) if weight]


def _pressure(quantity: Pressure, problem: Problem, scheme: Scheme) -> Functional:
    """Multilinear. A node on a side takes the given pressure, or its cell's plus half a cell of the given slope."""
    grid = scheme.grid
    constant = scheme.datum
    terms = []  # (cell, weight of u, weight of 1 / k)
    for corner in product(*map(_nodes, in_cells(grid, quantity.at), grid.cells)):
        node, weight = np.array([index for index, _ in corner]), math.prod(share for _, share in corner)
        cell = np.clip(node, 0, np.subtract(grid.cells, 1))
        touched = [2 * axis + int(node[axis] >= 0) for axis in np.flatnonzero(node != cell)]
        at = grid.origin + np.clip(node + 0.5, 0, grid.cells) * grid.spacing
        given = [
            evaluate(problem.boundary[SIDES[j]].value, list(at[:, None]), f"the condition on side {SIDES[j]}").item()
            for j in touched
            if scheme.sides[j].conductance
        ]
        if given:
            constant += weight * (sum(given) / len(given) - scheme.datum)
            continue
        resisted = 0.0
        for side in (scheme.sides[j] for j in touched):
            face = tuple(0 if axis == side.axis else index for axis, index in enumerate(cell))
            constant += weight * side.drive[face] / (2 * scheme.weights[side.axis])
            resisted += weight * side.inflow[face] / (2 * scheme.weights[side.axis])
        terms.append((tuple(cell), weight, resisted))

    def value(k: Array, u: Array) -> Array:
        total = np.zeros(u.shape[-1])
        for cell, weight, resisted in terms:
            total += weight * u[cell] + resisted / k[cell] if resisted else weight * u[cell]
        return total + constant

    return value


def _mean_pressure(quantity: MeanPressure, scheme: Scheme) -> Functional:
    """Second order for any box, whether or not it ends on faces."""
    grid = scheme.grid
    corners = [in_cells(grid, at) for at in quantity.box] if quantity.box else [np.zeros(grid.ndim), grid.cells]
    shares = list(map(_mean_weights, *corners, grid.cells))
    box = tuple(slice(used[0], used[-1] + 1) for used in map(np.flatnonzero, shares))
    weights = reduce(np.multiply.outer, [share[part] for share, part in zip(shares, box, strict=True)]).ravel()
    return lambda k, u: scheme.datum + np.einsum("c,cs->s", weights, u[box].reshape(weights.size, -1))


def _mean_weights(low: float, high: float, cells: int) -> Array:
    """Each cell's share in the mean over an interval: its overlap, with a slope for cells that are partly covered."""
    index = np.arange(cells)
    starts, ends = np.clip(low, index, index + 1), np.clip(high, index, index + 1)
    covered = (ends - starts) / (high - low)
    weights = covered.copy()
    for cell in np.flatnonzero(covered * (ends - starts < 1)).tolist():
        before, after = max(cell - 1, 0), min(cell + 1, cells - 1)
        moment = covered[cell] * ((starts[cell] + ends[cell]) / 2 - cell - 0.5) / max(after - before, 1)
        weights[before] -= moment
        weights[after] += moment
    return weights


def _travel_time(quantity: TravelTime, problem: Problem, scheme: Scheme) -> Functional:
    from mlqmc_hpc.darcy.kernels import track

    grid = scheme.grid
    pumped = np.zeros(grid.cells)
    for well in problem.wells:
        for cell, share in well_cells(grid, well.at):
            pumped[cell] -= share * well.rate
    places, first = np.zeros((len(scheme.sides), grid.ndim + 1), np.int64), 0
    for j, side in enumerate(scheme.sides):
        shape = side.drive.shape
        places[j] = [*(math.prod(shape[a + 1 :]) * (a != side.axis) for a in range(grid.ndim)), first]
        first += side.drive.size
    cells, weights, start = np.array(grid.cells), np.array(scheme.weights), in_cells(grid, quantity.at)

    def value(k: Array, u: Array) -> Array:
        samples = u.shape[-1]
        outflows = np.concatenate([side.outflow(k, u).reshape(-1, samples) for side in scheme.sides])
        times = track(
            k.reshape(-1, samples), u.reshape(-1, samples), cells, weights, outflows, places, pumped.ravel(), start
        )
        if (stagnant := np.flatnonzero(~np.isfinite(times))).size:
            raise SampleError(
                f"quantity {quantity.name!r}: the particle from {list(quantity.at)} stagnates, and reaches neither "
                "the boundary nor a pumping well; start it where the water flows to one",
                int(stagnant[0]),
            )
        return quantity.porosity * math.prod(grid.spacing) * times

    return value
