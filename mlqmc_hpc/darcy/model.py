"""The flow problem as a `Model`: normals → field → full multigrid → quantities."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.darcy import maps as mapping
from mlqmc_hpc.darcy.checks import check_quantity, without_limit
from mlqmc_hpc.darcy.energy import ENERGY_TOLERANCE, pressure_drop
from mlqmc_hpc.darcy.engine import TOLERANCE
from mlqmc_hpc.darcy.engines import Engines
from mlqmc_hpc.darcy.multigrid import FullMultigrid, Work
from mlqmc_hpc.darcy.problem import Problem, Quantity, Solver
from mlqmc_hpc.darcy.quantities import Functional, functional
from mlqmc_hpc.darcy.scheme import discretise, extend_to_gradients
from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.fields.field import Field
from mlqmc_hpc.model import Maps

_CALL_CELLS = 1 << 16
# More rows than that, while they have at most so many cells in all: to share the reading of a rough field's matrices,
# and to fill vector lanes.
_MORE_ROWS = ((64, 1 << 18), (16, 1 << 20))
_EXAMPLE_CELLS, _EXAMPLE_BYTES = 1 << 13, 200_000_000
_LARGEST_LOG_K = 300.0  # a product of two values of k must stay in range


class DarcyModel:
    """See `Model` and `Extras` for the members. `work` counts what the solver has done on this rank."""

    def __init__(
        self,
        problem: Problem,
        field: Field,
        quantities: Sequence[Quantity],
        solver: Solver = Solver(),  # noqa: B008 (frozen)
        *,
        maps: bool = False,
        identity: dict[str, Any] | None = None,
        markers: dict[str, Array] | None = None,
        warnings: Sequence[str] = (),
    ) -> None:
        for quantity in quantities:
            check_quantity(quantity, problem)
        self.problem, self.field, self.solver = problem, field, solver
        self.quantities = tuple(quantity.name for quantity in quantities)
        self.work = Work()
        self._quantities, self._has_maps, self._identity, self._markers = quantities, maps, identity, markers or {}
        self._engines = Engines(solver, problem.grid.ndim)
        self.engine = self._engines.name
        self._schemes = functools.cache(functools.partial(discretise, problem))
        self._tolerances = functools.cache(self._tolerance)
        self._schemes(0)  # a formula that is not finite fails here, before any sampling
        self._functionals: dict[int, list[Functional]] = {}
        self._warnings = [*warnings, *without_limit(quantities, problem)]

    def dimension(self, level: int) -> int:
        return self.field.dimension(level)

    def cells(self, level: int) -> tuple[int, ...]:
        return self.problem.grid.refined(level).cells

    def cost(self, level: int) -> float:
        """In units of about 100 ns. It does not follow the engine or its options, so neither do the samples taken."""
        solves = sum(_solve_cost(self._count(own)) for own in (level, level - 1) if own >= 0)
        return self.field.cost(level) + solves * self.problem.grid.ndim / 2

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
        rows, ranks = self.batch(level), self.ranks_per_sample(level)
        held = sum(
            self._engines.memory(self.cells(own), self.batch(own)) // self.ranks_per_sample(own) + 24 * self._count(own)
            for own in range(level + 1)
        )
        setting_up = 40 * self._count(level) // ranks
        call = 8 * rows * (4 * self._count(level) + self.dimension(level) + self.map_entries(level))
        return self.field.memory(level) + held + setting_up + call

    def identity(self) -> dict[str, Any] | None:
        return self._identity

    def describe(self) -> dict[str, Any]:
        return {"engine": self.engine, "field": self.field.describe()}

    def warnings(self) -> list[str]:
        """With `petsc_options` this starts PETSc and tries them, so it may raise an `InputError`."""
        retried = [_RETRIED] if self.work.retries else []
        return [*self._warnings, *self._engines.warnings(), *retried]

    def evaluate(self, level: int, normals: Array, maps: Array | None = None, comm: Any = None) -> tuple[Array, Array]:
        values = np.zeros((2, len(normals), len(self.quantities)))
        if not len(normals):
            return values[0], values[1]
        pair = enumerate(self.field.sample(level, normals))
        ks = [self._permeability(level - below, log_k) for below, log_k in pair if log_k is not None]
        multigrid = self._multigrid(comm)
        us = multigrid.solve_pair(level, ks[0], ks[1], self.solver.harvest) if level else [multigrid.solve(0, ks[0])]
        for below, (k, u) in enumerate(zip(ks, us, strict=True)):
            self._measure(level - below, k, u, values[below])
        if maps is not None:
            mapping.record(self.problem.grid, level, us, maps)
        return values[0], values[1]

    def solve_mean(self, level: int) -> dict[str, float]:
        """The quantities for log k at its mean."""
        k = self._permeability(level, np.array(self.field.mean(level)[..., None], order="C"))
        values = np.empty((1, len(self.quantities)))
        self._measure(level, k, self._multigrid().solve(level, k), values)
        return dict(zip(self.quantities, values[0].tolist(), strict=True))

    def map_entries(self, level: int) -> int:
        return mapping.entries(self.problem.grid, level) if self._has_maps else 0

    def maps(self, means: Sequence[Array], variances: Sequence[Array]) -> Maps | None:
        if not self._has_maps or not len(means):
            return None
        level = mapping.map_level(self.problem.grid, len(means) - 1)
        return self._on_domain(
            pressure_mean=self._schemes(0).datum + mapping.telescope(self._schemes, means),
            # Sampling noise can take a telescoped variance below zero where the true one is small.
            pressure_std=np.sqrt(np.maximum(mapping.telescope(self._schemes, variances), 0)),
            log_k_mean=self.field.mean(level),
            log_k_std=self.field.std(level),
        )

    def example(self, seed: int) -> Maps | None:
        """On a grid that costs little more than level 0; none if even that one needs a group of ranks."""
        if self.ranks_per_sample(0) > 1:
            return None
        level, memory = 0, self.field.memory(0) + _EXAMPLE_BYTES
        while self._count(level + 1) <= _EXAMPLE_CELLS and self.field.memory(level + 1) <= memory:
            level += 1
        log_k, _ = self.field.sample(level, np.random.default_rng(seed).standard_normal((1, self.dimension(level))))
        u = self._multigrid().solve(level, self._permeability(level, log_k.copy()))
        return self._on_domain(log_k=log_k[..., 0], pressure=self._schemes(level).datum + u[..., 0])

    def _count(self, level: int) -> int:
        return self.problem.grid.count << (level * self.problem.grid.ndim)

    def _permeability(self, level: int, log_k: Array) -> Array:
        """k in the place of log k. Level 0 keeps its cells' values, which may each be a layer of a map."""
        from mlqmc_hpc.darcy.kernels import exponentiate

        _check_range(log_k)
        log_k = np.ascontiguousarray(log_k, dtype=np.float64)
        if level:
            extend_to_gradients(self._schemes(level), log_k)
        exponentiate(log_k.reshape(-1))
        return log_k

    def _multigrid(self, comm: Any = None) -> FullMultigrid:
        return FullMultigrid(self._schemes, self._tolerances, self._engines.get(comm), self.work)

    def _tolerance(self, level: int) -> float:
        squared = not self._has_maps and all(pressure_drop(each, self._schemes(level)) for each in self._quantities)
        return ENERGY_TOLERANCE if squared else TOLERANCE

    def _measure(self, level: int, k: Array, u: Array, out: Array) -> None:
        if level not in self._functionals:
            self._functionals[level] = [
                functional(each, self.problem, self._schemes(level)) for each in self._quantities
            ]
        for column, value in enumerate(self._functionals[level]):
            out[:, column] = value(k, u)

    def _on_domain(self, **values: Array) -> Maps:
        return Maps(self.problem.grid.origin, self.problem.grid.size, values, self._markers)


_RETRIED = (
    "Some samples did not converge at first and were solved again by a slower method. The values are right; "
    "other solver.petsc_options may save time."
)


def _solve_cost(cells: int) -> float:
    """Small grids are factorised, which costs less per cell than iterating."""
    return cells * min(2.0, 0.1 * cells**0.5)


def _check_range(log_k: Array) -> None:
    if not -_LARGEST_LOG_K < log_k.min() <= log_k.max() < _LARGEST_LOG_K:
        worst = abs(log_k).reshape(-1, log_k.shape[-1]).max(axis=0)
        row = int(np.argmin(worst < _LARGEST_LOG_K))
        raise SampleError(
            f"|log k| reaches {worst[row]:.3g}, which is out of range: the field's mean and variance are those of "
            "the logarithm of k",
            row,
        )
