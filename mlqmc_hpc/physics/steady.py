"""Steady flow of one fluid: a single linear solve."""

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.linear import TOLERANCE, LinearSolver
from mlqmc_hpc.volumes import Medium, Scheme, State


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
    # The scheme has checked which faces are open, and a medium's k is positive.
    operator = solver.prepare(scheme.structure, scheme.system(medium), check=False, keep=False)
    forcing = scheme.forcing(medium)
    u = operator.solve(forcing, guess, tolerance, below=below)
    if not scheme.problem.pressures:
        active = scheme.structure.active
        u -= scheme.mean(u) * (1.0 if active is None else np.expand_dims(active, -1))
    return State(scheme, medium, forcing, operator, u)
