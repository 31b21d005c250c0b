"""The flows of packages."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.modflow.files.copies import Wanted
from mlqmc_hpc.modflow.files.lists import ADVANCED, LISTED, boundnames
from mlqmc_hpc.modflow.files.simulation import Package, Simulation, kind_named
from mlqmc_hpc.modflow.outputs import Output
from mlqmc_hpc.modflow.quantities.keys import step_at, unknown
from mlqmc_hpc.modflow.states import State
from mlqmc_hpc.modflow.survey import Survey

Selection = dict[str, Indices | None]  # packages by name, each with some of its entries or all


@dataclass(frozen=True)
class Flow:
    """The net flow of packages into the aquifer."""

    name: str
    package: str
    boundname: str | None = None
    time: float | None = None

    def output(self, simulation: Simulation, survey: Survey) -> Output:
        step = step_at(survey, self.time)
        packages = simulation.packages(*LISTED, *ADVANCED, "sto")
        chosen = [package for package in packages if kind_named(self.package) == package.kind]
        chosen = chosen or [package for package in packages if self.package.lower() == package.name]
        if not chosen:
            known = [*dict.fromkeys(word for package in packages for word in (package.kind, package.name))]
            raise unknown("package", "package with flows called", self.package, known)
        selection = select(simulation, chosen, self.boundname, int(survey.steps.periods[step]), "boundname")
        return Output(self.name, Wanted(frozenset([step]), frozenset(selection)), reader=partial(net_flow, selection))


def select(simulation: Simulation, packages: list[Package], boundname: str | None, period: int, key: str) -> Selection:
    if boundname is None:
        return dict.fromkeys(package.name for package in packages)
    known = [*dict.fromkeys(name for package in packages for _, name in boundnames(simulation, package))]
    if boundname.lower() not in known:
        raise unknown(key, f"{packages[0].kind.upper()} boundary named", boundname, known)
    return {package.name: named_entries(simulation, package, boundname.lower(), period) for package in packages}


def named_entries(simulation: Simulation, package: Package, boundname: str, period: int) -> Indices:
    return np.array([entry for entry, name in boundnames(simulation, package, period) if name == boundname], np.int64)


def net_flow(selection: Selection, state: State) -> Array:
    total = np.zeros(1)
    for package, entries in selection.items():
        flows = state.flows(package)
        total = total + flows.rates[slice(None) if entries is None else np.isin(flows.entries, entries)].sum(axis=0)
    return total
