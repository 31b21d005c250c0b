"""Exact samples on small grids, from a factor of the covariance matrix of the fine and coarse points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.cache import cached
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields.linear import LinearMap, precision, principal_modes, product_cost
from mlqmc_hpc.fields.process import Process
from mlqmc_hpc.fields.tensors import PointLayout, field_on

MAX_CHOLESKY_POINTS = 25_000


def principal_sampler(process: Process, layout: PointLayout) -> LinearMap:
    """By eigenvectors, which put as much variance as can be into the first normals."""

    def factorise() -> dict[str, Any]:
        values, vectors = principal_modes(process.covariance(layout.points(process.extent)))
        return {"matrix": (vectors * np.sqrt(values)).astype(precision(vectors.size))}

    arrays = cached("modes", f"{process.key} {layout}", factorise, field_on(layout.cells))
    return LinearMap.dense(arrays["matrix"], layout.shapes)


def exact_variance(process: Process, layout: PointLayout) -> Array:
    fine = PointLayout(layout.cells, layout.centres, has_coarse=False)
    if process.wells is None:
        return np.ones(fine.cells)
    return process.variance(fine.points(process.extent)).reshape(fine.cells)


def dense_cost(layout: PointLayout) -> float:
    return product_cost(layout.count**2) + 0.04 * layout.count


@dataclass(frozen=True)
class Cholesky:
    """Pivoting copes with the singular matrices of smooth fields, and takes the least certain point first."""

    process: Process

    def describe(self) -> dict[str, Any]:
        return {"method": "cholesky"}

    def sampler(self, layout: PointLayout) -> LinearMap:
        from scipy.linalg.lapack import dpstrf

        if layout.count > MAX_CHOLESKY_POINTS:
            raise InputError(
                f'field.method = "cholesky" takes up to {MAX_CHOLESKY_POINTS:,} points, and the grid of '
                f"{' × '.join(map(str, layout.cells))} cells has {layout.count:,}. "
                'Use "circulant", which draws the same field, or lower estimator.max_level'
            )
        covariance = self.process.covariance(layout.points(self.process.extent))
        factor, pivots, rank, _ = dpstrf(covariance.T, tol=1e-13, lower=True, overwrite_a=True)
        matrix = np.zeros((layout.count, max(rank, 1)), precision(layout.count * rank))
        for row, point in enumerate(pivots - 1):
            matrix[point, : min(row + 1, rank)] = factor[row, : min(row + 1, rank)]
        return LinearMap.dense(matrix, layout.shapes)

    def variance(self, layout: PointLayout) -> Array:
        return exact_variance(self.process, layout)

    def cost(self, layout: PointLayout) -> float:
        return dense_cost(layout)

    def memory(self, layout: PointLayout) -> int:
        return 18 * layout.count**2 + 8 * layout.count * self.process.well_count

    def sample_memory(self, layout: PointLayout) -> int:
        return 16 * layout.count
