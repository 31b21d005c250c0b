"""The native engine: chooses a method and a layout for each call, and keeps their workspaces."""

import numpy as np

from mlqmc_hpc.darcy.engine import Solution
from mlqmc_hpc.darcy.native.layout import DIRECT_BAND, Layout, band, direct_layout, multigrid_layout
from mlqmc_hpc.darcy.native.workspace import Workspace, make_workspace, workspace_bytes
from mlqmc_hpc.darcy.scheme import Scheme
from mlqmc_hpc.model import Array

SWEEPS = np.full(64, 2)


class NativeEngine:
    def __init__(self) -> None:
        self._workspaces: dict[Scheme, tuple[Layout, Workspace]] = {}

    def is_direct(self, scheme: Scheme) -> bool:
        return band(scheme.grid.cells) <= DIRECT_BAND

    def solve(self, scheme: Scheme, k: Array, guess: Array | None, tolerance: float, limit: int) -> Solution:
        from mlqmc_hpc.darcy.native import kernels

        samples = k.shape[-1]
        if self.is_direct(scheme):
            u = np.empty(k.shape)
            kernels.eliminate(
                self._workspace(scheme, direct_layout(scheme.grid.cells), np.float64),
                k.reshape(-1, samples),
                u.reshape(-1, samples),
            )
            return Solution(u, np.isfinite(u.reshape(-1, samples)[0]), samples)
        u = np.zeros(k.shape) if guess is None else np.ascontiguousarray(guess)
        converged = np.empty(samples, np.bool_)
        w = self._workspace(scheme, multigrid_layout(scheme.grid.cells, scheme.weights, samples), np.float32)
        iterations = kernels.multigrid(
            w, k.reshape(-1, samples), u.reshape(-1, samples), tolerance, limit, SWEEPS, converged
        )
        return Solution(u, converged, iterations)

    def _workspace(self, scheme, layout, precision):
        if self._workspaces.get(scheme, (None,))[0] is not layout:
            self._workspaces[scheme] = layout, tuple(make_workspace(scheme, layout, precision))
        return self._workspaces[scheme][1]

    def memory(self, cells: tuple[int, ...], samples: int) -> int:
        return workspace_bytes(multigrid_layout(cells, (1.0,) * len(cells), samples), np.float32)
