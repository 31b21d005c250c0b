"""What wells and a source inject and produce. The two are kept apart, because they may share a coarse cell."""

from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.volumes import Medium, Scheme


@dataclass(frozen=True)
class Sources:
    """Volumes per time, all positive. `injection` and `production` are [x, y(, z), 1 or sample].

    `pumped`, `abstraction` and `crossflow` are as in `FloodState`.
    """

    injection: Array
    production: Array
    pumped: Array
    abstraction: Array | None
    crossflow: float


def sources_of(scheme: Scheme, medium: Medium, inlet_rates: Array) -> Sources:
    """Crossflow counts as neither, so the transport takes it to have the mix of fluids of its own cell."""
    inlets, cells = scheme.inlets, scheme.grid.cells
    even = scheme.even_inlet_rates(medium)
    injected, pumped = np.maximum(inlet_rates, 0) * (even > 0), np.maximum(-inlet_rates, 0) * (even < 0)
    injection, production = inlets.spread(injected, cells), inlets.spread(pumped, cells)
    abstraction = None
    if (recharge := scheme.recharge(medium)) is not None:
        abstraction = np.maximum(-recharge, 0)
        injection, production = injection + np.maximum(recharge, 0), production + abstraction
    return Sources(injection, production, pumped, abstraction, _crossflow(scheme, injected + pumped, abs(even)))


def _crossflow(scheme: Scheme, forward: Array, even: Array) -> float:
    """The inlets that run the right way carry the well's rate, and make up for those that do not."""
    shares = [0.0]
    for number, well in enumerate(scheme.problem.wells):
        if well.screen:
            own = scheme.inlets.of(number)
            rate = even[own].sum(axis=0)
            shares.append(float((forward[own].sum(axis=0) / np.where(rate > 0, rate, 1.0)).max()) - 1)
    return max(shares)
