"""In a box with no pressure side, incompressible fluids need rates that add up to zero."""

import numpy as np

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.inputs import Distribution, median_of
from mlqmc_hpc.volumes import Media, Problem, Scheme, discretise

_ROUNDING = 1e-6
_QUADRATURE_CELLS = 1 << 12
_REMEDY = "Give a pressure on one side, or"


def check_balance(problem: Problem, media: Media) -> None:
    if problem.pressures:
        return
    for name, value in problem.inputs().items():
        if isinstance(value, Distribution):
            raise InputError(
                f"{name} is uncertain, so the rates cannot balance in a box with no pressure side. "
                f"{_REMEDY} make it a number"
            )
    for side, condition in problem.boundary.items():
        if condition.kind != "inflow":
            raise InputError(
                f"the flow through side {side} depends on k, so the rates cannot balance in a box with no pressure "
                f"side. {_REMEDY} give that side an inflow"
            )
    # A formula's sum over the cells is not its integral. The change from one grid to the next bounds the difference.
    level = 0
    has_formula = any(map(callable, problem.inputs().values()))
    while has_formula and problem.grid.refined(level).count < _QUADRATURE_CELLS:
        level += 1
    entering, leaving = _rates(discretise(problem, level + has_formula, media))
    rough_in, rough_out = _rates(discretise(problem, level, media))
    if abs(entering - leaving) > _ROUNDING * entering + abs(entering - leaving - rough_in + rough_out):
        raise InputError(
            f"the rates do not balance: {entering:.9g} enters and {leaving:.9g} leaves a box with no pressure side. "
            f"{_REMEDY} make the rates add up to zero (a producer's is negative)"
        )


def _rates(scheme: Scheme) -> tuple[float, float]:
    """The volumes per time that enter and that leave."""
    parts = [np.ravel(side.areas * side.values) for side in scheme.sides]
    parts += [np.ravel(median_of(well.rate)) for well in scheme.problem.wells]
    rates = np.concatenate(parts if scheme.source is None else [*parts, scheme.source.ravel()])
    return float(rates[rates > 0].sum()), float(abs(rates[rates < 0].sum()))
