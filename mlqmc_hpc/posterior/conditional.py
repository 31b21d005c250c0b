"""A Gaussian proposal that is fitted anew for every sample.

The normals are split into the directions that the heads inform and all the others. The others are drawn from the prior
(about the mode). Given them, a few Gauss–Newton steps find the best informed coordinates, and these are drawn from the
Gaussian that fits there. That Gaussian depends on the others alone, so the proposal's density is known exactly, however
well the steps have converged. One Gaussian for all samples would fail with precise heads: through the model's
curvature, the other directions then move the heads by many times their errors.
"""

from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.posterior.mode import Mode
from mlqmc_hpc.posterior.residuals import Residuals
from mlqmc_hpc.posterior.tails import stretch


@dataclass(frozen=True)
class Gaussians:
    """Each sample's `centre` [sample, direction], and the residuals' `jacobian` [sample, head, direction]."""

    centre: Array
    jacobian: Array


@dataclass(frozen=True)
class Draw:
    """Normals [sample, dimension], and the logarithm of the prior's density over the proposal's at each."""

    normals: Array
    log_ratio: Array


class Samples:
    """A call's standard normals: the first ones go to the informed directions, and the rest to the others."""

    def __init__(self, mode: Mode, normals: Array) -> None:
        self.mode, self.informed = mode, mode.informed
        count, rank = self.informed.shape
        self.standard, self.rest = normals[:, :rank], normals[:, count:]
        self.offset = (normals[:, rank:count] + mode.normals @ mode.others) @ mode.others.T
        # Twice the negative logarithm of the other directions' share in the weight, which comes from the mode's shift.
        self.offset_squares = (self.offset**2).sum(axis=1) - (normals[:, rank:count] ** 2).sum(axis=1)

    def start(self) -> Gaussians:
        centre = np.tile(self.mode.normals @ self.informed, (len(self.offset), 1))
        return Gaussians(centre, np.tile(self.mode.jacobian @ self.informed, (len(centre), 1, 1)))

    def residuals(self, residuals: Residuals, rows: Indices, coordinates: Array, sides: int) -> Array:
        """[side, point, head], where point i is sample `rows[i]` with the informed `coordinates[i]`."""
        return residuals.at(self.offset[rows] + coordinates @ self.informed.T, self.rest, rows, sides)

    def draw(self, gaussians: Gaussians) -> Draw:
        stretched, log_volume = stretch(self.standard)
        root = np.linalg.cholesky(precision(gaussians.jacobian))
        coordinates = gaussians.centre + times(np.linalg.inv(root).transpose(0, 2, 1), stretched)
        leading = self.offset + coordinates @ self.informed.T
        log_volume -= np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        squares = self.offset_squares + (coordinates**2 - self.standard**2).sum(axis=1)
        return Draw(np.hstack([leading, self.rest]), log_volume - squares / 2)


def precision(jacobian: Array) -> Array:
    """[sample, direction, direction], of the prior and the heads together."""
    return jacobian.transpose(0, 2, 1) @ jacobian + np.eye(jacobian.shape[2])


def times(matrices: Array, vectors: Array) -> Array:
    """Each sample's matrix times its vector."""
    return (matrices @ vectors[:, :, None])[:, :, 0]
