"""The native engine: chooses a method and a layout for each call, and keeps their workspaces."""

import functools
import math
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.linear.coarsening import even_plan
from mlqmc_hpc.linear.engine import Solution, units_of
from mlqmc_hpc.linear.native.layout import LANES, LaneLayout, direct_layout, is_narrow, multigrid_layout
from mlqmc_hpc.linear.native.workspace import make_workspace, workspace_bytes
from mlqmc_hpc.linear.pool import Pool
from mlqmc_hpc.linear.structure import Structure
from mlqmc_hpc.linear.system import Forcing, System, as_columns

# Past so many iterations, rounding in the single-precision preconditioner may be what holds a sample back.
_SINGLE_ITERATIONS = 200
_STRETCHED = 1.6  # about the most that coarsening fewer axes at a time adds to a workspace
_SET_UP_BYTES = 48  # per cell, while the coarsening is planned


class NativeEngine:
    """See `Engine`. Building one compiles nothing and does not import numba."""

    def __init__(self) -> None:
        self._workspaces: Pool[tuple[Any, ...]] = Pool()
        self._direct_layout, self._multigrid_layout = functools.cache(direct_layout), functools.cache(multigrid_layout)

    def is_direct(self, structure: Structure) -> bool:
        return is_narrow(structure.cells)

    def prepare(self, structure: Structure, system: System, keep: bool) -> "InLanes":
        if self.is_direct(structure):
            return InLanes(self._workspaces, self._direct_layout(structure.cells), np.float64, structure, system, keep)
        plan = structure.plan()
        layout = self._multigrid_layout(plan, _group(system.samples))
        precision = np.float64 if plan.high_contrast else np.float32
        return InLanes(self._workspaces, layout, precision, structure, system, keep)

    @staticmethod
    @functools.cache
    def memory(cells: tuple[int, ...], samples: int) -> int:
        if is_narrow(cells):
            return workspace_bytes(direct_layout(cells), np.float64) + _SET_UP_BYTES * math.prod(cells)
        plan, groups = even_plan(cells), {_group(count) for count in range(1, min(samples, LANES) + 1)}
        held = sum(workspace_bytes(multigrid_layout(plan, group), np.float32) for group in groups)
        return int(_STRETCHED * held) + _SET_UP_BYTES * math.prod(cells)


class InLanes:
    """A system that is solved in one layout. See `Prepared`."""

    def __init__(
        self,
        workspaces: Pool[tuple[Any, ...]],
        layout: LaneLayout,
        precision: type,
        structure: Structure,
        system: System,
        keep: bool,
    ) -> None:
        self._workspaces, self._layout, self._precision = workspaces, layout, precision
        self._structure, self._system, self._keep = structure, system, keep
        self._kept: tuple[Any, ...] | None = None

    def solve(self, forcing: Forcing, guess: Array | None, tolerance: float, limit: int) -> Solution:
        from mlqmc_hpc.linear.native import kernels

        samples = self._system.samples
        shape = (*self._structure.cells, samples)
        if self._layout.grids[0].merge is None:
            u = np.empty(shape)
            kernels.eliminate(*self._arguments(forcing), as_columns(u))
            # Back substitution ends at the first cell, and carries any overflow there.
            return Solution(u, np.isfinite(as_columns(u)[0]), samples)
        u, converged = np.zeros(shape) if guess is None else guess, np.empty(samples, bool)
        most = min(limit, _SINGLE_ITERATIONS) if self._precision is np.float32 else limit
        units = units_of(self._structure, self._system)
        steps = kernels.multigrid(*self._arguments(forcing), as_columns(u), units, float(tolerance), most, converged)
        if most < limit and (rows := np.flatnonzero(~converged)).size:
            layout = multigrid_layout(self._structure.plan(), _group(len(rows)))
            stubborn = InLanes(Pool(), layout, np.float64, self._structure, self._system.take(rows), keep=False)
            second = stubborn.solve(forcing.take(rows), None, tolerance, limit - most)
            u[..., rows], converged[rows], steps = second.u, second.converged, steps + second.iterations
        return Solution(u, converged, steps)

    def _arguments(self, forcing: Forcing) -> tuple[Any, ...]:
        """What both kernels begin with. Arrays by axis are put in the kernels' order of axes."""
        structure, system, axes = self._structure, self._system, self._layout.axes
        assemble = self._kept is None
        faces = [as_columns(None if axis is None else system.faces[axis]) for axis in axes]
        weights = tuple(structure.weights[axis or 0].reshape(-1) for axis in axes)
        sides = [
            None if axis is None else _side(structure, forcing, 2 * axis + high) for axis in axes for high in (0, 1)
        ]
        right = tuple(map(as_columns, (*sides, forcing.rhs, forcing.anchors)))
        return self._workspace(), (*faces, as_columns(system.leak)), weights, assemble, right

    def _workspace(self) -> tuple[Any, ...]:
        """A plain tuple, whose type numba finds much faster than that of a named one."""
        copies = math.ceil(self._system.samples / self._layout.samples) if self._keep else 1
        key = (self._layout, self._precision, self._system.leak is not None, copies)
        if not self._keep:
            return self._workspaces.shared(key, lambda: tuple(make_workspace(*key)))
        self._kept = self._kept or self._workspaces.lend(key, lambda: tuple(make_workspace(*key)), self)
        return self._kept


def _side(structure: Structure, forcing: Forcing, number: int) -> Array:
    values = forcing.side(number)
    return np.zeros((*structure.side_shape(number // 2), 1)) if values is None else values


def _group(samples: int) -> int:
    """The number of samples to lay a grid out for: a power of two, so that few workspaces serve every call."""
    return min(1 << (samples - 1).bit_length(), LANES)
