"""The native engine: chooses a method and a layout for each call, and keeps their workspaces."""

import functools
import math
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.darcy.engine import Solution
from mlqmc_hpc.darcy.native.layout import LANES, Layout, direct_layout, is_narrow, multigrid_layout
from mlqmc_hpc.darcy.native.workspace import make_workspace, workspace_bytes
from mlqmc_hpc.darcy.scheme import Scheme

# Past so many iterations, rounding in the single-precision preconditioner may be what holds a sample back.
_SINGLE_ITERATIONS = 200
_STRETCHED = 1.6  # about the most that coarsening fewer axes at a time adds to a workspace
_SET_UP_BYTES = 48  # per cell, while a workspace is filled


class NativeEngine:
    """See `Engine`. Building one compiles nothing and does not import numba."""

    def __init__(self) -> None:
        self._workspace = functools.cache(_arrays)

    def is_direct(self, scheme: Scheme) -> bool:
        return is_narrow(scheme.grid.cells)

    def solve(self, scheme: Scheme, k: Array, guess: Array | None, tolerance: float, limit: int) -> Solution:
        if self.is_direct(scheme):
            return _eliminate(self._workspace(scheme, direct_layout(scheme.grid.cells), np.float64), k)
        u = np.zeros(k.shape) if guess is None else np.ascontiguousarray(guess)
        arrays = self._workspace(scheme, _layout(scheme, k.shape[-1]), np.float32)
        first = _iterate(arrays, k, u, tolerance, min(limit, _SINGLE_ITERATIONS))
        if limit <= _SINGLE_ITERATIONS or first.converged.all():
            return first
        rows = np.flatnonzero(~first.converged)
        stubborn = k.take(rows, axis=-1)
        arrays = _arrays(scheme, _layout(scheme, len(rows)), np.float64)
        second = _iterate(arrays, stubborn, np.zeros(stubborn.shape), tolerance, limit - _SINGLE_ITERATIONS)
        u[..., rows], first.converged[rows] = second.u, second.converged
        return Solution(u, first.converged, first.iterations + second.iterations)

    def memory(self, cells: tuple[int, ...], samples: int) -> int:
        if is_narrow(cells):
            return workspace_bytes(direct_layout(cells), np.float64) + _SET_UP_BYTES * LANES * math.prod(cells)
        groups = {_group(count) for count in range(1, min(samples, LANES) + 1)}
        layouts = {multigrid_layout(cells, (1.0,) * len(cells), group) for group in groups}
        held = sum(workspace_bytes(layout, np.float32) for layout in layouts)
        return int(_STRETCHED * held) + _SET_UP_BYTES * math.prod(cells)


def _group(samples: int) -> int:
    """The number of samples to lay a grid out for: a power of two, so that few workspaces serve every call."""
    return min(1 << (samples - 1).bit_length(), LANES)


def _layout(scheme: Scheme, samples: int) -> Layout:
    return multigrid_layout(scheme.grid.cells, scheme.weights, _group(samples))


def _arrays(scheme: Scheme, layout: Layout, precision: type) -> tuple[Any, ...]:
    """A plain tuple, whose type numba finds much faster than that of a named one."""
    return tuple(make_workspace(scheme, layout, precision))


def _columns(values: Array) -> Array:
    return values.reshape(math.prod(values.shape[:-1]), values.shape[-1])


def _eliminate(arrays: tuple[Any, ...], k: Array) -> Solution:
    from mlqmc_hpc.darcy.native import kernels

    u = np.empty(k.shape)
    kernels.eliminate(arrays, _columns(k), _columns(u))
    # Back substitution ends at the first cell, and carries any overflow there.
    return Solution(u, np.isfinite(_columns(u)[0]), k.shape[-1])


def _iterate(arrays: tuple[Any, ...], k: Array, u: Array, tolerance: float, limit: int) -> Solution:
    from mlqmc_hpc.darcy.native import kernels

    converged = np.empty(k.shape[-1], np.bool_)
    iterations = kernels.multigrid(arrays, _columns(k), _columns(u), float(tolerance), int(limit), converged)
    return Solution(u, converged, iterations)
