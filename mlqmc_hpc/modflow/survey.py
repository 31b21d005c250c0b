"""All that is learnt once about a model: by running it as it is, and by reading its arrays."""

import functools
import hashlib
import pickle
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask
from mlqmc_hpc._support.cache import cached
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.modflow.cells import Cells, read_cells
from mlqmc_hpc.modflow.files.arrays import read_arrays
from mlqmc_hpc.modflow.files.copies import Wanted, closure
from mlqmc_hpc.modflow.files.lists import ADVANCED, LISTED, has_arrays
from mlqmc_hpc.modflow.files.program import version
from mlqmc_hpc.modflow.files.samples import SampleWriter
from mlqmc_hpc.modflow.files.simulation import GRIDS, Simulation
from mlqmc_hpc.modflow.files.timing import Steps, read_steps
from mlqmc_hpc.modflow.finest import Scratch, failure_of
from mlqmc_hpc.modflow.solver.aquifer import Aquifer, read_aquifer
from mlqmc_hpc.modflow.solver.stresses import Stress, read_stresses

Kept = TypeVar("Kept")


@dataclass(frozen=True, eq=False)
class Survey:
    """`heads` are those at the end of the model as it is, and `stays_wet` marks the convertible cells that do there.

    `cost` is that of one run of MODFLOW, in units of 100 ns. `aquifer` is None where our solver cannot serve, and
    `unserved` then says why.
    """

    cells: Cells
    steps: Steps
    conductivities: dict[str, Array]
    convertible: Mask
    wells: list[Stress]
    starts: Array
    heads: Array
    stays_wet: Mask
    cost: float
    aquifer: Aquifer | None
    unserved: str
    version: str
    needs_remedy: bool
    key: str

    @functools.cached_property
    def may_overpump(self) -> bool:
        """Whether a well keeps its rate when its cell falls dry, as it does under Newton unless it is told not to."""
        unreduced = [stress for stress in self.wells if not stress.reduces]
        is_newton = self.aquifer is not None and self.aquifer.formulation.newton
        return is_newton and any(
            self.convertible[rows.cells].any() for stress in unreduced for rows in stress.by_period
        )


def remembered(kind: str, key: str, compute: Callable[[], Kept], doing: str = "") -> Kept:
    """An object of this package from the cache. One rank computes it, and the others need no flopy."""

    def as_bytes() -> dict[str, Array]:
        return {"pickled": np.frombuffer(pickle.dumps(compute()), np.uint8)}

    return pickle.loads(cached(kind, f"{_source_digest()} {np.__version__} {key}", as_bytes, doing)["pickled"])


