"""From a sample's K and factors to its outputs: by MODFLOW, or by one scheme of our own solver."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask
from mlqmc_hpc._support.failures import ModelError
from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.modflow.files.program import Failure
from mlqmc_hpc.modflow.files.samples import SampleWriter
from mlqmc_hpc.modflow.files.simulation import Simulation
from mlqmc_hpc.modflow.finest import Scratch
from mlqmc_hpc.modflow.outputs import Outputs
from mlqmc_hpc.modflow.solver.iteration import Iteration
from mlqmc_hpc.modflow.solver.lanes import LANES
from mlqmc_hpc.modflow.solver.scheme import Scheme
from mlqmc_hpc.modflow.solver.state import SolverState

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_OVERPUMPING = (
    ". With this K a well may take more water than can reach it, and then no solution exists; AUTO_FLOW_REDUCE in the "
    "WEL package would cut such a well back"
)


@dataclass(frozen=True, eq=False)
class Draw:
    """Some samples: the logarithms [cell, sample] of the multipliers of K, and the factors [sample] by their target."""

    logarithms: Any
    factors: Mapping[str, Array]

    def __len__(self) -> int:
        return self.logarithms.shape[1]

    def __getitem__(self, samples: Any) -> "Draw":
        return Draw(self.logarithms[:, samples], {name: values[samples] for name, values in self.factors.items()})


class ModflowLevel:
    name = "MODFLOW 6"

    def __init__(self, program: str, simulation: Simulation, outputs: Outputs) -> None:
        survey = outputs.survey
        self.outputs, self._scratch = outputs, Scratch(program, simulation, survey.steps, outputs.wanted)
        self._writer = SampleWriter(self._scratch.simulation, survey.cells, survey.conductivities)
        self._failures: dict[int, Failure] = {}

    def solve(self, draw: Draw, heads: Array | None = None) -> Array:
        """[output, sample]. `heads` [cell, sample] is filled for maps."""
        values = np.empty((len(self.outputs.names), len(draw)))
        for sample in range(len(draw)):
            try:
                values[:, sample] = self._solve_one(
                    draw[sample : sample + 1], None if heads is None else heads[:, sample : sample + 1]
                )
            except OSError as error:
                raise ModelError(
                    f"the scratch copy of the model failed: {error}. TMPDIR says where it is made"
                ) from None
            except SampleError as error:
                error.row = sample
                raise
        return values

    def _solve_one(self, draw: Draw, heads: Array | None) -> Array:
        factors = {name: float(values[0]) for name, values in draw.factors.items()}
        multipliers = np.exp(draw.logarithms[:, 0]).astype(float)
        self._writer.write(self._scratch.folder, multipliers, factors)
        # A failure to converge takes long and comes again, so it is not sought twice.
        key = hash((multipliers.tobytes(), *factors.values()))
        # Where there may be no solution at all, the search for one is kept short.
        most_remedies = 2 if self.outputs.survey.may_overpump else None
        failure, needed_remedy = (
            (self._failures[key], True) if key in self._failures else self._scratch.run(most_remedies)
        )
        if failure:
            if failure.is_convergence:
                self._failures[key] = failure
            hint = _OVERPUMPING * (failure.is_convergence and self.outputs.survey.may_overpump)
            raise SampleError(f"MODFLOW cannot solve it: {failure.reason}{hint}")
        values = self.outputs.measure(self._scratch.states(self.outputs.survey.cells), 1, heads)[:, 0]
        values[-1] = needed_remedy
        return values


@dataclass(frozen=True, eq=False)
class OwnLevel:
    """`offsets` bring its outputs for the mean field to MODFLOW's.

    A sample on which it does not converge goes to the `finer` level, so that it adds no rare wild values to the
    correction, which few samples would miss. Where failed samples are omitted, one whose well takes more water than can
    reach it is given up at once, as NaN, since MODFLOW would take long to fail too. The finest level corrects that.
    """

    scheme: Scheme
    outputs: Outputs
    finer: "OwnLevel | ModflowLevel"
    offsets: Array | None = None
    gives_up: bool = False

    @property
    def name(self) -> str:
        return self.scheme.name

    def solve(self, draw: Draw, heads: Array | None = None) -> Array:
        values, failed, sank = self._attempt(draw, heads)
        if self.gives_up:
            values[:, failed & sank], failed = np.nan, failed & ~sank
        if failed.any():
            samples = np.flatnonzero(failed)
            again = None if heads is None else heads[:, samples]
            try:
                values[:, samples] = self.finer.solve(draw[samples], again)
            except SampleError as error:
                error.row = int(samples[error.row or 0])
                raise
            if heads is not None:
                heads[:, samples] = again
        return values

    def attempt(self, draw: Draw, heads: Array | None = None) -> tuple[Array, Mask]:
        """The outputs [output, sample], and the samples that did not converge."""
        return self._attempt(draw, heads)[:2]

    def _attempt(self, draw: Draw, heads: Array | None) -> tuple[Array, Mask, Mask]:
        iteration, count = self.iteration, len(draw)
        if self.scheme.mesh.groups is not None:
            draw = replace(draw, logarithms=self._averaging @ draw.logarithms)
        values, failed, sank = np.empty((len(self.outputs.names), count)), np.empty(count, bool), np.empty(count, bool)
        lane_heads = None if heads is None else np.empty((len(heads), LANES))
        for start in range(0, count, LANES):
            # The last sample fills the lanes that are left over.
            samples, used = slice(start, start + LANES), min(LANES, count - start)
            part = draw[samples if used == LANES else np.minimum(np.arange(start, start + LANES), count - 1)]
            with np.errstate(all="ignore"):
                steps = iteration.run(np.exp(part.logarithms), part.factors, self.outputs.wanted.steps)
                states = ((step, SolverState(iteration, loads)) for step, loads in steps)
                values[:, samples] = self.outputs.measure(states, LANES, lane_heads)[:, :used]
            failed[samples], sank[samples] = iteration.failed[:used], iteration.sank[:used]
            if heads is not None and lane_heads is not None:
                heads[:, samples] = lane_heads[:, :used]
        if self.offsets is not None:
            values += self.offsets[:, None]
        return values, failed | ~np.isfinite(values).all(axis=0), sank

    @cached_property
    def iteration(self) -> Iteration:
        assert self.outputs.survey.aquifer is not None
        return Iteration(self.outputs.survey.aquifer, self.scheme)

    @cached_property
    def _averaging(self) -> "csr_matrix":
        from scipy.sparse import csr_matrix

        cells = self.outputs.survey.cells
        assert self.scheme.mesh.groups is not None
        groups = self.scheme.mesh.groups[: len(cells)]
        shares = cells.area / np.bincount(groups, cells.area)[groups]
        return csr_matrix((shares.astype(np.float32), (groups, np.arange(len(cells)))))
