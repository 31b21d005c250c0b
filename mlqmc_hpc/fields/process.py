"""The field that generators draw: free of units, with variance 1 before it is given the wells."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields.covariance import correlation_matrix
from mlqmc_hpc.fields.measurements import Measurements

JITTER = 1e-11
"""The least noise: enough to factorise the matrix of wells that a smooth field can barely tell apart."""

_SAME_SPOT = 1e-7


@dataclass(frozen=True, eq=False)
class Process:
    """A Matérn field on the box from zero to `extent`. Distances are in correlation lengths.

    The wells' values are departures from the prior mean. With K the correlation and S = K_ww + noise = L Lᵀ,
    the conditional mean is K_xw S⁻¹ values and the conditional covariance is K_xx − K_xw S⁻¹ K_wx.
    """

    nu: float
    extent: tuple[float, ...]
    wells: Measurements | None = None

    @property
    def well_count(self) -> int:
        return 0 if self.wells is None else len(self.wells.values)

    @cached_property
    def key(self) -> str:
        """All that the covariance depends on, for the cache."""
        if self.wells is None:
            return f"{self.nu!r} {self.extent!r}"
        return f"{self.nu!r} {self.extent!r} {self.wells.noise!r} {digest(self.wells.positions)}"

    @cached_property
    def kriging(self) -> "Kriging":
        assert self.wells is not None
        return Kriging.of(self.nu, self.wells)

    def covariance(self, points: Array) -> Array:
        matrix = correlation_matrix(self.nu, points, points)
        if self.wells is not None:
            explained = self.kriging.whitened(points)
            matrix -= explained.T @ explained
        return matrix

    def variance(self, points: Array) -> Array:
        if self.wells is None:
            return np.ones(len(points))
        explained = [np.square(self.kriging.whitened(part)).sum(axis=0) for part in self.kriging.parts(points)]
        return np.maximum(1 - np.concatenate(explained), 0)


def digest(array: Array) -> str:
    return hashlib.sha256(np.ascontiguousarray(array).tobytes()).hexdigest()


@dataclass(frozen=True, eq=False)
class Kriging:
    """The wells, one for each spot, and the Cholesky factor L of S."""

    nu: float
    positions: Array
    values: Array
    noise: Array
    factor: Array

    @classmethod
    def of(cls, nu: float, wells: Measurements) -> "Kriging":
        from scipy.linalg import LinAlgError, cholesky

        positions, values, counts = _merged(wells)
        noise = np.maximum(wells.noise / counts, JITTER * max(1, len(values) / 500))
        matrix = correlation_matrix(nu, positions, positions)
        matrix[np.diag_indices_from(matrix)] += noise
        try:
            factor = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        except LinAlgError:
            raise _too_smooth() from None
        return cls(nu, positions, values, noise, factor)

    def parts(self, points: Array) -> Iterator[Array]:
        """The points in pieces whose correlation with all the wells is a small matrix."""
        step = max(256, 2_000_000 // len(self.positions))
        return (points[start : start + step] for start in range(0, len(points), step))

    def whitened(self, points: Array) -> Array:
        """L⁻¹ K_wx, [well, point]."""
        from scipy.linalg import solve_triangular

        cross = correlation_matrix(self.nu, points, self.positions).T
        return solve_triangular(self.factor, cross, lower=True, overwrite_b=True, check_finite=False)

    def spread(self, weights: Array, points: Array) -> Array:
        """K_xw weights, for weights [well, ...]."""
        parts = self.parts(points)
        return np.concatenate([correlation_matrix(self.nu, part, self.positions) @ weights for part in parts])

    def mean(self, points: Array) -> Array:
        from scipy.linalg import cho_solve

        weights = cho_solve((self.factor, True), self.values, check_finite=False)
        # The mean misses each well by noise · weight. Where the noise is only the jitter, that must not show.
        if self.noise.max() < 1e-8 and np.abs(self.noise * weights).max() > 1e-3 * (1 + np.abs(self.values).max()):
            raise _too_smooth()
        return self.spread(weights, points)


def _merged(wells: Measurements) -> tuple[Array, Array, Array]:
    """Wells at one spot say as much as their average does, with the noise divided by their number."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    distinct, index = np.unique(wells.positions, axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(_SAME_SPOT, output_type="ndarray")
    graph = coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct), len(distinct)))
    spot = connected_components(graph, directed=False)[1][index.ravel()]
    _, first, counts = np.unique(spot, return_index=True, return_counts=True)
    return wells.positions[first], np.bincount(spot, wells.values) / counts, counts.astype(float)


def _too_smooth() -> InputError:
    return InputError(
        "a field this smooth cannot pass through all the measurements: wells close together differ too much. "
        "Set field.measurements.noise above 0 (`mlqmc fit` estimates it), or lower field.nu or field.length"
    )