@functools.cache
def _source_digest() -> str:
    """A pickle only fits the classes that wrote it."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


def survey_of(simulation: Simulation, program: str) -> Survey:
    release = version(program)
    key = f"{simulation.digest} {simulation.model} {release}"
    return remembered("modflow", key, lambda: _survey(simulation, program, release, key))


def _survey(simulation: Simulation, program: str, release: str, key: str) -> Survey:
    steps, scratch, needs_remedy = _run_as_it_is(simulation, program)
    arrays, grid = read_arrays(simulation), simulation.required(*GRIDS)
    cells = read_cells(grid.kind, simulation.files[grid.file], arrays)
    npf = simulation.files[simulation.required("npf").file]
    kinds = arrays.get("icelltype", np.zeros(len(cells.of_node)))[cells.nodes]
    convertible = kinds > 0 if npf.has("thickstrt") else kinds != 0
    stays_wet = convertible.copy()
    for _, state in scratch.states(cells):
        stays_wet &= state.all_heads > cells.bottom
    heads, cost = state.all_heads, _cost(scratch, len(cells), len(steps))
    stresses, aquifer, unserved = [], None, "the model exchanges water with another"
    try:
        stresses = read_stresses(simulation, cells, steps)
        if not simulation.is_coupled:
            aquifer = read_aquifer(simulation, cells, arrays, convertible, stresses, scratch)
    except (ValueError, LookupError) as error:
        # MODFLOW has run this input, so the answer can be had without our solver.
        unserved = f"our solver cannot read the model's packages ({str(error)[:200]})"
    conductivities = {name: array for name, array in arrays.items() if name in ("k", "k22", "k33")}
    _check_reading(scratch, SampleWriter(scratch.simulation, cells, conductivities), heads)
    wells = [stress for stress in stresses if stress.kind == "wel"]
    return Survey(
        cells,
        steps,
        conductivities,
        convertible,
        wells,
        arrays["strt"][cells.nodes],
        heads,
        stays_wet,
        cost,
        aquifer,
        unserved,
        release,
        needs_remedy,
        key,
    )


def _run_as_it_is(simulation: Simulation, program: str) -> tuple[Steps, Scratch, bool]:
    """It saves the heads at the end of each period, and the flows of the packages that may need a stand-in."""
    try:
        steps = read_steps(simulation)
        ends = frozenset(map(steps.last_of, range(steps.periods[-1] + 1)))
        others = [package.name for package in simulation.packages(*ADVANCED)]
        for package in simulation.packages(*LISTED):
            file = simulation.files[package.file]
            others += [package.name] * (has_arrays(file) and (file.has("tas6") or file.has("readarraygrid")))
        stages = frozenset(package.name for package in simulation.packages("lak", "maw"))
        scratch = Scratch(program, simulation, steps, Wanted(ends, frozenset(others), stages=stages))
    except (IndexError, ValueError, KeyError) as error:
        # MODFLOW knows best what is wrong with its input.
        failure = failure_of(program, simulation)
        raise InputError(f"the model cannot be read: {failure.reason if failure else error}") from None
    name = simulation.solution
    scratch.simulation.files[name] = scratch.simulation.files[name].with_option("PRINT_OPTION", "SUMMARY")
    goes_on = simulation.files["mfsim.nam"].has("continue")
    failure, needs_remedy = scratch.run(None if goes_on else 0)
    if failure:
        remark = " CONTINUE is not honoured: a solution that has not converged is never used." * (
            goes_on and failure.is_convergence
        )
        raise InputError(f"MODFLOW fails on the model as it is: {failure.reason}.{remark}")
    return steps, scratch, needs_remedy


def _cost(scratch: Scratch, cells: int, steps: int) -> float:
    """From the counts of iterations, since the clock would give each run other samples."""
    listing = (scratch.folder / "mfsim.lst").read_text("latin-1")
    outer, inner = (
        max(sum(map(int, re.findall(rf"(\d+) {words}", listing))), steps)
        for words in ("CALLS TO NUMERICAL SOLUTION", "TOTAL ITERATIONS")
    )
    text = sum(len(block.body) for file in scratch.simulation.files.values() for block in file.blocks)
    text += sum(path.stat().st_size for path in scratch.simulation.data.values())
    return 1.5e5 + 0.4 * text + 2e3 * steps + cells * (15 + 2.5 * outer + 0.5 * inner)


def _check_reading(scratch: Scratch, writer: SampleWriter, heads: Array) -> None:
    """Every sample rests on our reading of K. Written back unchanged, it must give the model's own heads."""
    writer.write(scratch.folder, np.ones(len(heads)), {})
    failure, _ = scratch.run()
    if failure:
        raise InputError(f"MODFLOW fails on the model once its K has been read and written again: {failure.reason}.")
    for _, state in scratch.states(writer.cells):
        difference = np.abs(state.all_heads - heads).max()
    if difference > 10 * closure(scratch.simulation.files[scratch.simulation.solution]) + 1e-6:
        raise InputError(
            f"flopy and MODFLOW read the model's K differently: the heads differ by up to {difference:.3g}. "
            "Write the arrays of the NPF package as plain numbers."
        )
