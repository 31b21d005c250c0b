"""A problem on one level: all of the discretisation that the samples share, and from it each batch's equations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array, along
from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.inputs import Distribution
from mlqmc_hpc.linear import Forcing, Structure, System
from mlqmc_hpc.linear.checks import check_structure
from mlqmc_hpc.linear.engine import units_of
from mlqmc_hpc.volumes import wells
from mlqmc_hpc.volumes.boundaries import Side, side_values
from mlqmc_hpc.volumes.geometry import evaluate
from mlqmc_hpc.volumes.inlets import Inlets, inlets_on
from mlqmc_hpc.volumes.medium import Media, Medium
from mlqmc_hpc.volumes.problem import SOURCE_INPUT, Problem


@dataclass(frozen=True, eq=False)
class Scheme:
    """The unknown is u = pressure − datum. The datum is the middle of the given pressures, which keeps the digits of
    a small drop at a high pressure.

    A face's conductance is the medium's k times the structure's weight: area over distance, and zero on a side with no
    pressure or next to an inactive cell. `shares` are the active part of each cell, or None if all cells are whole.
    `source` is each cell's recharge in volume per time, for a rate of 1 if that is uncertain, or None if there is none.
    """

    problem: Problem
    level: int
    grid: Grid
    datum: float
    structure: Structure
    shares: Array | None
    sides: tuple[Side, ...]
    source: Array | None
    inlets: Inlets

    def system(self, medium: Medium) -> System:
        """A box with no pressure side gets a leak in one cell. Its rates balance, so nothing flows through that."""
        system = System(medium.faces)
        if self.problem.pressures:
            return system
        leak = np.zeros((self.grid.count, medium.samples))
        leak[0 if self.shares is None else self.shares.argmax()] = units_of(self.structure, system)
        return System(medium.faces, leak.reshape(*self.grid.cells, -1))

    def forcing(self, medium: Medium) -> Forcing:
        if self._shared_forcing is not None:
            return self._shared_forcing
        return self._forcing(medium)

    def recharge(self, medium: Medium) -> Array | None:
        """The source's volume per time in each cell, [x, y(, z), 1 or sample]."""
        if self.source is None or not isinstance(self.problem.source, Distribution):
            return self.source
        return self.source * medium.extras[SOURCE_INPUT]

    def even_inlet_rates(self, medium: Medium) -> Array:
        """[inlet, 1 or sample], with each well's rate shared evenly along its screen."""
        if self._fixed_rates is not None:
            return self._fixed_rates
        numbered = enumerate(self.problem.wells)
        return self._along_screens([medium.value_of(wells.input_name(number), well.rate) for number, well in numbered])

    @cached_property
    def _fixed_rates(self) -> Array | None:
        rates = [well.rate for well in self.problem.wells if not isinstance(well.rate, Distribution)]
        return self._along_screens(rates) if len(rates) == len(self.problem.wells) else None

    def _along_screens(self, rates: Sequence[Array | float]) -> Array:
        by_well = np.empty((len(rates), max(map(np.size, rates), default=1)))
        for row, rate in zip(by_well, rates, strict=True):
            row[:] = rate
        return by_well[self.inlets.wells] * self.inlets.parts[:, None]

    def drained(self, side: Side, rates: Array) -> Array:
        """What passes directly from inlets with these rates out through each face of a side."""
        return self.inlets.spread(self.inlets.drained[:, side.number, None] * rates, side.values.shape[:-1])

    def inlet_source(self, rates: Array) -> Array:
        """What inlets with these rates add to the right-hand side."""
        inlets = self.inlets
        return inlets.spread((1 - inlets.drained.sum(axis=1, keepdims=True)) * rates, self.grid.cells)

    def mean(self, values: Array) -> Array:
        """Of values [x, y(, z), sample] over the active ground."""
        shares = np.ones(self.grid.cells) if self.shares is None else self.shares
        return np.einsum("c,cs->s", shares.ravel() / shares.sum(), values.reshape(self.grid.count, -1))

    @cached_property
    def _shared_forcing(self) -> Forcing | None:
        """The forcing if it is the same for all samples."""
        uncertain = any(isinstance(value, Distribution) for value in self.problem.inputs().values())
        if uncertain or any(side.condition.kind == "gradient" for side in self.sides if side.condition):
            return None
        return self._forcing(Medium(tuple(weights[..., None] for weights in self.structure.weights)))

    def _forcing(self, medium: Medium) -> Forcing:
        whole: tuple[slice | int, ...] = ()
        terms = [(side.end, side.inflow(medium)) for side in self.sides if side.has_inflow]
        if (recharge := self.recharge(medium)) is not None:
            terms.append((whole, recharge))
        if self.problem.wells:
            terms.append((whole, self.inlet_source(self.even_inlet_rates(medium))))
        heads = tuple(side.given(medium) - self.datum if side.has_pressure else None for side in self.sides)
        if not terms:
            return Forcing(None, heads)
        rhs = np.zeros((*self.grid.cells, max(values.shape[-1] for _, values in terms)))
        for cells, values in terms:
            rhs[cells] += values
        return Forcing(rhs, heads)


