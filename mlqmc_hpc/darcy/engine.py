"""What full multigrid needs from a linear solver: many samples on one grid."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.darcy.scheme import Scheme

# The error of every sample in the energy norm, as a share of the norm of its flow. It does not follow eps, so that
# samples stay valid for a smaller one.
TOLERANCE = 1e-8


@dataclass(frozen=True)
class Solution:
    """u [x, y(, z), sample], whether each sample met the tolerance, and the iterations summed over the samples.

    A direct solve counts as one iteration.
    """

    u: Array
    converged: NDArray[np.bool_]
    iterations: int


class Engine(Protocol):
    def is_direct(self, scheme: Scheme) -> bool:
        """Whether the grid is solved exactly, so that a starting guess would be wasted."""

    def solve(self, scheme: Scheme, k: Array, guess: Array | None, tolerance: float, limit: int) -> Solution:
        """Solve the scheme's equations for k [x, y(, z), sample], in at most `limit` iterations.

        k is C-contiguous, positive and finite, in any units, and must not be changed. The guess has its shape, may
        be overwritten and returned, and is zero if None. A sample has converged when r·M r, for its residual r and
        the preconditioner M, is at most tolerance² times the energy of its flow, Σ_faces T (Δu)². One that has
        not is flagged, not raised. The bits of the result depend on this call's arguments alone.
        """

    def memory(self, cells: tuple[int, ...], samples: int) -> int:
        """Peak bytes for solving up to so many samples on a grid, beyond k and u, found without allocating them."""
