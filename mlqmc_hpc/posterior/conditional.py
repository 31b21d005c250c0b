"""A Gaussian proposal that is fitted anew for every sample.

The normals are split into the directions that the heads inform and all the others. The others are drawn from the prior
(about the mode). Given them, a few Gauss–Newton steps find the best informed coordinates, and these are drawn from the
Gaussian that fits there. That Gaussian depends on the others alone, so the proposal's density is known exactly, however
well the steps have converged. One Gaussian for all samples would fail with precise heads: through the model's
curvature, the other directions then move the heads by many times their errors.

The weakly informed coordinates do so too. So the draw goes in stages from those to the best informed, and after each
the centre of the rest is fitted again. That is a shear, which keeps volumes, so the density is still known.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices, Mask
from mlqmc_hpc.posterior.mode import Mode
from mlqmc_hpc.posterior.residuals import Residuals
from mlqmc_hpc.posterior.tails import stretch, stretched_log_density

_DIRECTIONS_PER_STAGE, _MOST_STAGES = 9, 6
_SHARED = 0.15
_SHARED_QUANTILE = NormalDist().inv_cdf(_SHARED)

# From points [sample, direction] and a count, the best moves of so many leading coordinates, with zeros for the rest.
Refit = Callable[[Array, int], Array]


@dataclass(frozen=True)
class Gaussians:
    """Each sample's `centre` [sample, direction], and the residuals' `jacobian` [sample, head, direction].

    The Jacobian's first axis has length 1 if all samples share it.
    """

    centre: Array
    jacobian: Array


@dataclass(frozen=True)
class Draw:
    """Normals [sample, dimension], and the logarithm of the prior's density over the proposal's at each."""

    normals: Array
    log_ratio: Array


class Samples:
    """A call's standard normals, split into their parts along the informed directions and along the others.

    There is one more of them than the model takes. The first picks the Gaussian to draw from.
    """

    def __init__(self, mode: Mode, normals: Array) -> None:
        self.mode, self.informed = mode, mode.informed
        self._choice = normals[:, 0]
        leading, self.rest = np.hsplit(normals[:, 1:], [len(mode.normals)])
        self.standard = leading @ self.informed
        others = leading - self.standard @ self.informed.T
        self.offset = others + mode.normals - self.informed @ (mode.normals @ self.informed)
        # The shift to the mode takes half of this from the log-weight.
        self.offset_squares = (self.offset**2 - others**2).sum(axis=1)

    def start(self) -> Gaussians:
        centre = np.tile(self.mode.normals @ self.informed, (len(self.offset), 1))
        return Gaussians(centre, (self.mode.jacobian @ self.informed)[None])

    def residuals(self, residuals: Residuals, rows: Indices, coordinates: Array, sides: int) -> Array:
        """[side, point, head], where point i is sample `rows[i]` with the informed `coordinates[i]`."""
        found = np.empty((sides, len(rows), len(residuals.measured)))
        # The normals are joined a batch at a time, since a fine level has many.
        for start in range(0, len(rows), residuals.trials.batch):
            part = slice(start, start + residuals.trials.batch)
            leading = self.offset[rows[part]] + coordinates[part] @ self.informed.T
            found[:, part] = residuals.at(np.hstack([leading, self.rest[rows[part]]]), sides)
        return found

    def draw(self, gaussians: Gaussians, jumps: bool, refit: Refit | None = None) -> Draw:
        """If the model has `jumps`, a few samples come from the mode's own Gaussian instead, where that lies near.

        It covers what a search has missed beyond a jump, as when a well's cell falls dry.
        """
        own, shared = _Stretched.of(gaussians), _Stretched.of(self.start())
        near = jumps & covers(self.start(), own.centre)
        picked, from_shared = near & (self._choice < _SHARED_QUANTILE), shared.points(self.standard)
        coordinates = np.where(picked[:, None], from_shared, own.points(self.standard))
        if refit:
            for count in stages(self.standard.shape[1]):
                own = replace(own, centre=own.centre + refit(own.expected(coordinates, count), count))
                coordinates = np.where(picked[:, None], from_shared, own.points(self.standard))
        log_own, log_shared = own.log_density(coordinates), shared.log_density(coordinates)
        mixed = np.logaddexp(np.log(1 - _SHARED) + log_own, np.log(_SHARED) + log_shared)
        log_prior = -(self.offset_squares + (coordinates**2).sum(axis=1)) / 2
        normals = np.hstack([self.offset + coordinates @ self.informed.T, self.rest])
        return Draw(normals, log_prior - np.where(near, mixed, log_own))


@dataclass(frozen=True)
class _Stretched:
    """Each sample's Gaussian with heavier tails. `root` is the Cholesky factor of its precision."""

    centre: Array
    root: Array

    @classmethod
    def of(cls, gaussians: Gaussians) -> "_Stretched":
        return cls(gaussians.centre, np.linalg.cholesky(precision(gaussians.jacobian)))

    def points(self, normals: Array) -> Array:
        return self._unstandardised(stretch(normals))

    def expected(self, points: Array, count: int) -> Array:
        """The points with their first `count` coordinates at the centre of what the others leave for them."""
        standardised = self.standardised(points)
        standardised[:, :count] = 0
        return self._unstandardised(standardised)

    def _unstandardised(self, standardised: Array) -> Array:
        return self.centre + np.linalg.solve(self.root.transpose(0, 2, 1), standardised[:, :, None])[:, :, 0]

    def standardised(self, points: Array) -> Array:
        return times(self.root.transpose(0, 2, 1), points - self.centre)

    def log_density(self, points: Array) -> Array:
        log_determinant = np.log(np.diagonal(self.root, axis1=1, axis2=2)).sum(axis=1)
        return stretched_log_density(self.standardised(points)) + log_determinant


def covers(gaussians: Gaussians, points: Array) -> Mask:
    """Whether each sample's Gaussian comes near its point now and then."""
    return (_Stretched.of(gaussians).standardised(points) ** 2).sum(axis=1) < 8 + 4 * points.shape[1]


def stages(rank: int) -> list[int]:
    """How many coordinates are still to be drawn at each new fit. Each costs a solve or two."""
    count = min(max(round(rank / _DIRECTIONS_PER_STAGE), 1), _MOST_STAGES, rank - 1)
    return [rank * stage // (count + 1) for stage in range(count, 0, -1)]


def precision(jacobian: Array) -> Array:
    """[sample, direction, direction], of the prior and the heads together."""
    return jacobian.transpose(0, 2, 1) @ jacobian + np.eye(jacobian.shape[2])


def times(matrices: Array, vectors: Array) -> Array:
    """Each sample's matrix times its vector."""
    return (matrices @ vectors[:, :, None])[:, :, 0]
