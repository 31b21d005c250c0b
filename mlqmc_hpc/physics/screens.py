"""A screened well has one head along its length, so each sample decides how the layers share its rate.

The head on the wall at each inlet is linear and symmetric in the inlets' rates. Conjugate gradients find the rates that
make it equal within each well and keep their sum, at the price of one solve a step.
"""

from dataclasses import replace

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.linear import Forcing
from mlqmc_hpc.volumes import State
from mlqmc_hpc.volumes.bores import Bore

TYPICAL_STEPS = 2
_TOLERANCE = 1e-3  # of the rates. The head in a well has about its square.
_STEP_TOLERANCE = 1e-5
_MOST_STEPS = 200


def first_rates(bores: list[Bore], even: Array) -> Array:
    """A first guess of the rates [inlet, sample] of all inlets, from those that are `even` along each screen."""
    rates = np.repeat(even, bores[0].ease.shape[1] // even.shape[1], axis=1)
    for bore in bores:
        rates[bore.inlets] = rates[bore.inlets].sum(axis=0) * bore.ease / bore.ease.sum(axis=0)
    return rates


def with_equal_heads(state: State, bores: list[Bore]) -> State:
    """The state after water has been moved among the inlets of each well until their heads agree."""
    scheme, u, rates = state.scheme, state.u, state.inlet_rates.copy()
    own: Indices = np.concatenate([bore.inlets for bore in bores])
    inlets, ease = scheme.inlets.take(own), np.concatenate([bore.ease for bore in bores])
    starts = np.cumsum([len(bore.inlets) for bore in bores[:-1]], dtype=int)

    def in_bores(rates: Array) -> Array:
        return np.concatenate([bore.rise(rates) for bore in bores])

    heads = inlets.heads(u, state.forcing.sides) + in_bores(rates)
    direction, moved = np.zeros_like(heads), np.zeros_like(rates)
    previous, target = np.full(state.samples, np.inf), None
    for _ in range(_MOST_STEPS):
        by_well = zip(bores, np.split(heads, starts), strict=True)
        residual = np.concatenate([bore.mean(part) - part for bore, part in by_well])
        energy = (ease * residual**2).sum(axis=0)
        if target is None:
            rounding = 1e-16 * (ease * heads**2).sum(axis=0)
            target = _TOLERANCE**2 * (energy + (rates[own] ** 2 / ease).sum(axis=0)) + rounding
        if not (going := energy > target).any():
            return replace(state, u=u, inlet_rates=rates)
        # A sample that has converged stands still, so that its values do not depend on the others in its batch.
        direction = going * (ease * residual + energy / previous * direction)
        moved[own] = direction
        response = state.operator.solve(Forcing(scheme.inlet_source(moved)), tolerance=_STEP_TOLERANCE)
        change = inlets.heads(response) + in_bores(moved)
        step = going * energy / np.where(going, (direction * change).sum(axis=0), 1.0)
        u, heads = u + step * response, heads + step * change
        rates += step * moved
        previous = np.where(going, energy, np.inf)
    raise SampleError("the heads along a well's screen do not settle", int(going.argmax()))