def discretise(problem: Problem, level: int, media: Media | None = None) -> Scheme:
    """The media, if given, say which cells are active and what k is typical."""
    grid = problem.grid.refined(level)
    shares = None if media is None else media.active(level)
    shares = None if shares is None else np.asarray(shares, float)
    opened = [None if media is None else media.open_shares(level, side) for side in range(2 * grid.ndim)]
    sides = tuple(_side(problem, grid, name, shares, own) for name, own in zip(SIDES, opened, strict=False))
    structure = _structure(grid, sides, shares, None if media is None else media.typical(level))
    if problem.pressures and (structure.active is not None or structure.typical is not None):
        check_structure(structure)
    inlets = inlets_on(problem, grid, structure)
    datum = sum(problem.pressure_range()) / 2
    return Scheme(problem, level, grid, datum, structure, shares, sides, _source(problem, grid, shares), inlets)


def _structure(grid: Grid, sides: tuple[Side, ...], shares: Array | None, k: tuple[Array, ...] | None) -> Structure:
    scales = []
    for axis, (cells, spacing) in enumerate(zip(grid.cells, grid.spacing, strict=True)):
        low, high = sides[2 * axis : 2 * axis + 2]
        per_distance = np.concatenate([[2.0 * low.has_pressure], np.ones(cells - 1), [2.0 * high.has_pressure]])
        scale = low.ratio * math.prod(grid.spacing) / spacing**2 * per_distance
        scales.append(scale.reshape([-1 if other == axis else 1 for other in range(grid.ndim)]))
    widths = tuple(map(np.full, grid.cells, grid.spacing))
    typical = None if k is None else tuple(own * scale for own, scale in zip(k, scales, strict=True))
    return Structure(widths, None if shares is None else shares > 0, typical, tuple(scales), grid.origin)


def _side(problem: Problem, grid: Grid, name: str, shares: Array | None, opened: Array | None) -> Side:
    axis, high = divmod(SIDES.index(name), 2)
    condition = problem.boundary.get(name)
    values = np.array(side_values(condition, grid, name)[..., None])
    areas = np.full(values.shape, math.prod(grid.spacing) / grid.spacing[axis])
    if opened is not None:
        # A gradient drives the flow through the outer face's k, which already allows for the part that is closed.
        areas *= (opened > 0 if condition and condition.kind == "gradient" else opened)[..., None]
    elif shares is not None:
        areas *= shares[along(axis, slice(-1, None) if high else slice(1))][..., None]
    return Side(name, condition, values, areas, grid.spacing[axis] / 2, problem.vertical_ratio if axis == 2 else 1.0)


def _source(problem: Problem, grid: Grid, shares: Array | None) -> Array | None:
    rate = 1.0 if isinstance(problem.source, Distribution) else problem.source
    rates = evaluate(rate, [grid.centres(axis) for axis in range(grid.ndim)], "the source")
    if not rates.any():
        return None
    return (math.prod(grid.spacing) * rates * (1.0 if shares is None else shares))[..., None]
