"""The flow problem as a `Model`: normals → media → full multigrid → quantities."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.failures import COARSE_SIDE, FINE_SIDE, blaming
from mlqmc_hpc.darcy.cell_field import CellField
from mlqmc_hpc.darcy.centres import CentreMedia
from mlqmc_hpc.darcy.identity import derived_identity
from mlqmc_hpc.darcy.maps import MapEntries
from mlqmc_hpc.fields.field import Field
from mlqmc_hpc.inputs import Inputs
from mlqmc_hpc.linear import TOLERANCE, LinearSolver, Solver
from mlqmc_hpc.model import Maps, Traits
from mlqmc_hpc.physics.quantities import Quantity, Reader
from mlqmc_hpc.physics.steady import solves, steady_state
from mlqmc_hpc.volumes import Media, Medium, Problem, Scheme, WithInputs, discretise

_ENERGY_TOLERANCE = 5e-5  # its square is a quarter of what other quantities get
_CALL_CELLS = 1 << 16
# More rows than that, while they have at most so many cells in all: to share the reading of a rough field's matrices,
# and to fill vector lanes.
_MORE_ROWS = ((64, 1 << 18), (16, 1 << 20))
_EXAMPLE_CELLS, _EXAMPLE_BYTES = 1 << 13, 200_000_000


# From the function that solves the mean field on a level, and a level: each quantity's known error there.
KnownBias = Callable[[Callable[[int], Mapping[str, float]], int], Sequence[float] | None]


class Outcome(NamedTuple):
    """What one grid gives: values [sample, quantity], and named values on the cells, [x, y(, z), sample].

    The "pressure" there is less the datum, and is what the next finer grid starts from.
    """

    values: Array
    cells: dict[str, Array]


@dataclass(frozen=True)
class _Level:
    scheme: Scheme
    readers: list[Reader]
    tolerance: float


@dataclass
class _SetUp:
    """What follows from the model's `field`, which a caller may replace."""

    source: Field
    media: Media
    levels: dict[int, _Level] = field(default_factory=dict)


