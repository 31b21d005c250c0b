"""MODFLOW itself, which is the finest level."""

import itertools
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.modflow.cells import Cells
from mlqmc_hpc.modflow.files import copies
from mlqmc_hpc.modflow.files.copies import Observed, Wanted
from mlqmc_hpc.modflow.files.outputs import Moment, Record, read_budget, read_heads, read_observations
from mlqmc_hpc.modflow.files.program import Failure, run_program
from mlqmc_hpc.modflow.files.simulation import SCRATCH_PREFIX, Simulation, write_files
from mlqmc_hpc.modflow.files.timing import Steps
from mlqmc_hpc.modflow.states import Flows


def failure_of(program: str, simulation: Simulation) -> Failure | None:
    with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX) as folder:
        simulation.write(Path(folder))
        return run_program(program, Path(folder))


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)


class Scratch:
    """A private folder with a copy of the simulation, which is made on first use and goes with this object."""

    def __init__(self, program: str, simulation: Simulation, steps: Steps, wanted: Wanted) -> None:
        self.program, self.steps, self.wanted = program, steps, wanted
        self.simulation = copies.saving(simulation, steps, wanted)
        try:
            self._root, self._process = Path(tempfile.mkdtemp(prefix=SCRATCH_PREFIX)), 0
        except OSError as error:
            raise InputError(f"there is no room for a scratch copy of the model ({error}); set TMPDIR") from None
        weakref.finalize(self, _remove, self._root, os.getpid())

    @property
    def folder(self) -> Path:
        """A forked process gets its own copy, since one that was ended may have left its copy in any state."""
        folder = self._root / str(os.getpid())
        if self._process != os.getpid() or not folder.is_dir():
            folder.mkdir(parents=True, exist_ok=True)
            self.simulation.write(folder)
            self._process = os.getpid()
        return folder

    def run(self, most_remedies: int | None = None) -> tuple[Failure | None, bool]:
        """The failure if there is one, and whether the model's own solver settings failed to converge."""
        failure = run_program(self.program, self.folder)
        if failure is None or not failure.is_convergence or most_remedies == 0:
            return failure, False
        for remedy in itertools.islice(copies.remedies(self.simulation), most_remedies):
            write_files(remedy, self.folder)
            try:
                if run_program(self.program, self.folder) is None:
                    return None, True
            finally:
                write_files({name: self.simulation.files[name] for name in remedy}, self.folder)
        return Failure(f"{failure.reason}, also with more iterations and damping", True), True

    def states(self, cells: Cells) -> Iterator[tuple[int, "SavedState"]]:
        """The wanted steps of the last run, one at a time."""
        tables = {
            file: read_observations(self.folder / file)
            for file in map(copies.observation_file, self.wanted.observations)
        }
        records = read_budget(self.folder / copies.BUDGET) if self.wanted.flows else iter(())
        pending = next(records, None)
        for moment, heads in read_heads(self.folder / copies.HEADS):
            terms = []
            while pending is not None and pending.moment == moment:
                terms.append(pending)
                pending = next(records, None)
            step = self.step_at(moment)
            time = self.steps.ends[step]
            rows = {
                file: np.abs(times - time).argmin() if self.steps.adaptive else step
                for file, (times, _) in tables.items()
            }
            observed = {(file, name): column[rows[file]] for file in tables for name, column in tables[file][1].items()}
            yield step, SavedState(self.simulation, cells, heads[cells.nodes], terms, observed)

    def step_at(self, moment: Moment) -> int:
        period, step = moment
        return self.steps.last_of(period) if self.steps.adaptive else self.steps.last_of(period - 1) + 1 + step


@dataclass(frozen=True, eq=False)
class SavedState:
    """A `State` of one sample, from MODFLOW's files."""

    simulation: Simulation
    cells: Cells
    all_heads: Array
    records: list[Record]
    observed: dict[tuple[str, str], float]

    def heads(self, cells: Indices | slice) -> Array:
        return self.all_heads[cells, None]

    def flows(self, package: str) -> Flows:
        if any(storage.name == package for storage in self.simulation.packages("sto")):
            everywhere = np.arange(len(self.cells))
            parts = [record.flows[self.cells.nodes] for record in self.records if record.text.startswith("sto-")]
            return Flows(everywhere, everywhere, sum(parts, np.zeros(len(everywhere)))[:, None])
        records = [record for record in self.records if record.package == package]
        nodes, entries, rates = (
            np.concatenate([np.zeros(0, np.int64), *(getattr(record, column) for record in records)])
            for column in ("nodes", "entries", "flows")
        )
        cells = np.where(nodes >= 0, self.cells.of_node[nodes], -1)
        return Flows(cells[cells >= 0], entries[cells >= 0], rates[cells >= 0, None])

    def face_flows(self) -> Array:
        """MODFLOW lists each cell's inflows: one entry for the cell itself, and then its neighbours in their order."""
        links, count = self.cells.connections, len(self.cells)
        inflows = next(record.flows for record in self.records if record.text == "flow-ja-face")
        keys = np.concatenate(
            [links.second * (count + 1) + links.first + 1, links.first * (count + 1) + links.second + 1]
        )
        positions = np.searchsorted(np.sort(np.append(keys, np.arange(count) * (count + 1))), keys[: len(links)])
        return inflows[positions, None]

    def observation(self, observed: Observed) -> Array:
        return np.array([self.observed[copies.observation_file(observed), observed.name]])
