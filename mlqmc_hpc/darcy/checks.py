"""Quantities that cannot be computed, and those that have no limit as the grid is refined."""

from collections.abc import Sequence

import numpy as np

from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.darcy.problem import MeanPressure, Outflow, Pressure, Problem, Quantity, TravelTime
from mlqmc_hpc.darcy.scheme import evaluate, side_values
from mlqmc_hpc.errors import InputError


def check_quantity(quantity: Quantity, problem: Problem) -> None:
    owner = f"quantity {quantity.name!r}"
    if isinstance(quantity, Outflow):
        problem.check_side(quantity.side, owner)
    if isinstance(quantity, Pressure | TravelTime):
        problem.check_point(quantity.at, owner)
    if isinstance(quantity, TravelTime) and not 0 < quantity.porosity <= 1:
        raise InputError(f"{owner} has the porosity {quantity.porosity}, which must be above 0 and at most 1")
    if isinstance(quantity, MeanPressure) and quantity.box:
        for corner in quantity.box:
            problem.check_point(corner, owner)
        if not np.less(*quantity.box).all():
            raise InputError(f"{owner} has an empty box: give its lower corner, then its upper one")


def without_limit(quantities: Sequence[Quantity], problem: Problem) -> list[str]:
    """A warning for each quantity that grows without bound."""
    warnings = []
    for quantity in quantities:
        opening = f"Quantity {quantity.name!r} has no limit as the grid is refined:"
        if isinstance(quantity, Pressure) and _is_at_well(quantity, problem):
            warnings.append(
                f"{opening} the pressure at a well is infinite. Move the point to the well's radius, "
                "or use mean_pressure in a box around it."
            )
        if isinstance(quantity, Outflow) and (other := _jumps_to(quantity.side, problem)):
            warnings.append(
                f"{opening} the pressure jumps where side {quantity.side} meets side {other}, so the flow around "
                "that corner is infinite. Make the two pressures agree there, or close one side."
            )
    return warnings


def _is_at_well(quantity: Pressure, problem: Problem) -> bool:
    near = 1e-9 * np.array(problem.grid.size)
    return sum(well.rate for well in problem.wells if (abs(np.subtract(well.at, quantity.at)) <= near).all()) != 0


def _jumps_to(side: str, problem: Problem) -> str | None:
    """A neighbouring side whose given pressure differs from this one's where they meet."""
    grid = problem.grid
    held = {name: condition.value for name, condition in problem.boundary.items() if condition.kind == "pressure"}
    if side not in held:
        return None
    given = np.concatenate([side_values(problem, grid, name).ravel() for name in held])
    rounding = 1e-6 * np.ptp(given) + 1e-13 * abs(given).max()
    for other in held:
        ends = dict(divmod(SIDES.index(name), 2) for name in (side, other))
        if len(ends) < 2:
            continue
        edge = [
            np.array([grid.origin[a] + ends[a] * grid.size[a]]) if a in ends else grid.refined(2).centres(a)
            for a in range(grid.ndim)
        ]
        try:
            jump = evaluate(held[side], edge, side) - evaluate(held[other], edge, other)
        except InputError:  # a formula such as log(x) is finite on every face, but not in the corner
            return other
        if abs(jump).max() > rounding:
            return other
    return None
