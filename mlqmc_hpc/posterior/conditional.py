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
    """A call's standard normals, split into their parts along the informed directions and along the others."""

    def __init__(self, mode: Mode, normals: Array) -> None:
        self.mode, self.informed = mode, mode.informed
        leading, self.rest = np.hsplit(normals, [len(mode.normals)])
        self.standard = leading @ self.informed
        others = leading - self.standard @ self.informed.T
        self.offset = others + mode.normals - self.informed @ (mode.normals @ self.informed)
        # The shift to the mode takes half of this from the log-weight.
        self.offset_squares = (self.offset**2 - others**2).sum(axis=1)

    def start(self) -> Gaussians:
        centre = np.tile(self.mode.normals @ self.informed, (len(self.offset), 1))
        return Gaussians(centre, np.tile(self.mode.jacobian @ self.informed, (len(centre), 1, 1)))

    def residuals(self, residuals: Residuals, rows: Indices, coordinates: Array, sides: int) -> Array:
        """[side, point, head], where point i is sample `rows[i]` with the informed `coordinates[i]`."""
        found = np.empty((sides, len(rows), len(residuals.measured)))
        # The normals are joined a batch at a time, since a fine level has many.
        for start in range(0, len(rows), residuals.trials.batch):
            part = slice(start, start + residuals.trials.batch)
            leading = self.offset[rows[part]] + coordinates[part] @ self.informed.T
            found[:, part] = residuals.at(np.hstack([leading, self.rest[rows[part]]]), sides)
        return found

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