class DarcyModel:
    """See `Model` and `Extras` for the members. `work` counts what the solver has done on this rank.

    `field` is a `Field`, which is taken at the cell centres, or any `Media`. `markers`, `labels` and `crs` are as in
    `Maps`. With `sample_log_k`, the maps of log k come from the samples too, as they must if those have weights.

    Other physics on a box overrides `mapped`, `_simulate`, `_solve_cost` and `_inputs`.
    """

    mapped: ClassVar[tuple[str, ...]] = ("pressure",)

    def __init__(
        self,
        problem: Problem,
        field: Field | Media,
        quantities: Sequence[Quantity],
        solver: Solver = Solver(),  # noqa: B008 (frozen)
        *,
        maps: bool = False,
        identity: dict[str, Any] | None = None,
        markers: dict[str, Array] | None = None,
        warnings: Sequence[str] = (),
        labels: Mapping[str, tuple[str, ...]] | None = None,
        crs: str | None = None,
        sample_log_k: bool = False,
        known_bias: KnownBias | None = None,
    ) -> None:
        for quantity in quantities:
            quantity.check(problem)
        self.problem, self.solver = problem, solver
        self.field: Field = CellField(field) if isinstance(field, Media) else field
        self.quantities = tuple(quantity.name for quantity in quantities)
        self._quantities, self._has_maps, self._identity = tuple(quantities), maps, identity
        self._entries = MapEntries(problem.grid, (*self.mapped, *["log_k"] * sample_log_k) if maps else ())
        self._known_bias = known_bias
        self._blank_maps = Maps(problem.grid.origin, problem.grid.size, {}, markers or {}, dict(labels or {}), crs=crs)
        self._linear = LinearSolver(solver, problem.grid.ndim)
        self.engine, self.work = self._linear.name, self._linear.work
        self._set_up = self._new_set_up()
        self._level(0)  # bad input, such as a formula that is not finite, fails here before any sampling
        self._warnings = [*warnings, *(text for quantity in quantities for text in quantity.warnings(problem))]

    def dimension(self, level: int) -> int:
        return self._media.dimension(level)

    def cells(self, level: int) -> tuple[int, ...]:
        return self.problem.grid.refined(level).cells

    def cost(self, level: int) -> float:
        """In units of about 100 ns. It does not follow the engine or its options, so neither do the samples taken."""
        return self._media.cost(level) + sum(self._solve_cost(own) for own in (level, level - 1) if own >= 0)

    def batch(self, level: int) -> int:
        count = self._count(level)
        if self.ranks_per_sample(level) > 1:
            return 1
        if self.solver.batch_cells is None:
            rows = max(_CALL_CELLS // count, *(min(most, cells // count) for most, cells in _MORE_ROWS))
        else:
            rows = self.solver.batch_cells // count
        return 1 << (max(rows, 1).bit_length() - 1)

    def ranks_per_sample(self, level: int) -> int:
        return self.solver.ranks_per_sample if self._count(level) >= self.solver.group_cells else 1

    def memory(self, level: int) -> int:
        """The solvers of all levels up to this one are held, and the arrays of one call on it."""
        rows, ranks, ndim = self.batch(level), self.ranks_per_sample(level), self.problem.grid.ndim
        held = sum(
            self._linear.memory(self.cells(own), self.batch(own)) // self.ranks_per_sample(own)
            + 8 * (ndim + 2) * self._count(own)
            for own in range(level + 1)
        )
        setting_up = 40 * self._count(level) // ranks
        call = 8 * rows * ((4 + 2 * ndim) * self._count(level) + self.map_entries(level))
        call += rows * self._media.sample_memory(level)
        return self._media.memory(level) + held + setting_up + call

    def traits(self) -> Traits:
        levels = [quantity.resolving_level(self.problem) for quantity in self._quantities]
        own = {quantity.name: quantity.traits(self.problem) for quantity in self._quantities}
        return Traits(
            finest_level=self._media.finest,
            resolving_level=max([self._media.resolving_level(), *levels]),
            assumed_ratio=self._media.assumed_ratio(),
            fine_alone=True,
            fails_by_side=True,
            # A report leads with each quantity's median and range.
            quantities={name: replace(traits, distribution=not traits.binary) for name, traits in own.items()},
        )

    def known_bias(self, level: int) -> Sequence[float] | None:
        return self._known_bias(self.solve_mean, level) if self._known_bias else None

    def identity(self) -> dict[str, Any] | None:
        return self._identity or derived_identity(self.problem, self.field, self._quantities, self._has_maps)

    def describe(self) -> dict[str, Any]:
        return {"engine": self.engine, "field": self._media.describe()}

    def warnings(self) -> list[str]:
        """With `petsc_options` this starts PETSc and tries them, so it may raise an `InputError`."""
        return [*self._warnings, *self._media.warnings(), *self._linear.warnings()]

    def evaluate(
        self, level: int, normals: Array, maps: Array | None = None, comm: Any = None, coarse: bool = True
    ) -> tuple[Array, Array]:
        values = np.zeros((2, len(normals), len(self.quantities)))
        if not len(normals):
            return values[0], values[1]
        fine, below = self._media.draw(level, normals, coarse)
        media = [fine, below] if below and coarse else [fine]
        if len(media) == 1:
            outcomes = [self._simulate(level, fine, comm, None, maps is not None)]
        else:
            with blaming(COARSE_SIDE, lambda rows: self.evaluate(level, normals[rows], coarse=False)[FINE_SIDE]):
                first = self._simulate(level - 1, media[COARSE_SIDE], comm, None, maps is not None)
            harvest = first.cells.get("pressure") if self.solver.harvest else None
            with blaming(FINE_SIDE, lambda rows: first.values[rows]):
                outcomes = [self._simulate(level, fine, comm, harvest, maps is not None), first]
        values[: len(outcomes)] = [outcome.values for outcome in outcomes]
        if maps is not None and "log_k" in self._entries.names:
            for medium, outcome in zip(media, outcomes, strict=True):
                outcome.cells["log_k"] = np.nan_to_num(medium.log_k())
        if maps is not None:
            self._entries.record([(self._scheme(level - n), own.cells) for n, own in enumerate(outcomes)], maps)
        return values[0], values[1]

    def solve_mean(self, level: int) -> dict[str, float]:
        """The quantities for log k at its mean."""
        values = self._simulate(level, self._media.mean(level)).values
        return dict(zip(self.quantities, values[0].tolist(), strict=True))

    def map_entries(self, level: int) -> int:
        return self._entries.count(level) + self._entries.count(level - 1)

    def coarse_map_entries(self, level: int) -> int:
        return self._entries.count(level - 1)

    def maps(self, means: Sequence[Array], variances: Sequence[Array]) -> Maps | None:
        if not self._has_maps or not len(means):
            return None
        level, values = self._entries.map_level(len(means) - 1), self._entries.moments(self._scheme, means, variances)
        values["pressure_mean"] += self._scheme(0).datum
        if "log_k" not in self._entries.names:
            values["log_k_mean"], values["log_k_std"] = self._media.log_k_moments(level)
        return self._on_domain(level, values)

    def example(self, seed: int) -> Maps | None:
        """On a grid that costs little more than level 0; none if even that one needs a group of ranks."""
        if self.ranks_per_sample(0) > 1:
            return None
        media = self._media
        level, memory = 0, media.memory(0) + _EXAMPLE_BYTES
        while level != media.finest and self._count(level + 1) <= _EXAMPLE_CELLS and media.memory(level + 1) <= memory:
            level += 1
        return self.sample_maps(level, np.random.default_rng(seed).standard_normal((1, self.dimension(level))))

    def sample_maps(self, level: int, normals: Array) -> Maps:
        """log k and the pressure of the sample with the normals [1, dimension]."""
        medium, _ = self._media.draw(level, normals, coarse=False)
        cells = {"log_k": medium.log_k()} | self._simulate(level, medium, mapped=True).cells
        cells["pressure"] = cells["pressure"] + self._scheme(level).datum
        return self._on_domain(level, {name: values[..., 0] for name, values in cells.items()})

    def _simulate(
        self, level: int, medium: Medium, comm: Any = None, below: Array | None = None, mapped: bool = False
    ) -> Outcome:
        """One grid's outcome. `below` is the harvest, and with `mapped` the cells must hold all of `self.mapped`."""
        own = self._level(level)
        state = steady_state(own.scheme, medium, self._linear.on(comm), own.tolerance, below=below)
        values = np.empty((medium.samples, len(own.readers)))
        for column, read in enumerate(own.readers):
            values[:, column] = read(state)
        return Outcome(values, {"pressure": state.u})

    def _solve_cost(self, level: int) -> float:
        """Of one sample on one grid."""
        return solves(self.problem, self._quantities) * solve_cost(self._count(level)) * self.problem.grid.ndim / 2

    def _inputs(self) -> dict[str, Any]:
        """The values that may be uncertain, by their names in a medium's extras."""
        own = {name: value for quantity in self._quantities for name, value in quantity.inputs().items()}
        return self.problem.inputs() | own

    @property
    def _media(self) -> Media:
        if self._set_up.source is not self.field:
            self._set_up = self._new_set_up()
        return self._set_up.media

    def _new_set_up(self) -> _SetUp:
        media = self.field.media if isinstance(self.field, CellField) else CentreMedia(self.field, self.problem)
        inputs = Inputs(self._inputs())
        return _SetUp(self.field, WithInputs(media, inputs) if inputs else media)

    def _level(self, level: int) -> _Level:
        media, levels = self._media, self._set_up.levels
        if level not in levels:
            scheme = discretise(self.problem, level, media)
            by_energy = [quantity.energy_reader(scheme) for quantity in self._quantities]
            readers = [
                own or quantity.reader(scheme) for own, quantity in zip(by_energy, self._quantities, strict=True)
            ]
            squared = all(by_energy) and not self._has_maps
            levels[level] = _Level(scheme, readers, _ENERGY_TOLERANCE if squared else TOLERANCE)
        return levels[level]

    def _scheme(self, level: int) -> Scheme:
        return self._level(level).scheme

    def _count(self, level: int) -> int:
        return self.problem.grid.count << (level * self.problem.grid.ndim)

    def _on_domain(self, level: int, values: dict[str, Array]) -> Maps:
        if (active := self._scheme(level).structure.active) is not None:
            values = {name: np.where(active, array, np.nan) for name, array in values.items()}
        return replace(self._blank_maps, values=values)


def solve_cost(cells: int) -> float:
    """Small grids are factorised, which costs less per cell than iterating."""
    return cells * min(2.0, 0.1 * cells**0.5)
