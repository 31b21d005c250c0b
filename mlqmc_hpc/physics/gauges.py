"""Where a head is read: at a point of the ground, or in a well."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.volumes import Point, Problem, Scheme, State
from mlqmc_hpc.volumes.bores import shared_bore
from mlqmc_hpc.volumes.inlets import Inlets, probe_at
from mlqmc_hpc.volumes.layering import Layering, layering_to
from mlqmc_hpc.volumes.near_wells import LocalK, Resistances, fading_over, local_k, near_resistances, stretching
from mlqmc_hpc.volumes.wells import Well

_CELLS_TO_WELL = 1.5  # nearer than this, a grid's head says little of the true one


@dataclass(frozen=True, eq=False)
class Gauge:
    """`place` is the point, or the inlets of the `well` in which the head is read."""

    scheme: Scheme
    place: Inlets
    well: int | None
    near: tuple[Resistances, ...]
    layerings: tuple[tuple[float, Layering], ...]  # of the screens nearby, each with how far it has faded

    def read(self, state: State, u: Array, sides: tuple[Array | None, ...] = ()) -> Array:
        """The head that goes with the grid's u and sides' heads, under the state's wells."""
        heads = self.place.heads(u, sides)
        if self.well is None:
            return heads[0] + self.from_near_wells(state)
        bore = state.bores.of(self.well)
        return bore.mean(heads + bore.rise(state.inlet_rates)) + self.from_near_wells(state)

    def from_near_wells(self, state: State) -> Array:
        """The head that the grid misses of the wells nearby."""
        total = np.zeros(state.samples)
        here = self.place.parts @ self._local_k(state.medium) if self.near else 0.0
        for near in self.near:
            # Between two kinds of ground, the head of a point source follows the mean of their k.
            k, is_point = near.k(state.medium), self.scheme.inlets.lengths[near.inlets, None] == 0
            resistances = near(state.medium, np.where(is_point, (k + here) / 2, k))
            total += (resistances * state.inlet_rates[near.inlets]).sum(axis=0)
        for fading, layering in self.layerings:
            added = self.place.parts @ layering(state.bores.profiles(layering.well))
            total += fading * (added.T * state.inlet_rates[self.scheme.inlets.of(layering.well)]).sum(axis=0)
        return total

    @cached_property
    def _local_k(self) -> LocalK:
        return local_k(self.scheme, self.place.stencils, self.place.lengths > 0)


def gauge_at(scheme: Scheme, at: Point, owner: str) -> Gauge:
    place = probe_at(scheme.problem, scheme.grid, scheme.structure, at, owner)
    return _gauge(scheme, place, None, 0.0)


def gauge_in(scheme: Scheme, well: int) -> Gauge:
    """The well must have a radius."""
    return _gauge(scheme, scheme.inlets.take(scheme.inlets.of(well)), well, scheme.problem.wells[well].radius or 0.0)


def _gauge(scheme: Scheme, place: Inlets, well: int | None, radius: float) -> Gauge:
    layerings = []
    for other in scheme.problem.screened:
        offsets = [scheme.problem.wells[other].nearest(at) - at for at in place.centres]
        if other != well and (fading := float(fading_over(scheme, np.array(offsets)).max())):
            layerings.append((fading, layering_to(scheme, other, place, shared_bore(scheme, other).conductivity, None)))
    return Gauge(scheme, place, well, tuple(near_resistances(scheme, place, radius, well)), tuple(layerings))


def level_apart(problem: Problem, lower: Point, upper: Point) -> tuple[int, Well | None]:
    """The first level whose cells tell a box, which may be a point, from each working well, and the last well to part.

    On coarser grids the head there changes by little or by equal steps from level to level, whatever its error is.
    """
    stretch = stretching(problem)
    cell = float((stretch * problem.grid.spacing).max())
    levels: list[tuple[int, Well | None]] = [(0, None)]
    for well in (well for well in problem.wells if well.rate != 0):
        centre = well.nearest(tuple(np.add(lower, upper) / 2))
        farthest = np.maximum(abs(centre - lower), abs(centre - upper))
        distance = max(float(np.linalg.norm(stretch * farthest)), 1e-9 * cell)
        levels.append((math.ceil(math.log2(_CELLS_TO_WELL * cell / distance)), well))
    return max(levels, key=lambda pair: pair[0])
