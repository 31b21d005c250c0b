"""The `Engine` that cuts a call into batches for PETSc."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask
from mlqmc_hpc.linear.engine import TOLERANCE, Solution
from mlqmc_hpc.linear.petsc import kernels, library
from mlqmc_hpc.linear.petsc.batch import Batch
from mlqmc_hpc.linear.petsc.cycle import is_small
from mlqmc_hpc.linear.petsc.options import Options
from mlqmc_hpc.linear.petsc.reduced import LeftSide, left_side, right_side
from mlqmc_hpc.linear.petsc.slab import Slab, even_cuts
from mlqmc_hpc.linear.pool import Pool
from mlqmc_hpc.linear.structure import Structure
from mlqmc_hpc.linear.system import Forcing, System, as_columns

# A batch then stays in the processor's own cache. Factors fill in, and multigrid has more calls to spread.
_FACTORISED_CELLS, _ITERATED_CELLS = 4096, 16384
_PADDING_CELLS = 512  # solving so many cells for nothing costs less than another call of PETSc


class PetscEngine:
    """On one rank, or with `comm` on a group of ranks that all make the same calls."""

    def __init__(self, options: Options, comm: Any = None) -> None:
        self.options, self.comm = options, comm
        self._batches: Pool[Batch] = Pool()

    def is_direct(self, structure: Structure) -> bool:
        return is_small(structure.cells) and not self.options.values and not self.comm

    def prepare(self, structure: Structure, system: System, keep: bool) -> "InBatches":
        return InBatches(self, structure, system, keep)

    def batch(self, structure: Structure, samples: int, has_leaks: bool, borrower: object | None) -> Batch:
        """A solver for so many samples: the borrower's own, or with none, one for a single solve."""
        cuts = even_cuts(structure.cells[0], self.comm)
        plan = None if is_small(structure.cells) else structure.plan(cuts[1:-1])

        def build() -> Batch:
            library.free_dropped()  # the solvers of earlier models
            return Batch(Slab(structure.cells, cuts, samples, has_leaks, self.comm), plan, self.options)

        key = (structure.cells, plan, samples, has_leaks)
        return self._batches.shared(key, build) if borrower is None else self._batches.lend(key, build, borrower)


class _Share(NamedTuple):
    """The samples of a call that one batch solves. The batch's `size` may be more, and the rest are then copies."""

    first: int
    samples: int
    size: int


