"""A MODFLOW model with a random K, as a `Model`: normals → field and factors → a level's solver → outputs."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.failures import COARSE_SIDE, FINE_SIDE, blaming
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.inputs import Distribution, Inputs
from mlqmc_hpc.model import Maps, QuantityTraits, Traits
from mlqmc_hpc.modflow.field import CellField
from mlqmc_hpc.modflow.files.samples import SampleWriter
from mlqmc_hpc.modflow.files.simulation import Simulation
from mlqmc_hpc.modflow.levels import Draw, ModflowLevel, OwnLevel
from mlqmc_hpc.modflow.maps import as_maps
from mlqmc_hpc.modflow.outputs import Outputs
from mlqmc_hpc.modflow.pilot import Ladder, choose_ladder
from mlqmc_hpc.modflow.solver.lanes import LANES
from mlqmc_hpc.modflow.survey import remembered

_LARGEST_LOGARITHM = 40.0
_CALL_CELLS = 1 << 18
_TRIAL_ITERATIONS = 16
_FIELD_ERROR = 0.03  # in a correlation; above it the run warns
_SOLVER_BYTES = 5000  # for each cell


@dataclass(frozen=True)
class Parameters:
    """The numbers that may be uncertain. `factors` are by their key, each with the targets that it multiplies."""

    mean: float | Distribution = 0.0
    variance: float | Distribution = 1.0
    factors: Mapping[str, tuple[float | Distribution, Sequence[str]]] = field(default_factory=dict)
    porosities: Mapping[str, float | Distribution] = field(default_factory=dict)  # by the name of a travel time

    def named(self) -> dict[str, float | Distribution]:
        factors = {f"factor {key}": factor for key, (factor, _) in sorted(self.factors.items())}
        porosities = {f"porosity {porosity!r}": porosity for porosity in self.porosities.values()}
        return {"mean": self.mean, "variance": self.variance} | factors | porosities


class ModflowModel:
    """See `Model` and `Extras` for the members. All levels take the same normals, and the last one is MODFLOW."""

    def __init__(
        self,
        program: str,
        simulation: Simulation,
        outputs: Outputs,
        cell_field: CellField,
        parameters: Parameters,
        identity: dict[str, Any],
        warnings: Sequence[str] = (),
        omits: bool = False,
    ) -> None:
        self.simulation, self.outputs, self.survey, self.field = simulation, outputs, outputs.survey, cell_field
        self.quantities, self.finest = outputs.names, ModflowLevel(program, simulation, outputs)
        self._parameters, self._inputs = parameters, Inputs(parameters.named())
        self._identity, self._warnings, self._omits = identity, list(warnings), omits
        self._dimension = len(self._inputs) + cell_field.dimension
        if cell_field.plane.error > _FIELD_ERROR:
            self._warnings.append(
                f"On this many cells the field is drawn from neighbouring values, and its correlations are off by up "
                f"to {cell_field.plane.error:.2f}, which the interval does not cover. A rougher covariance is "
                "more exact."
            )

    @cached_property
    def ladder(self) -> Ladder:
        def choose() -> Ladder:
            arguments = self.unturned, len(self._inputs), self._dimension, self.field.cost
            return choose_ladder(self.finest, self._centre, *arguments)

        key = f"{self.survey.key} {json.dumps(self._identity, sort_keys=True)}"
        return remembered("ladder", key, choose, "the levels below MODFLOW" if self.survey.cost > 2e7 else "")

    @cached_property
    def levels(self) -> list[OwnLevel | ModflowLevel]:
        levels: list[OwnLevel | ModflowLevel] = [self.finest]
        for step in reversed(self.ladder.steps):
            levels.insert(0, OwnLevel(step.scheme, self.outputs, levels[0], step.offsets, self._omits))
        return levels

    @cached_property
    def _centre(self) -> Array:
        """MODFLOW's outputs with the field at its mean and every input at its median."""
        try:
            return self.finest.solve(self.unturned(np.zeros((1, self._dimension))))[:, 0]
        except SampleError as error:
            raise InputError(f"the model fails with the field at its mean: {error}.") from None

    def solve_centre(self) -> dict[str, float]:
        values = self._centre * self._scales(np.zeros((1, self._dimension)))[:, 0]
        return {output.name: float(value) for output, value in zip(self.outputs.outputs, values, strict=False)}

    def traits(self) -> Traits:
        def shown(traits: QuantityTraits) -> QuantityTraits:
            # A distribution that nobody asked for takes a pilot, which is not worth runs of MODFLOW.
            return replace(traits, distribution=not traits.binary and bool(self.ladder.steps))

        return Traits(
            finest_level=len(self.levels) - 1,
            stand_ins=True,
            rare_difference=self.ladder.rare_difference,
            level_names=[level.name for level in self.levels],
            fine_alone=True,
            fails_by_side=True,
            quantities={output.name: shown(output.traits) for output in self.outputs.outputs},
            events=self.outputs.events,
        )

    def dimension(self, level: int) -> int:
        return self._dimension

    def cost(self, level: int) -> float:
        """In units of about 100 ns."""
        costs = [*(step.cost for step in self.ladder.steps), self.survey.cost]
        below = costs[level - 1] * max(LANES / self.batch(level), 1) if level else 0
        return self.field.cost + costs[level] + below

    def batch(self, level: int) -> int:
        """MODFLOW's runs go to the ranks one by one, unless the idle lanes of our solver would then cost too much."""
        if level < len(self.ladder.steps):
            rows = np.clip(_CALL_CELLS // len(self.survey.cells) // len(self.survey.steps), LANES, 16 * LANES)
            return 1 << (int(rows).bit_length() - 1)
        least = 4 * LANES * self.ladder.steps[-1].cost / self.survey.cost if level else 1
        return next(rows for rows in (1, 2, 4, 8, LANES) if rows >= min(least, LANES))

    def cells(self, level: int) -> tuple[int, ...]:
        mesh = self.ladder.steps[level].scheme.mesh if level < len(self.ladder.steps) else None
        return self.survey.cells.shape if mesh is None or mesh.groups is None else (len(mesh.graph),)

    def memory(self, level: int) -> int:
        return _SOLVER_BYTES * len(self.survey.cells) + 24 * LANES * (self._dimension + self.map_entries(level))

    def identity(self) -> dict[str, Any]:
        return self._identity | {"levels": [level.name for level in self.levels]}

    def describe(self) -> dict[str, Any]:
        plane = self.field.plane
        about = {"method": "sequential", "correlation_error": plane.error} if plane.error else {"method": "modes"}
        return {"engine": f"MODFLOW {self.survey.version}", "field": about}

    def warnings(self) -> list[str]:
        # Asking must not start the pilot, which `mlqmc solve` has no use for.
        remark = self.ladder.remark if "ladder" in vars(self) else ""
        return self._warnings + [f"Every sample is a run of MODFLOW, since {remark}. That is right, but slow."] * bool(
            remark
        )

    def evaluate(
        self, level: int, normals: Array, maps: Array | None = None, coarse: bool = True
    ) -> tuple[Array, Array]:
        draw, scales, count = self.draw(normals), self._scales(normals), len(self.survey.cells)

        def solve(side: int, samples: slice = slice(None)) -> Array:
            heads = None
            if maps is not None:
                maps[samples, (2 * side + 1) * count : (2 * side + 2) * count] = draw.logarithms[:, samples].T
                heads = maps[samples, 2 * side * count : (2 * side + 1) * count].T
            return (self.levels[level - side].solve(draw[samples], heads) * scales[:, samples]).T

        if level and coarse:
            with blaming(FINE_SIDE, partial(solve, COARSE_SIDE)):
                fine = solve(FINE_SIDE)
            return fine, solve(COARSE_SIDE)
        if maps is not None:
            maps[:, 2 * count :] = 0
        fine = solve(FINE_SIDE)
        return fine, np.zeros_like(fine)

    def trial(self, level: int, normals: Array) -> Array:
        """Rough fine values [sample, output] for a search: the last iterate of a short iteration, converged or not."""
        if level == len(self.ladder.steps):
            return self.evaluate(level, normals, coarse=False)[0]
        return (self._trial_levels[level].attempt(self.draw(normals))[0] * self._scales(normals)).T

    @cached_property
    def _trial_levels(self) -> list[OwnLevel]:
        closure = 10 * self.ladder.steps[-1].scheme.closure
        schemes = [replace(step.scheme, closure=max(step.scheme.closure, closure)) for step in self.ladder.steps]
        if len(self.survey.steps) == 1:  # a lane that has not converged takes no further steps
            schemes = [replace(scheme, most_iterations=_TRIAL_ITERATIONS) for scheme in schemes]
        return [
            OwnLevel(scheme, self.outputs, self.finest, step.offsets)
            for scheme, step in zip(schemes, self.ladder.steps, strict=True)
        ]

    def draw(self, normals: Array) -> Draw:
        rotation, first = self.ladder.rotation, len(self._inputs)
        turned = np.array(normals)
        turned[:, first : first + len(rotation)] = turned[:, first : first + len(rotation)] @ rotation.T
        return self.unturned(turned)

    def _values(self, normals: Array) -> dict[str, Array]:
        drawn, _ = self._inputs.split(normals[:, : len(self._inputs)])
        named = self._parameters.named().items()
        return {name: drawn[name] if name in drawn else np.full(len(normals), value, float) for name, value in named}

    def unturned(self, normals: Array) -> Draw:
        values = self._values(normals)
        logarithms = self.field.draw(normals[:, len(self._inputs) :], values["mean"], values["variance"])
        if not -_LARGEST_LOGARITHM < logarithms.min() <= logarithms.max() < _LARGEST_LOGARITHM:
            worst = np.abs(logarithms).max(axis=0)
            problem = f"K is multiplied by exp(±{worst.max():.3g}), which is out of range"
            raise SampleError(f"{problem}: the field is the logarithm of a multiplier of K", int(worst.argmax()))
        factors: dict[str, Array] = {}
        for key, (_, targets) in self._parameters.factors.items():
            factors |= {target: factors.get(target, 1.0) * values[f"factor {key}"] for target in targets}
        return Draw(logarithms, factors)

    def _scales(self, normals: Array) -> Array:
        """[output, sample]: the porosity for a travel time, and 1 for the rest."""
        scales = np.ones((len(self.quantities), len(normals)))
        for name, porosity in self._parameters.porosities.items():
            scales[self.quantities.index(name)] = self._values(normals)[f"porosity {porosity!r}"]
        return scales

    def write_sample(self, normals: Array, folder: Path) -> None:
        """The whole simulation with one sample's K and factors, and with the model's own outputs."""
        draw = self.draw(normals)
        self.simulation.write(folder)
        writer = SampleWriter(self.simulation, self.survey.cells, self.survey.conductivities)
        factors = {name: float(values[0]) for name, values in draw.factors.items()}
        writer.write(folder, np.exp(draw.logarithms[:, 0]).astype(float), factors, binary=False)

    def map_entries(self, level: int) -> int:
        """The heads and the field, for the fine solution and then for the coarse one."""
        return 2 * len(self.survey.cells) * (2 if level else 1) * self.outputs.has_maps

    def coarse_map_entries(self, level: int) -> int:
        return self.map_entries(level) - self.map_entries(0)

    def maps(self, means: Sequence[Array], variances: Sequence[Array]) -> Maps | None:
        if not self.outputs.has_maps or not len(means):
            return None
        count = len(self.survey.cells)

        def telescoped(levels: Sequence[Array]) -> Array:
            parts = [entries.reshape(-1, 2, count) for entries in levels]
            return np.sum([part[0] - part[1:].sum(axis=0) for part in parts], axis=0)

        (head, logarithm), spreads = telescoped(means), np.sqrt(np.maximum(telescoped(variances), 0))
        return self._on_cells(
            head_mean=head, head_std=spreads[0], log_k_mean=self._log_k + logarithm, log_k_std=spreads[1]
        )

    def example(self, seed: int) -> Maps | None:
        return self.sample_maps(0, np.random.default_rng(seed).standard_normal((1, self._dimension)))

    def sample_maps(self, level: int, normals: Array) -> Maps | None:
        """One sample's log K. Its heads are shown too where maps are asked for."""
        draw = self.draw(normals)
        values = {"log_k": self._log_k + draw.logarithms[:, 0]}
        if self.outputs.has_maps:
            heads = np.empty((len(self.survey.cells), 1))
            try:
                self.levels[level].solve(draw, heads)
                values["head"] = heads[:, 0]
            except SampleError:
                pass  # the picture can do without them
        return self._on_cells(**values)

    @property
    def _log_k(self) -> Array:
        return np.log(self.survey.conductivities["k"][self.survey.cells.nodes])

    def _on_cells(self, **values: Array) -> Maps:
        measured = self.field.measured
        return as_maps(self.simulation, self.survey, values, measured.cells if measured else None)
