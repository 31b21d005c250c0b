"""Heavier tails for a Gaussian proposal, which keep the weights' variance finite where the fit is too narrow."""

import numpy as np

from mlqmc_hpc._support.arrays import Array


def tail_bend(dimension: int) -> float:
    """The c of `stretch`. It costs at most a tenth of the effective samples where the Gaussian is exact."""
    return min(0.3 / max(dimension, 1) ** 0.5, 0.1) ** 0.5


def stretch(normals: Array) -> tuple[Array, Array]:
    """sinh(c u) / c for standard normals u [sample, dimension], and the logarithm of the map's determinant."""
    bend = tail_bend(normals.shape[1])
    return np.sinh(bend * normals) / bend, np.log(np.cosh(bend * normals)).sum(axis=1)