class InBatches:
    """A system that is solved a batch at a time. See `Prepared`."""

    def __init__(self, engine: PetscEngine, structure: Structure, system: System, keep: bool) -> None:
        self._engine, self._structure, self._system, self._keep = engine, structure, system, keep
        self._shares = _shares(structure.cells, system.samples, bool(engine.comm))
        self._kept: dict[_Share, Batch] = {}
        self._by_size: dict[int, Batch] = {}
        # A rank of a group reads from the plane before its own.
        self._first_plane = (
            max(even_cuts(structure.cells[0], engine.comm)[engine.comm.rank] - 1, 0) if engine.comm else 0
        )

    def solve(self, forcing: Forcing, guess: Array | None, tolerance: float, limit: int) -> Solution:
        samples = self._system.samples
        if guess is None:
            fill = np.empty if self._engine.is_direct(self._structure) else np.zeros
            guess = fill((*self._structure.cells, samples))
        solve = self._singly if samples > 1 and self._shares[0].size == 1 else self._in_place
        try:
            outcomes = solve(forcing, as_columns(guess), tolerance, limit)
        except library.start().Error as error:
            if self._engine.options.values:
                raise self._engine.options.refusal(error) from None
            raise
        finally:
            self._by_size.clear()  # others may borrow these before the next solve
        converged = np.concatenate([flags for flags, _ in outcomes])[:samples]
        steps = sum(share.samples * count for share, (_, count) in zip(self._shares, outcomes, strict=True))
        return Solution(guess, converged, steps)

    def _singly(self, forcing: Forcing, u: Array, tolerance: float, limit: int) -> list[tuple[Mask, int]]:
        """Each sample is a batch. Reading it in place would drag all the others through the cache as well."""
        system, outcomes, us = self._system, [], _by_sample(u)
        faces = [] if self._kept else [_by_sample(array) for array in system.faces]
        for share in self._shares:
            row, rows = share.first, np.array([share.first])
            if (batch := self._kept.get(share)) is None:
                leak = None if system.leak is None else system.leak.take(rows, axis=-1)
                batch = self._assemble(share, self._left(System(tuple(array[row] for array in faces), leak)), 0)
            outcomes.append(
                batch.solve(right_side(forcing.take(rows), self._first_plane), us[row], 0, tolerance, limit)
            )
        kernels.transpose(us[..., 0], u)
        return outcomes

    def _in_place(self, forcing: Forcing, u: Array, tolerance: float, limit: int) -> list[tuple[Mask, int]]:
        left, right, outcomes = self._left(self._system), right_side(forcing, self._first_plane), []
        for share in self._shares:
            batch = self._kept.get(share)
            if share.samples == share.size:
                batch = batch or self._assemble(share, left, share.first)
                outcomes.append(batch.solve(right, u, share.first, tolerance, limit))
                continue
            rows = share.first + np.arange(share.size) % share.samples
            batch = batch or self._assemble(share, self._left(self._system.take(rows)), 0)
            padded = u.take(rows, axis=1)
            outcomes.append(batch.solve(right_side(forcing.take(rows), self._first_plane), padded, 0, tolerance, limit))
            u[:, share.first :] = padded[:, : share.samples]
        return outcomes

    def _left(self, system: System) -> LeftSide:
        return left_side(self._structure, system, self._first_plane)

    def _assemble(self, share: _Share, left: LeftSide, first: int) -> Batch:
        wanted = (self._structure, share.size, left.leak is not None)
        if self._keep:
            batch = self._kept[share] = self._engine.batch(*wanted, borrower=self)
        else:
            batch = self._by_size[share.size] = self._by_size.get(share.size) or self._engine.batch(*wanted, None)
        batch.assemble(left, first)
        return batch


@functools.lru_cache(maxsize=1024)
def _shares(cells: tuple[int, ...], samples: int, one_at_a_time: bool) -> list[_Share]:
    shares, first = [], 0
    while left := samples - first:
        size = 1 if one_at_a_time else _batch_size(cells, left)
        shares.append(_Share(first, min(size, left), size))
        first += min(size, left)
    return shares


def memory(cells: tuple[int, ...], samples: int, has_options: bool) -> int:
    """Measured bytes per row with the V-cycle's grids. Batches of every smaller power of two may be held as well."""
    count = math.prod(cells)
    per_row = (300 if len(cells) == 2 else 400) * (2 if has_options else 1)  # algebraic multigrid takes twice as much
    transposed = 8 * (len(cells) + 1) * count * samples * (samples > 1)
    return count * (2 * _batch_size(cells, samples) - 1) * per_row + transposed


def try_options(options: Options, ndim: int) -> None:
    """Solve a small problem, so that PETSc refuses bad options, and reads good ones, before any sampling."""
    structure = Structure((np.ones(40 if ndim == 2 else 12),) * ndim)
    system = System(tuple(structure.geometry(axis)[..., None] for axis in range(ndim)))
    forcing = Forcing(np.ones((*structure.cells, 1)))
    PetscEngine(options).prepare(structure, system, keep=False).solve(forcing, None, TOLERANCE, 20)


def _by_sample(array: Array) -> Array:
    """[sample, ..., 1] from [..., sample]."""
    transposed = np.empty(as_columns(array).shape[::-1])
    kernels.transpose(as_columns(array), transposed)
    return transposed.reshape(array.shape[-1], *array.shape[:-1], 1)


def _batch_size(cells: tuple[int, ...], left: int) -> int:
    """A power of two, so that few matrices serve any number of samples. It may be padded with copies."""
    count, most = math.prod(cells), _FACTORISED_CELLS if is_small(cells) else _ITERATED_CELLS
    above = 1 << (left - 1).bit_length()
    size = above if (above - left) * count <= _PADDING_CELLS else above // 2
    return min(size, 1 << (max(most // count, 1).bit_length() - 1))
