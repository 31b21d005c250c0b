"""Heavier tails for a Gaussian proposal, which keep the weights' variance finite where the fit is too narrow."""

import numpy as np

from mlqmc_hpc._support.arrays import Array


def stretch(normals: Array) -> Array:
    """sinh(c u) / c for standard normals u [sample, dimension]."""
    bend = _bend(normals)
    return np.sinh(bend * normals) / bend


def stretched_log_density(points: Array) -> Array:
    """Of the points that `stretch` gives. It lacks the factor (2π)^(−n/2), as the prior's density does here."""
    bend = _bend(points)
    return -((np.arcsinh(bend * points) / bend) ** 2 + np.log1p((bend * points) ** 2)).sum(axis=1) / 2


def _bend(points: Array) -> float:
    """This c costs at most a tenth of the effective samples where the Gaussian is exact."""
    return min(0.3 / max(points.shape[1], 1) ** 0.5, 0.1) ** 0.5
