"""The flow through a side.

Between two constant pressures and with no other source, outflow × drop = Σ_faces T (Δu)². The solution minimises
that sum (Dirichlet's principle), so an error of ε in the energy norm changes it by only ε².
"""

from dataclasses import dataclass

import numpy as np

from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.inputs import Distribution
from mlqmc_hpc.physics.quantities.quantity import Quantity, Reader
from mlqmc_hpc.volumes import Problem, Scheme
from mlqmc_hpc.volumes.geometry import evaluate

_FEW_CELLS = 64  # so small a grid is factorised, and has no error to square


@dataclass(frozen=True)
class Outflow(Quantity):
    """The volume per time that leaves through a side."""

    side: str

    def reader(self, scheme: Scheme) -> Reader:
        side = scheme.sides[SIDES.index(self.side)]
        return lambda state: state.outflow(side).reshape(-1, state.samples).sum(axis=0)

    def energy_reader(self, scheme: Scheme) -> Reader | None:
        if scheme.grid.count <= _FEW_CELLS or not (drop := _only_drop(self.side, scheme)):
            return None
        return lambda state: state.dissipation() / drop

    def check(self, problem: Problem) -> None:
        problem.check_side(self.side, self.owner)

    def warnings(self, problem: Problem) -> list[str]:
        if not (other := _jumps_to(self.side, problem)):
            return []
        reason = (
            f"the pressure jumps where side {self.side} meets side {other}, so the flow around that corner is "
            "infinite. Make the two pressures agree there, or close one side."
        )
        return [self.without_limit(reason)]


def _only_drop(name: str, scheme: Scheme) -> float | None:
    """The drop down to the side, if that is all that drives the flow."""
    if scheme.source is not None or any(well.rate != 0 for well in scheme.problem.wells):
        return None
    if any(side.has_inflow or side.is_uncertain or np.ptp(side.values) for side in scheme.sides):
        return None
    pressures = {side.name: float(side.values.flat[0]) for side in scheme.sides if side.has_pressure}
    own = pressures.pop(name, None)
    others = set(pressures.values())
    return None if own is None or len(others) != 1 else others.pop() - own


def _jumps_to(side: str, problem: Problem) -> str | None:
    """A neighbouring side whose given pressure differs from this one's where they meet."""
    grid, given = problem.grid, problem.pressures
    if side not in given:
        return None
    lowest, highest = problem.pressure_range()
    rounding = 1e-6 * (highest - lowest) + 1e-13 * max(abs(lowest), abs(highest))
    for other in given:
        ends = dict(divmod(SIDES.index(name), 2) for name in (side, other))
        if len(ends) < 2:
            continue
        edge = [
            np.array([grid.origin[a] + ends[a] * grid.size[a]]) if a in ends else grid.refined(2).centres(a)
            for a in range(grid.ndim)
        ]
        try:
            jump = evaluate(given[side].value, edge, side) - evaluate(given[other].value, edge, other)
        except InputError:  # a formula such as log(x) is finite on every face, but not in the corner
            return other
        if abs(jump).max() > rounding or any(isinstance(given[name].value, Distribution) for name in (side, other)):
            return other
    return None
