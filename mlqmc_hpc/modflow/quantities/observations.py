"""The model's own observations."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.model import QuantityTraits
from mlqmc_hpc.modflow.files.blocks import number
from mlqmc_hpc.modflow.files.copies import Observed, Wanted, observations
from mlqmc_hpc.modflow.files.lists import ADVANCED, LISTED
from mlqmc_hpc.modflow.files.outputs import NO_VALUE
from mlqmc_hpc.modflow.files.simulation import Simulation
from mlqmc_hpc.modflow.finest import SavedState
from mlqmc_hpc.modflow.outputs import Output, water_table
from mlqmc_hpc.modflow.quantities.flows import Selection, named_entries, net_flow
from mlqmc_hpc.modflow.quantities.heads import head_traits
from mlqmc_hpc.modflow.quantities.keys import KeyProblem, step_at, unknown
from mlqmc_hpc.modflow.states import State
from mlqmc_hpc.modflow.survey import Survey


@dataclass(frozen=True)
class Observation:
    name: str
    observation: str
    time: float | None = None

    def output(self, simulation: Simulation, survey: Survey) -> Output:
        step, defined = step_at(survey, self.time), list(observations(simulation))
        found = [each for each in defined if each.name == self.observation.lower()]
        if not found:
            raise unknown("observation", "observation", self.observation, [each.name for each in defined])
        if len({(each.kind, each.where, each.package) for each in found if each.model == found[0].model}) > 1:
            raise KeyProblem("observation", f"the model has several observations named {shown(self.observation)}")
        observed, is_own = found[0], found[0].model == simulation.model
        cell = _observed_cell(survey, observed) if is_own else -1
        selection: Selection = {}
        if is_own and observed.package and observed.kind == observed.package.kind:
            selection = {observed.package.name: _observed_entries(simulation, survey, observed, step)}
        traits = head_traits(survey) if observed.kind in ("head", "stage") else QuantityTraits()
        wanted = Wanted(frozenset([step]), observations=frozenset([observed]))
        reader = partial(_observe, survey, observed, is_own, cell, selection)
        return Output(
            self.name,
            wanted,
            traits,
            reader=reader,
            needs_cells=observed.kind == "flow-ja-face" or (cell >= 0 and bool(selection)),
        )


def _observed_cell(survey: Survey, observed: Observed) -> int:
    is_cell = observed.package is None or observed.package.kind in LISTED
    width = len(survey.cells.shape)
    return int(survey.cells.listed([observed.where[:width]])[0]) if is_cell and observed.where[0].isdigit() else -1


def _observed_entries(simulation: Simulation, survey: Survey, observed: Observed, step: int) -> Indices | None:
    assert observed.package is not None
    if number(observed.where[0]) is None:
        return named_entries(simulation, observed.package, observed.where[0], int(survey.steps.periods[step]))
    return np.array([int(observed.where[0]) - 1]) if observed.package.kind in ADVANCED else None


def _observe(survey: Survey, observed: Observed, is_own: bool, cell: int, selection: Selection, state: State) -> Array:
    """MODFLOW gives the value itself. Our solver works it out from its heads and flows."""
    of_head = observed.package is None and observed.kind in ("head", "drawdown") and cell >= 0
    if isinstance(state, SavedState) and abs((value := state.observation(observed))[0]) < NO_VALUE:
        return value
    if of_head:
        heads = state.heads(np.array([cell]))[0]
        heads = np.where(heads < -NO_VALUE, water_table(state, survey, np.array([cell]))[0], heads)
        return heads if observed.kind == "head" else survey.starts[cell] - heads
    if isinstance(state, SavedState):
        if selection or observed.kind == "flow-ja-face":
            return np.zeros(1)  # its cell is dry, or it is not in this period's list
        raise SampleError(
            f"MODFLOW gives no value for the observation {shown(observed.name)}; it may be dry or inactive"
        )
    if selection and cell >= 0:
        flows = state.flows(next(iter(selection)))
        return flows.rates[flows.cells == cell].sum(axis=0)
    if selection:
        assert observed.package is not None
        # A well's observation is positive into the well.
        return net_flow(selection, state) * (-1 if observed.package.kind == "maw" else 1)
    if observed.kind == "flow-ja-face" and cell >= 0:
        links, other = survey.cells.connections, survey.cells.listed([observed.where[len(survey.cells.shape) :]])[0]
        inward, outward = (
            (links.second == cell) & (links.first == other),
            (links.first == cell) & (links.second == other),
        )
        return state.face_flows()[inward].sum(axis=0) - state.face_flows()[outward].sum(axis=0)
    return state.observation(observed) if is_own else np.zeros(1)
