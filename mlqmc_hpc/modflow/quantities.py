"""The kinds of quantity. The fields are the keys of a [[quantity]] table, and `output` finds them in a model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc._support.quoting import shown, suggestion
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.inputs import Distribution
from mlqmc_hpc.model import INDICATOR, POSITIVE, QuantityTraits
from mlqmc_hpc.modflow.files.blocks import number
from mlqmc_hpc.modflow.files.copies import Observed, Wanted, observations
from mlqmc_hpc.modflow.files.lists import ADVANCED, LISTED, boundnames
from mlqmc_hpc.modflow.files.outputs import NO_VALUE
from mlqmc_hpc.modflow.files.simulation import Package, Simulation
from mlqmc_hpc.modflow.finest import SavedState
from mlqmc_hpc.modflow.outputs import Output, water_table
from mlqmc_hpc.modflow.states import State
from mlqmc_hpc.modflow.survey import Survey

Selection = dict[str, Indices | None]  # packages by name, each with some of its entries or all


class KeyProblem(InputError):
    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


@contextmanager
def _about(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise KeyProblem(key, str(error)) from None


def _unknown(key: str, what: str, name: str, known: list[str]) -> KeyProblem:
    listed = ", ".join(known[:30]) + ", …" * (len(known) > 30) or "none"
    return KeyProblem(key, f"the model has no {what} {shown(name)}.{suggestion(name, known)} It has {listed}")


def _step(survey: Survey, time: float | None) -> int:
    with _about("time"):
        return survey.steps.ending_at(time)


@dataclass(frozen=True)
class _InCell:
    name: str
    cell: tuple[int, ...] | None = None
    at: tuple[float, ...] | None = None
    layer: int | None = None

    def __post_init__(self) -> None:
        if (self.cell is None) == (self.at is None):
            raise InputError("give either cell = [layer, row, column], or at = [x, y] and its layer")
        if self.at is not None and len(self.at) != 2:
            raise InputError("at is [x, y] in a MODFLOW model, and `layer` gives the depth")
        if self.cell is not None and self.layer is not None:
            raise InputError("`layer` goes with `at`; a cell has its layer as its first number")

    def find(self, survey: Survey) -> int:
        if self.cell is not None:
            with _about("cell"):
                return survey.cells.numbered(self.cell)
        assert self.at is not None
        with _about("at"):
            if self.layer is None and survey.cells.layer_count > 1:
                raise InputError(f"the model has {survey.cells.layer_count} layers, so `layer` must be given too")
            return survey.cells.at(self.at[0], self.at[1], self.layer or 1)


@dataclass(frozen=True)
class Head(_InCell):
    time: float | None = None

    def output(self, simulation: Simulation, survey: Survey, interpolate: bool = False) -> Output:
        """A measured head may lie between the ends of two steps, and is then interpolated."""
        with _about("time"):
            weights = survey.steps.around(self.time) if interpolate else {survey.steps.ending_at(self.time): 1.0}
        return Output(self.name, Wanted(frozenset(weights)), _head_traits(survey), self.find(survey), weights)


def _head_traits(survey: Survey) -> QuantityTraits:
    """The zero of heads is arbitrary, so the default tolerance goes by the height above the lowest one."""
    return QuantityTraits(datum=float(survey.heads[np.abs(survey.heads) < NO_VALUE].min()))


@dataclass(frozen=True)
class Drawdown(_InCell):
    """The head at the end of the first period, less that at `time`."""

    time: float | None = None

    def output(self, simulation: Simulation, survey: Survey) -> Output:
        if len(survey.steps) == survey.steps.last_of(0) + 1:
            problem = "a drawdown counts from the end of the first stress period, and the model has no other"
            raise KeyProblem("kind", f'{problem}. Ask for a "head"')
        weights, step = {survey.steps.last_of(0): 1.0}, _step(survey, self.time)
        weights[step] = weights.get(step, 0) - 1
        return Output(self.name, Wanted(frozenset(weights)), cell=self.find(survey), weights=weights)


@dataclass(frozen=True)
class Flow:
    """The net flow of packages into the aquifer."""

    name: str
    package: str
    boundname: str | None = None
    time: float | None = None

    def output(self, simulation: Simulation, survey: Survey) -> Output:
        step = _step(survey, self.time)
        packages = simulation.packages(*LISTED, *ADVANCED, "sto")
        chosen = [package for package in packages if self.package.lower().removesuffix("6") == package.kind]
        chosen = chosen or [package for package in packages if self.package.lower() == package.name]
        if not chosen:
            known = [*dict.fromkeys(word for package in packages for word in (package.kind, package.name))]
            raise _unknown("package", "package with flows called", self.package, known)
        selection = _selection(simulation, chosen, self.boundname, int(survey.steps.periods[step]), "boundname")
        return Output(self.name, Wanted(frozenset([step]), frozenset(selection)), reader=partial(_net_flow, selection))


def _selection(
    simulation: Simulation, packages: list[Package], boundname: str | None, period: int, key: str
) -> Selection:
    if boundname is None:
        return dict.fromkeys(package.name for package in packages)
    known = [*dict.fromkeys(name for package in packages for _, name in boundnames(simulation, package))]
    if boundname.lower() not in known:
        raise _unknown(key, f"{packages[0].kind.upper()} boundary named", boundname, known)
    return {package.name: _entries(simulation, package, boundname.lower(), period) for package in packages}


def _entries(simulation: Simulation, package: Package, boundname: str, period: int) -> Indices:
    return np.array([entry for entry, name in boundnames(simulation, package, period) if name == boundname], np.int64)


def _net_flow(selection: Selection, state: State) -> Array:
    total = np.zeros(1)
    for package, entries in selection.items():
        flows = state.flows(package)
        total = total + flows.rates[slice(None) if entries is None else np.isin(flows.entries, entries)].sum(axis=0)
    return total


@dataclass(frozen=True)
class Observation:
    name: str
    observation: str
    time: float | None = None

    def output(self, simulation: Simulation, survey: Survey) -> Output:
        step, defined = _step(survey, self.time), list(observations(simulation))
        found = [each for each in defined if each.name == self.observation.lower()]
        if not found:
            raise _unknown("observation", "observation", self.observation, [each.name for each in defined])
        if len({(each.kind, each.where, each.package) for each in found if each.model == found[0].model}) > 1:
            raise KeyProblem("observation", f"the model has several observations named {shown(self.observation)}")
        observed, is_own = found[0], found[0].model == simulation.model
        cell = _observed_cell(survey, observed) if is_own else -1
        selection: Selection = {}
        if is_own and observed.package and observed.kind == observed.package.kind:
            selection = {observed.package.name: _observed_entries(simulation, survey, observed, step)}
        traits = _head_traits(survey) if observed.kind in ("head", "stage") else QuantityTraits()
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
        return _entries(simulation, observed.package, observed.where[0], int(survey.steps.periods[step]))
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
        return _net_flow(selection, state) * (-1 if observed.package.kind == "maw" else 1)
    if observed.kind == "flow-ja-face" and cell >= 0:
        links, other = survey.cells.connections, survey.cells.listed([observed.where[len(survey.cells.shape) :]])[0]
        inward, outward = (
            (links.second == cell) & (links.first == other),
            (links.first == cell) & (links.second == other),
        )
        return state.face_flows()[inward].sum(axis=0) - state.face_flows()[outward].sum(axis=0)
    return state.observation(observed) if is_own else np.zeros(1)


@dataclass(frozen=True)
class _Particle(_InCell):
    """It starts at the centre of `cell`, or at `at` and half way up the water in its cell."""

    weak_sinks: Literal["pass", "stop"] = "pass"

    def tracked(self, simulation: Simulation, survey: Survey, selection: Selection, traits: QuantityTraits) -> Output:
        from mlqmc_hpc.modflow.particles import Tracker

        if len(survey.cells.shape) != 3 or not survey.steps.steady[-1] or simulation.is_coupled:
            raise KeyProblem("kind", "particles need one model on a DIS grid, whose last stress period is steady")
        sinks = (
            [package.name for package in simulation.packages(*LISTED, *ADVANCED)] if self.weak_sinks == "stop" else []
        )
        tracker = Tracker(survey, self.find(survey), self.at, sinks)
        flows = frozenset([simulation.required("npf").name, *sinks, *selection])
        reader = partial(tracker.captured, selection) if selection else tracker.travel_time
        return Output(
            self.name, Wanted(frozenset([len(survey.steps) - 1]), flows), traits, reader=reader, needs_cells=True
        )


@dataclass(frozen=True, kw_only=True)
class TravelTime(_Particle):
    porosity: float | Distribution

    def output(self, simulation: Simulation, survey: Survey) -> Output:
        """The time for a porosity of 1. The model multiplies it by the sample's porosity."""
        return self.tracked(simulation, survey, {}, POSITIVE)


@dataclass(frozen=True)
class Capture(_Particle):
    """1 if the particle ends in a cell from which a well takes water. `well` is a boundname or a package's name."""

    well: str | None = None

    def output(self, simulation: Simulation, survey: Survey) -> Output:
        packages = simulation.packages("wel", "maw")
        if not packages:
            raise KeyProblem("kind", "the model has no WEL or MAW package, so nothing can capture a particle")
        named = [package for package in packages if package.name == (self.well or "").lower()]
        selection = _selection(
            simulation, named or packages, None if named else self.well, int(survey.steps.periods[-1]), "well"
        )
        return self.tracked(simulation, survey, selection, INDICATOR)


KINDS: dict[str, type] = {
    "head": Head,
    "drawdown": Drawdown,
    "flow": Flow,
    "observation": Observation,
    "travel_time": TravelTime,
    "capture": Capture,
}
