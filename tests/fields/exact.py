"""Textbook formulas, written apart from the package's own."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv


def covariance_between(covariance, left, right):
    turn, angle = np.eye(left.shape[1]), np.radians(covariance.angle)
    turn[:2, :2] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    r = cdist(left @ turn.T / covariance.lengths, right @ turn.T / covariance.lengths)
    if covariance.kind != "matern":
        return covariance.variance * np.exp(-r if covariance.kind == "exponential" else -(r**2) / 2)
    nu, x = covariance.nu, np.sqrt(2 * covariance.nu) * np.where(r > 0, r, 1)
    return covariance.variance * np.where(r > 0, 2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, x), 1)


def points(grid, coupling="centres"):
    axes = [grid.centres(axis) - (coupling == "injection") * grid.spacing[axis] / 2 for axis in range(grid.ndim)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, grid.ndim).round(12)


def kriging(covariance, wells, mean, at):
    """The conditional mean and covariance."""
    system = covariance_between(covariance, wells.positions, wells.positions) + wells.noise * np.eye(len(wells.values))
    cross = covariance_between(covariance, wells.positions, at)
    weights = np.linalg.solve(system, cross).T
    return mean + weights @ (wells.values - mean), covariance_between(covariance, at, at) - weights @ cross


def linear_map(field, level):
    """Matrices [point, normal] that take the normals to the fine and the coarse field, less their means."""
    dimension = field.dimension(level)
    parts = []
    for start in range(0, dimension, 512):
        normals = np.eye(min(512, dimension - start), dimension, start)
        drawn = field.sample(level, normals)[: 2 if level else 1]
        parts.append([(v - field.mean(level - i)[..., None]).reshape(-1, len(normals)) for i, v in enumerate(drawn)])
    return [np.hstack(columns) for columns in zip(*parts, strict=True)]
