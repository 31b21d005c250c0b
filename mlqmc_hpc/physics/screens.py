"""A screened well has one head along its length, so each sample decides how the layers share its rate.

The head at inlet i is the grid's plus R_i q_i, which is linear and symmetric in the rates q. Conjugate gradients find
the rates that make it equal within each well and keep their sum, at the price of one solve a step.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.linear import Forcing
from mlqmc_hpc.volumes import Medium, Scheme, State
from mlqmc_hpc.volumes.near_wells import Resistances, own_resistances

TYPICAL_STEPS = 4
_TOLERANCE = 1e-3  # of the rates. The head in a well has about its square.
_STEP_TOLERANCE = 1e-5
_MOST_STEPS = 200
_GRID_RESISTANCE = 0.2  # about that of the cells around an inlet, for a k and a length of 1
_RESISTANCES: WeakKeyDictionary[Scheme, dict[int, Resistances]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Bores:
    """The `inlets` of some wells in a batch of samples. `starts` says where each well's begin among them.

    `resistances` [inlet, sample] lead from the cells to the wall, and `ease` is roughly the rate for a head of 1.
    """

    inlets: Indices
    starts: Indices
    resistances: Array
    ease: Array

    def total(self, values: Array) -> Array:
        """For each inlet, the sum of values [inlet, sample] over its well."""
        counts = np.diff(self.starts, append=len(self.inlets))
        return np.repeat(np.add.reduceat(values, self.starts), counts, axis=0)

    def mean(self, heads: Array) -> Array:
        """For each inlet, the head in its well at which inlets with these heads would exchange no water in all."""
        return self.total(self.ease * heads) / self.total(self.ease)


def bores_of(scheme: Scheme, wells: list[int], medium: Medium) -> Bores:
    known = _RESISTANCES.setdefault(scheme, {})
    known.update({well: own_resistances(scheme, well) for well in wells if well not in known})
    parts = [known[well] for well in wells]
    inlets, k = np.concatenate([part.inlets for part in parts]), [part.k(medium) for part in parts]
    resistances = np.concatenate([part(medium, own) for part, own in zip(parts, k, strict=True)])
    lengths = scheme.inlets.lengths[inlets, None]
    of_grid = _GRID_RESISTANCE / (np.concatenate(k) * np.where(lengths > 0, lengths, 1.0))
    starts = np.cumsum([0, *(len(part.inlets) for part in parts[:-1])])
    return Bores(inlets, starts, resistances, 1 / (np.maximum(resistances, 0) + of_grid))


def first_rates(bores: Bores, even: Array) -> Array:
    """A first guess of the rates [inlet, sample] of all inlets, from those that are `even` along each screen."""
    rates = np.repeat(even, bores.ease.shape[1] // even.shape[1], axis=1)
    rates[bores.inlets] = bores.total(rates[bores.inlets]) * bores.ease / bores.total(bores.ease)
    return rates


def with_equal_heads(state: State, bores: Bores) -> State:
    """The state after water has been moved among the inlets of each well until their heads agree."""
    scheme, own = state.scheme, bores.inlets
    inlets, u, rates = scheme.inlets.take(own), state.u, state.inlet_rates.copy()
    # Cells that are narrower than a few radii have too much resistance, and a negative one cannot take that back.
    resistances = np.maximum(bores.resistances, 0)
    heads = inlets.heads(u, state.forcing.sides) + resistances * rates[own]
    direction, moved = np.zeros_like(heads), np.zeros_like(rates)
    previous, target = np.full(state.samples, np.inf), None
    for _ in range(_MOST_STEPS):
        residual = bores.mean(heads) - heads
        energy = (bores.ease * residual**2).sum(axis=0)
        if target is None:
            rounding = 1e-16 * (bores.ease * heads**2).sum(axis=0)
            target = _TOLERANCE**2 * (energy + (rates[own] ** 2 / bores.ease).sum(axis=0)) + rounding
        if not (going := energy > target).any():
            return replace(state, u=u, inlet_rates=rates)
        # A sample that has converged stands still, so that its values do not depend on the others in its batch.
        direction = going * (bores.ease * residual + energy / previous * direction)
        moved[own] = direction
        response = state.operator.solve(Forcing(scheme.inlet_source(moved)), tolerance=_STEP_TOLERANCE)
        change = inlets.heads(response) + resistances * direction
        step = going * energy / np.where(going, (direction * change).sum(axis=0), 1.0)
        u, heads = u + step * response, heads + step * change
        rates += step * moved
        previous = np.where(going, energy, np.inf)
    raise SampleError("the heads along a well's screen do not settle", int(going.argmax()))
