"""What full multigrid needs from an engine: many samples on one grid."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask
from mlqmc_hpc.linear.structure import Structure
from mlqmc_hpc.linear.system import Forcing, System, as_columns

# The error of every sample in the energy norm, as a share of the norm of its flow. It does not follow eps, so that
# samples stay valid for a smaller one.
TOLERANCE = 1e-8
# No error can be smaller than the rounding of u. This is a few machine epsilons, squared.
ROUNDING = 1e-30


@dataclass(frozen=True)
class Solution:
    """u [x, y(, z), sample], whether each sample met the tolerance, and the iterations summed over the samples.

    A direct solve counts as one iteration.
    """

    u: Array
    converged: Mask
    iterations: int


class Prepared(Protocol):
    def solve(self, forcing: Forcing, guess: Array | None, tolerance: float, limit: int) -> Solution:
        """Solve in at most `limit` iterations.

        The guess may be overwritten and returned, and is zero if None. A sample has converged when r·M r, for its
        residual r and the preconditioner M, is at most tolerance² times the energy of its flow, Σ T (Δu)². One that
        has not is flagged, not raised. The bits of the result depend on the system and these arguments alone.
        """


class Engine(Protocol):
    """All arrays are C-contiguous, in any units, and zero in inactive cells. Only the guess is ever changed."""

    def is_direct(self, structure: Structure) -> bool:
        """Whether the grid is solved exactly, so that a starting guess would be wasted."""

    def prepare(self, structure: Structure, system: System, keep: bool) -> Prepared:
        """With `keep`, the matrices and factors of all samples are held from one solve to the next.

        Without it, a few samples at a time pass through memory that stays in the processor's cache.
        """


def units_of(structure: Structure, system: System) -> Array:
    """The order of magnitude of each sample's conductances. The engines divide by it, so that they see no units."""
    axis, face = structure.reference_face
    units = as_columns(system.faces[axis])[face] * structure.weights[axis].item(face)
    if not units.min() > 0:
        weighted = [faces * weight[..., None] for faces, weight in zip(system.faces, structure.weights, strict=True)]
        largest = np.fmax.reduce(np.concatenate([as_columns(array) for array in weighted]), axis=0)
        units = np.where(units > 0, units, np.where(largest > 0, largest, 1.0))
    return units
