"""Steady flow of one fluid: a single linear solve, and a few more if wells have screens."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.linear import TOLERANCE, LinearSolver
from mlqmc_hpc.physics import screens
from mlqmc_hpc.physics.quantities import Quantity
from mlqmc_hpc.volumes import Medium, Problem, Scheme, State
from mlqmc_hpc.volumes.bores import Bores


def steady_state(
    scheme: Scheme,
    medium: Medium,
    solver: LinearSolver,
    tolerance: float = TOLERANCE,
    *,
    guess: Array | None = None,
    below: Array | None = None,
) -> State:
    """The flow through the medium. `guess` and `below` are as in `Operator.solve`.

    A box with no pressure side has a mean pressure of zero.
    """
    bores = Bores(scheme, medium)
    screened = [bores.of(number) for number in scheme.problem.screened]
    # The scheme has checked which faces are open, and a medium's k is positive.
    operator = solver.prepare(scheme.structure, scheme.system(medium), check=False, keep=False)
    forcing, rates = scheme.forcing(medium), scheme.even_inlet_rates(medium)
    if screened:
        assert forcing.rhs is not None
        even, rates = rates, screens.first_rates(screened, rates)
        forcing = replace(forcing, rhs=scheme.inlet_source(rates - even) + forcing.rhs)
    u = operator.solve(forcing, guess, tolerance, below=below)
    state = State(scheme, medium, forcing, operator, u, rates, bores)
    if screened:
        state = screens.with_equal_heads(state, screened)
    if not scheme.problem.pressures:
        active = scheme.structure.active
        state.u[...] -= scheme.mean(state.u) * (1.0 if active is None else np.expand_dims(active, -1))
    return state


def solves(problem: Problem, quantities: Sequence[Quantity]) -> int:
    """About how many linear solves a sample needs on each grid."""
    for_screens = screens.TYPICAL_STEPS * bool(problem.screened)
    by_kind = {type(quantity): quantity.extra_solves(problem) for quantity in quantities}
    return 1 + for_screens + sum(by_kind.values())
