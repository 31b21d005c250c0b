"""Our solver's solution at the end of a step, as a `State`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.modflow.files.blocks import number
from mlqmc_hpc.modflow.files.copies import Observed
from mlqmc_hpc.modflow.files.outputs import DRY
from mlqmc_hpc.modflow.solver import streams
from mlqmc_hpc.modflow.solver.aquifer import TO_BODY
from mlqmc_hpc.modflow.solver.iteration import Iteration
from mlqmc_hpc.modflow.solver.lanes import LANES
from mlqmc_hpc.modflow.solver.loads import Loads
from mlqmc_hpc.modflow.states import Flows


@dataclass(frozen=True, eq=False)
class SolverState:
    """It is valid until the iteration goes on. On joined cells, the cells of its `Flows` are the joined ones."""

    iteration: Iteration
    loads: Loads

    def heads(self, cells: Indices | slice) -> Array:
        iteration, count = self.iteration, len(self.iteration.aquifer.cells)
        groups = iteration.scheme.mesh.groups
        unknowns = cells if groups is None else groups[:count][cells]
        return np.where(iteration.wet[:count][unknowns], iteration.heads[:count][unknowns], DRY)

    @cached_property
    def _flows(self) -> tuple[Array, Array]:
        return self.iteration.flows(self.loads)

    def face_flows(self) -> Array:
        return self._flows[0][: len(self.iteration.aquifer.cells.connections)]

    def flows(self, package: str) -> Flows:
        iteration, loads, aquifer = self.iteration, self.loads, self.iteration.aquifer
        if package == aquifer.storage:
            everywhere = np.arange(len(iteration.fixed) - sum(len(each.stages) for each in aquifer.bodies))
            return Flows(everywhere, everywhere, iteration.released(loads)[everywhere])
        faces, terms = self._flows
        if package in loads.fixed:
            cells, entries, _ = loads.fixed[package]
            return Flows(cells, entries, -iteration.residual[cells] / np.bincount(cells)[cells, None])
        for each, kept in zip(aquifer.streams, iteration.reaches, strict=True):
            if each.stress.package == package:
                reaches = np.flatnonzero(each.cells >= 0)
                return Flows(each.cells[reaches], reaches, kept[streams.SEEPAGE * len(each.cells) + reaches])
        span = loads.spans[package]
        parts = [(loads.terms.cells[span], loads.terms.entries[span], terms[span])]
        graph = iteration.scheme.mesh.graph
        if (found := self._bodies(package)) is not None:
            links = np.flatnonzero((graph.kinds == TO_BODY) & np.isin(graph.second, found))
            parts.append((graph.first[links], graph.second[links] - found[0], -faces[links]))
        return Flows(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def _bodies(self, package: str) -> Indices | None:
        groups = self.iteration.scheme.mesh.groups
        for each in self.iteration.aquifer.bodies:
            if each.package.name == package:
                unknowns = each.offset + np.arange(len(each.stages))
                return unknowns if groups is None else groups[unknowns]
        return None

    def observation(self, observed: Observed) -> Array:
        """Those of a reach, a lake or a well. One that we do not have is constant, and only MODFLOW's runs count."""
        iteration, entry = self.iteration, int(number(observed.where[0]) or 0) - 1
        package = observed.package.name if observed.package and entry >= 0 else ""
        if observed.kind in ("stage", "head") and (found := self._bodies(package)) is not None:
            return iteration.heads[found[entry]]
        for each, kept, table in zip(iteration.aquifer.streams, iteration.reaches, self.loads.reaches, strict=True):
            if each.stress.package == package:
                _ = self._flows  # this routes the streams at the final heads
                root, arriving, leaving, _ = kept.reshape(4, -1, LANES)[:, entry]
                values = {"inflow": arriving, "upstream-flow": arriving, "depth": root**3}
                values |= dict.fromkeys(("downstream-flow", "outflow", "ext-outflow"), -leaving)
                values["stage"] = table[entry, streams.TOP] + root**3
                return values.get(observed.kind, np.zeros(LANES))
        return np.zeros(LANES)
