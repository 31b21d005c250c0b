"""The field that generators draw: free of units, with variance 1 before it is given the wells."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields.covariance import Covariance, correlation_matrix
from mlqmc_hpc.fields.mean import MeanMap
from mlqmc_hpc.fields.measurements import Measurements
from mlqmc_hpc.grid import Grid

JITTER = 1e-11
"""The least noise: enough to factorise the matrix of wells that a smooth field can barely tell apart."""

LARGEST_RATIO = 100
"""Of two lengths at 45° to the axes. The work of setting up and drawing such a field grows with their ratio."""

_LARGEST_SKEW = (LARGEST_RATIO**2 - 1) / (LARGEST_RATIO**2 + 1) + 1e-9
_SAME_SPOT = 1e-7


@dataclass(frozen=True, eq=False)
class Process:
    """A Matérn field on the box from zero to `extent`. Distances are in units of `Covariance.scales`.

    The wells' values are departures from the prior mean. With K the correlation and S = K_ww + noise = L Lᵀ,
    the conditional mean is K_xw S⁻¹ values and the conditional covariance is K_xx − K_xw S⁻¹ K_wx.
    """

    nu: float
    extent: tuple[float, ...]
    wells: Measurements | None = None
    skew: float = 0.0

    @classmethod
    def of(cls, grid: Grid, covariance: Covariance, mean: float | MeanMap, wells: Measurements | None) -> "Process":
        axes = {
            "field.length": len(covariance.lengths),
            "field.map": mean.values.ndim if isinstance(mean, MeanMap) else grid.ndim,
            "field.measurements": wells.positions.shape[1] if wells else grid.ndim,
        }
        for key, count in axes.items():
            if count != grid.ndim:
                raise InputError(f"{key} has {count} axes, but the domain has {grid.ndim}")
        variance = covariance.variance
        if wells and variance == wells.noise == 0:
            raise InputError("a field with field.variance = 0 cannot pass through measurements; give it a variance")
        # Rounding gives one expansion, bit for bit, to the same problem in any units.
        extent = tuple(float(f"{size / scale:.12g}") for size, scale in zip(grid.size, covariance.scales, strict=True))
        skew = float(f"{covariance.skew:.12g}")
        if variance and abs(skew) > _LARGEST_SKEW:
            raise InputError(
                f"field.angle = {covariance.angle:g} cannot be drawn with lengths as unequal as "
                f"{covariance.lengths[0]:g} and {covariance.lengths[1]:g}. Keep them within a factor of "
                f"{LARGEST_RATIO}, or turn the domain so that its axes follow them"
            )
        if wells is None or not variance:
            return cls(covariance.smoothness, extent, None, skew)
        shares = (wells.positions - grid.origin) / grid.size
        departures = wells.values - (mean.at(shares) if isinstance(mean, MeanMap) else mean)
        scaled = Measurements(shares * extent, departures / math.sqrt(variance), wells.noise / variance)
        return cls(covariance.smoothness, extent, scaled, skew)

    @property
    def well_count(self) -> int:
        return 0 if self.wells is None else len(self.wells.values)

    @cached_property
    def key(self) -> str:
        """All that the covariance depends on, for the cache."""
        prior = f"{self.nu!r} {self.extent!r}" + (f" {self.skew!r}" if self.skew else "")
        return prior if self.wells is None else f"{prior} {self.wells.noise!r} {digest(self.wells.positions)}"

    @cached_property
    def kriging(self) -> "Kriging":
        assert self.wells is not None
        return Kriging.of(self.nu, self.wells, self.skew)

    def covariance(self, points: Array) -> Array:
        matrix = correlation_matrix(self.nu, points, points, self.skew)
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
    skew: float

    @classmethod
    def of(cls, nu: float, wells: Measurements, skew: float) -> "Kriging":
        from scipy.linalg import LinAlgError, cholesky

        positions, values, counts = _merged(wells)
        noise = np.maximum(wells.noise / counts, JITTER * max(1, len(values) / 500))
        matrix = correlation_matrix(nu, positions, positions, skew)
        matrix[np.diag_indices_from(matrix)] += noise
        try:
            factor = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        except LinAlgError:
            raise _too_smooth() from None
        return cls(nu, positions, values, noise, factor, skew)

    def parts(self, points: Array) -> Iterator[Array]:
        """The points in pieces whose correlation with all the wells is a small matrix."""
        step = max(256, 2_000_000 // len(self.positions))
        return (points[start : start + step] for start in range(0, len(points), step))

    def to_wells(self, points: Array) -> Array:
        """K_xw, [point, well]."""
        return correlation_matrix(self.nu, points, self.positions, self.skew)

    def whitened(self, points: Array) -> Array:
        """L⁻¹ K_wx, [well, point]."""
        return self.whiten(self.to_wells(points).T)

    def whiten(self, values: Array) -> Array:
        """L⁻¹ values, which are overwritten."""
        from scipy.linalg import solve_triangular

        return solve_triangular(self.factor, values, lower=True, overwrite_b=True, check_finite=False)

    def solve(self, values: Array) -> Array:
        """S⁻¹ values."""
        from scipy.linalg import cho_solve

        return cho_solve((self.factor, True), values, check_finite=False)

    def spread(self, weights: Array, points: Array) -> Array:
        """K_xw weights, for weights [well, ...]."""
        return np.concatenate([self.to_wells(part) @ weights for part in self.parts(points)])

    def mean(self, points: Array) -> Array:
        return self.spread(self.weights(), points)

    def weights(self) -> Array:
        """Those of the wells in the mean."""
        weights = self.solve(self.values)
        # The mean misses each well by noise · weight. Where the noise is only the jitter, that must not show.
        if self.noise.max() < 1e-8 and np.abs(self.noise * weights).max() > 1e-3 * (1 + np.abs(self.values).max()):
            raise _too_smooth()
        return weights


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
