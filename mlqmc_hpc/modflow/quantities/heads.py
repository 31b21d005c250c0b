"""Heads and drawdowns."""

from dataclasses import dataclass

import numpy as np

from mlqmc_hpc.model import QuantityTraits
from mlqmc_hpc.modflow.files.copies import Wanted
from mlqmc_hpc.modflow.files.outputs import NO_VALUE
from mlqmc_hpc.modflow.files.simulation import Simulation
from mlqmc_hpc.modflow.outputs import Output
from mlqmc_hpc.modflow.quantities.keys import InCell, KeyProblem, about, step_at
from mlqmc_hpc.modflow.survey import Survey


@dataclass(frozen=True)
class Head(InCell):
    time: float | None = None

    def output(self, simulation: Simulation, survey: Survey, interpolate: bool = False) -> Output:
        """A measured head may lie between the ends of two steps, and is then interpolated."""
        with about("time"):
            weights = survey.steps.around(self.time) if interpolate else {survey.steps.ending_at(self.time): 1.0}
        return Output(self.name, Wanted(frozenset(weights)), head_traits(survey), self.find(survey), weights)


def head_traits(survey: Survey) -> QuantityTraits:
    """The zero of heads is arbitrary, so the default tolerance goes by the height above the lowest one."""
    return QuantityTraits(datum=float(survey.heads[np.abs(survey.heads) < NO_VALUE].min()))


@dataclass(frozen=True)
class Drawdown(InCell):
    """The head at the end of the first period, less that at `time`."""

    time: float | None = None

    def output(self, simulation: Simulation, survey: Survey) -> Output:
        if len(survey.steps) == survey.steps.last_of(0) + 1:
            problem = "a drawdown counts from the end of the first stress period, and the model has no other"
            raise KeyProblem("kind", f'{problem}. Ask for a "head"')
        weights, step = {survey.steps.last_of(0): 1.0}, step_at(survey, self.time)
        weights[step] = weights.get(step, 0) - 1
        return Output(self.name, Wanted(frozenset(weights)), cell=self.find(survey), weights=weights)
