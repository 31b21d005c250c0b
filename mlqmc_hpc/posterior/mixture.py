"""A proposal for a model that gives only its log-likelihood: a peak at each mode that a search finds, and the prior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.posterior.tails import stretch, stretched_log_density

# From points [point, normal] to log(likelihood × prior density) at each, or −inf.
LogDensity = Callable[[Array], Array]

_PRIOR_SHARE = 0.1  # so that no weight exceeds ten times the likelihood
_STEP = 1e-4
_MOST_PASSES = 4
_LEAST_PRECISION = 0.5  # a peak may be somewhat wider than the prior, but not flat


@dataclass(frozen=True)
class Peak:
    """The points `centre` + `root` u, for stretched standard normals u. `root` is symmetric."""

    centre: Array
    root: Array
    log_mass: float

    def points(self, normals: Array) -> Array:
        return self.centre + stretch(normals) @ self.root

    def log_density(self, points: Array) -> Array:
        standardised = np.linalg.solve(self.root, (points - self.centre).T).T
        return stretched_log_density(standardised) - np.linalg.slogdet(self.root)[1]

    def covers(self, point: Array) -> bool:
        return bool(np.linalg.norm(np.linalg.solve(self.root, point - self.centre)) < 1)


@dataclass(frozen=True)
class Mixture:
    """Peaks with their `shares`. The share that is left belongs to the prior."""

    peaks: tuple[Peak, ...] = ()
    shares: tuple[float, ...] = ()

    @classmethod
    def of(cls, groups: Sequence[Sequence[Peak]]) -> "Mixture":
        """Each group has the same share. In a group, half is split evenly and half by the peaks' masses."""
        groups = [group for group in groups if group]
        peaks, shares = [], []
        for group in groups:
            masses = np.exp([peak.log_mass - max(each.log_mass for each in group) for peak in group])
            peaks += list(group)
            shares += ((masses / masses.sum() + 1 / len(group)) / 2 * (1 - _PRIOR_SHARE) / len(groups)).tolist()
        return cls(tuple(peaks), tuple(shares))

    def draw(self, normals: Array) -> tuple[Array, Array]:
        """Points, and the logarithm of the prior's density over the mixture's. The first normal picks the peak."""
        from scipy.special import logsumexp, ndtr

        points = normals[:, 1:].copy()
        if not self.peaks:
            return points, np.zeros(len(points))
        leading = points[:, : len(self.peaks[0].centre)]
        picked = np.searchsorted(np.cumsum(self.shares), ndtr(normals[:, 0]))
        for index, peak in enumerate(self.peaks):
            leading[picked == index] = peak.points(leading[picked == index])
        log_prior = -(leading**2).sum(axis=1) / 2
        parts = [np.log(share) + peak.log_density(leading) for peak, share in zip(self.peaks, self.shares, strict=True)]
        return points, log_prior - logsumexp([*parts, np.log(_PRIOR_SHARE) + log_prior], axis=0)


def find_peaks(log_density: LogDensity, starts: Array) -> list[Peak]:
    """Laplace's approximation at each different mode that is reached from `starts` [start, normal]."""
    peaks: list[Peak] = []
    for start in starts:
        mode, height = _climb(log_density, start)
        if np.isfinite(height) and not any(peak.covers(mode) for peak in peaks):
            root = _width(log_density, mode)
            peaks.append(Peak(mode, root, height + np.linalg.slogdet(root)[1]))
    return [peak for peak in peaks if peak.log_mass > max(each.log_mass for each in peaks) - 20]


def _climb(log_density: LogDensity, start: Array) -> tuple[Array, float]:
    from scipy.optimize import minimize

    count = len(start)
    offsets = _STEP * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])

    def downhill(point: Array) -> tuple[float, Array]:
        found = -log_density(point + offsets)
        if not np.isfinite(found).all():
            return (found[0] if np.isfinite(found[0]) else 1e300), np.zeros(count)
        return found[0], (found[1 : count + 1] - found[count + 1 :]) / (2 * _STEP)

    best = minimize(downhill, start, jac=True, method="BFGS", options={"maxiter": 50 + 5 * count, "gtol": 0.01})
    return best.x, (-best.fun if best.fun < 1e300 else -np.inf)


def _width(log_density: LogDensity, mode: Array) -> Array:
    """Differences are taken again over the width that was found, until it settles. That copes with kinks and noise."""
    root = _root(log_density, mode, np.eye(len(mode)), 10 * _STEP)
    for _ in range(_MOST_PASSES):
        before, root = root, _root(log_density, mode, root, 2.0)
        if abs(np.log(np.linalg.svd(np.linalg.solve(before, root), compute_uv=False))).max() < 0.15:
            break
    return root


def _root(log_density: LogDensity, mode: Array, basis: Array, step: float) -> Array:
    """The symmetric root of the covariance, from second differences along the rows of `basis`."""
    count = len(mode)
    first, second = np.triu_indices(count, 1)
    offsets = step * np.vstack([basis, basis[first] + basis[second]])
    found = log_density(mode + np.vstack([np.zeros(count), offsets, -offsets]))
    with np.errstate(invalid="ignore"):
        bends = (2 * found[0] - found[1:].reshape(2, -1).sum(axis=0)) / step**2
        hessian = np.diag(bends[:count])
        hessian[first, second] = hessian[second, first] = (bends[count:] - bends[first] - bends[second]) / 2
    # Where a step leaves the likelihood's support, the width along it stays as it was.
    hessian = np.where(np.isfinite(hessian), hessian, np.eye(count))
    inverse = np.linalg.inv(basis)
    precisions, axes = np.linalg.eigh(inverse @ hessian @ inverse.T)
    return axes / np.sqrt(np.maximum(precisions, _LEAST_PRECISION)) @ axes.T
