"""The `Engine` that cuts a call into batches for PETSc."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.darcy.engine import TOLERANCE, Solution
from mlqmc_hpc.darcy.petsc import kernels, library
from mlqmc_hpc.darcy.petsc.batch import Batch
from mlqmc_hpc.darcy.petsc.coarsening import is_small
from mlqmc_hpc.darcy.petsc.options import Options
from mlqmc_hpc.darcy.problem import Condition, Problem
from mlqmc_hpc.darcy.scheme import Scheme, discretise
from mlqmc_hpc.grid import Grid

# A batch then stays in the processor's own cache. Factors fill in, and multigrid has more calls to spread.
_FACTORISED_CELLS, _ITERATED_CELLS = 4096, 16384
_PADDING_CELLS = 512  # solving so many cells for nothing costs less than another call of PETSc

Outcome = tuple[NDArray[np.bool_], int]  # which samples converged, and the iterations


class PetscEngine:
    """On one rank, or with `comm` on a group of ranks that all make the same calls."""

    def __init__(self, options: Options, comm: Any = None) -> None:
        self._options, self._comm = options, comm
        self._batches: dict[tuple[Scheme, int], Batch] = {}

    def is_direct(self, scheme: Scheme) -> bool:
        return is_small(scheme.grid.cells) and not self._options.values and not self._comm

    def solve(self, scheme: Scheme, k: Array, guess: Array | None, tolerance: float, limit: int) -> Solution:
        if guess is None:
            guess = np.empty(k.shape) if self.is_direct(scheme) else np.zeros(k.shape)
        k, u = k.reshape(-1, k.shape[-1]), guess.reshape(-1, k.shape[-1])
        solve = self._singly if k.shape[1] > 1 and _batch_size(scheme.grid.cells, k.shape[1]) == 1 else self._in_batches
        converged, iterations = solve(scheme, k, u, tolerance, limit)
        return Solution(u.reshape(guess.shape), converged, iterations)

    def _singly(self, scheme: Scheme, k: Array, u: Array, tolerance: float, limit: int) -> Outcome:
        """Each sample is a batch. Reading it in place would drag all the others through the cache as well."""
        ks, us = np.empty((2, *k.shape[::-1]))
        kernels.transpose(k, ks)
        kernels.transpose(u, us)
        outcomes = [
            self._solve_batch(scheme, 1, one_k.reshape(-1, 1), one_u.reshape(-1, 1), 0, tolerance, limit)
            for one_k, one_u in zip(ks, us, strict=True)
        ]
        kernels.transpose(us, u)
        return np.concatenate([flags for flags, _ in outcomes]), sum(steps for _, steps in outcomes)

    def _in_batches(self, scheme: Scheme, k: Array, u: Array, tolerance: float, limit: int) -> Outcome:
        converged = np.empty(k.shape[1], bool)
        first = iterations = 0
        while left := k.shape[1] - first:
            samples = 1 if self._comm else _batch_size(scheme.grid.cells, left)
            if samples <= left:
                flags, steps = self._solve_batch(scheme, samples, k, u, first, tolerance, limit)
            else:
                copies = first + np.arange(samples) % left
                padded = u.take(copies, axis=1)
                flags, steps = self._solve_batch(scheme, samples, k.take(copies, axis=1), padded, 0, tolerance, limit)
                u[:, first:], samples = padded[:, :left], left
            converged[first : first + samples] = flags[:samples]
            iterations += steps * samples
            first += samples
        return converged, iterations

    def _solve_batch(self, scheme: Scheme, samples: int, *arguments: Any) -> Outcome:
        try:
            if (scheme, samples) not in self._batches:
                library.free_dropped()  # the solvers of earlier models
                self._batches[scheme, samples] = Batch(scheme, samples, self._options, self._comm)
            return self._batches[scheme, samples].solve(*arguments)
        except library.start().Error as error:
            if self._options.values:
                raise self._options.refusal(error) from None
            raise

    def memory(self, cells: tuple[int, ...], samples: int) -> int:
        return memory(cells, samples, bool(self._options.values))


def memory(cells: tuple[int, ...], samples: int, has_options: bool) -> int:
    """Measured bytes per row with the V-cycle's grids. Batches of every smaller power of two may be held as well."""
    count = math.prod(cells)
    per_row = (300 if len(cells) == 2 else 400) * (2 if has_options else 1)  # algebraic multigrid takes twice as much
    return count * (2 * _batch_size(cells, samples) - 1) * per_row + 16 * count * samples * (samples > 1)


def try_options(options: Options, ndim: int) -> None:
    """Solve a small problem, so that PETSc refuses bad options, and reads good ones, before any sampling."""
    grid = Grid((0.0,) * ndim, (1.0,) * ndim, (40, 40) if ndim == 2 else (12, 12, 12))
    scheme = discretise(Problem(grid, {"west": Condition("pressure", 0.0)}, source=1.0), 0)
    PetscEngine(options).solve(scheme, np.ones((*grid.cells, 1)), None, TOLERANCE, 20)


def _batch_size(cells: tuple[int, ...], left: int) -> int:
    """A power of two, so that few matrices serve any number of samples. It may be padded with copies."""
    count, most = math.prod(cells), _FACTORISED_CELLS if is_small(cells) else _ITERATED_CELLS
    above = 1 << (left - 1).bit_length()
    size = above if (above - left) * count <= _PADDING_CELLS else above // 2
    return min(size, 1 << (max(most // count, 1).bit_length() - 1))
