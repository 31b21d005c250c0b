"""Conditioning a field on a large grid, with the wells at their true positions.

A prior draw f becomes a conditional one by f − K_xw S⁻¹ (f_w + noise), which needs f_w drawn jointly with the grid.
Points near a well screen it from the rest, so f_w = P f + residual, where a row of the sparse P holds the kriging
weights of a window around one well. Then K_xw = K_xx Pᵀ too, which is a convolution: no matrix of all the points by
all the wells is ever stored. The window grows until that identity is measured to hold.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields.covariance import correlation_matrix
from mlqmc_hpc.fields.linear import Indices
from mlqmc_hpc.fields.nodal import CONDITIONING_LIMIT
from mlqmc_hpc.fields.process import Kriging
from mlqmc_hpc.fields.tensors import PointLayout
from mlqmc_hpc.fields.torus import Torus

TARGET = 1e-4
"""The window grows until the error that it adds to a sample is this share of the prior's standard deviation."""

_SIZES = (64, 144, 256, 512, 1000, 1728, 2744, 4096)


@dataclass(frozen=True)
class Cover:
    """A level's grids, continued past the domain to take in the wells. The domain starts at cell `start`."""

    layout: PointLayout
    spacing: tuple[float, ...]
    start: tuple[int, ...]
    inner: tuple[int, ...]

    def slices(self) -> list[tuple[slice, ...]]:
        """The domain's part of each grid."""
        return [
            tuple(slice(a >> half, (a + cells) >> half) for a, cells in zip(self.start, self.inner, strict=True))
            for half in range(len(self.layout.shapes))
        ]

    def indices(self, corner: Indices, cells: tuple[int, ...]) -> Indices:
        """The numbers [box, point] of the points in boxes of `cells` with fine cells `corner` [box, axis] first."""
        parts, offset = [], 0
        for half, shape in enumerate(self.layout.shapes):
            local = np.ravel_multi_index(tuple(np.indices([count >> half for count in cells])), shape).ravel()
            parts.append(offset + np.ravel_multi_index(tuple(corner.T >> half), shape)[:, None] + local)
            offset += math.prod(shape)
        return np.hstack(parts)

    def points(self) -> Array:
        origin = np.multiply(self.start, self.spacing)
        return self.layout.points(np.multiply(self.layout.cells, self.spacing).tolist()) - origin


@dataclass(frozen=True, eq=False)
class Conditioner:
    """`weights` is P, `residual` a factor of the covariance of f_w + noise − P f, and `factor` is L, with S = L Lᵀ."""

    weights: Any
    residual: Array
    factor: Array

    @classmethod
    def load(cls, arrays: dict[str, Any], torus: Torus) -> "Conditioner":
        shape = (len(arrays["factor"]), sum(map(math.prod, torus.shapes)))
        weights = sparse.csr_matrix((arrays["data"].astype(torus.dtype), arrays["indices"], arrays["starts"]), shape)
        return cls(weights, arrays["residual"].astype(torus.dtype, copy=False), arrays["factor"])

    def apply(self, torus: Torus, prior: list[Array], normals: Array) -> list[Array]:
        """Conditional draws, less their mean, from prior draws and more normals [sample, well]."""
        flat = np.concatenate([values.reshape(len(normals), -1).T for values in prior])
        at_wells = self.weights @ flat + self.residual @ normals.T.astype(torus.dtype)
        # The transpose is in Fortran's order, which spares LAPACK a copy.
        strengths = linalg.cho_solve((self.factor.T, False), at_wells, check_finite=False)
        return [values - pull for values, pull in zip(prior, _pull(torus, self.weights, strengths), strict=True)]


def prepare(kriging: Kriging, cover: Cover, torus: Torus) -> dict[str, Any]:
    """The arrays of a `Conditioner`."""
    points = cover.points()
    # Strengths as they occur in sampling, so that the measured error includes any amplification by S⁻¹.
    random = np.random.default_rng(0)
    draws = random.standard_normal((len(kriging.positions), 4))
    strengths = linalg.solve_triangular(kriging.factor, draws, lower=True, trans="T", check_finite=False)
    domain = cover.indices(np.array([cover.start]), cover.inner)[0]
    probes = random.choice(domain, min(len(domain), 4000), replace=False)
    exact = kriging.spread(strengths, points[probes])
    trials = []
    for window in dict.fromkeys(window_shape(cover.layout.cells, cover.spacing, size) for size in _SIZES):
        weights = _weights(kriging, cover, window, points)
        # One draw at a time, to need no more memory than sampling does.
        pulls = (_pull(torus, weights, column[:, None]) for column in strengths.T)
        found = np.array([np.concatenate([part.ravel() for part in pull])[probes] for pull in pulls]).T
        trials.append((float(np.sqrt(np.mean(np.square(found - exact)))), weights))
        if trials[-1][0] <= TARGET:
            break
    error, weights = min(trials, key=lambda trial: trial[0])
    if error > CONDITIONING_LIMIT:
        raise InputError(
            f"the measurements cannot be imposed accurately on {' × '.join(map(str, cover.inner))} cells (the error "
            f"is {error:.1g} of the field's spread). Give field.measurements.noise a small positive value, or use "
            'field.method = "kl"'
        )
    residual = _residual_factor(kriging, weights, points).astype(torus.dtype)
    arrays = {"data": weights.data, "indices": weights.indices, "starts": weights.indptr}
    return arrays | {"residual": residual, "factor": kriging.factor}


def _pull(torus: Torus, weights: Any, strengths: Array) -> list[Array]:
    """K_xx Pᵀ strengths, [sample, x, y(, z)] on each grid."""
    flat = (weights.T @ strengths.astype(weights.dtype)).T.astype(torus.dtype, order="C")
    parts = np.split(flat, [math.prod(torus.shapes[0])], axis=1)
    return torus.convolve([part.reshape(-1, *shape) for part, shape in zip(parts, torus.shapes, strict=False)])


def window_shape(limits: tuple[int, ...], spacing: tuple[float, ...], size: int) -> tuple[int, ...]:
    """Up to `size` fine cells, halfway between a cube in cells and one in correlation lengths: screening needs both."""
    cells = [min(limit, 4) for limit in limits]
    while growing := [axis for axis, limit in enumerate(limits) if cells[axis] < limit]:
        axis = min(growing, key=lambda axis: cells[axis] * math.sqrt(spacing[axis]))
        wider = min(cells[axis] + 2, limits[axis])
        if math.prod(cells) // cells[axis] * wider > size:
            break
        cells[axis] = wider
    return tuple(cells)


def _weights(kriging: Kriging, cover: Cover, window: tuple[int, ...], points: Array) -> Any:
    """P. Windows start on whole coarse cells and stay inside the cover, so all share one matrix."""
    step = len(cover.layout.shapes)
    corners = step * np.rint((kriging.positions / cover.spacing + cover.start - np.divide(window, 2)) / step)
    members = cover.indices(np.clip(corners, 0, np.subtract(cover.layout.cells, window)).astype(int), window)
    stencil = points[members[0]] - points[members[0, 0]]
    matrix = correlation_matrix(kriging.nu, stencil, stencil)
    matrix[np.diag_indices_from(matrix)] += 1e-15 * len(matrix)
    cross = correlation_matrix(kriging.nu, kriging.positions - points[members[:, 0]], stencil)
    values = linalg.lu_solve(linalg.lu_factor(matrix), cross.T).T
    starts = np.arange(len(members) + 1) * len(stencil)
    values[np.abs(values) < 0.02 * TARGET * np.sqrt(kriging.noise[:, None].clip(max=1))] = 0
    weights = sparse.csr_matrix((values.ravel(), members.ravel(), starts), (len(members), len(points)))
    weights.eliminate_zeros()
    return weights


def _residual_factor(kriging: Kriging, weights: Any, points: Array) -> Array:
    """A factor of S − P K_xw."""
    covariance = correlation_matrix(kriging.nu, kriging.positions, kriging.positions)
    covariance[np.diag_indices_from(covariance)] += kriging.noise
    used, start = np.unique(weights.indices), 0
    by_point = weights.tocsc()[:, used]
    for part in kriging.parts(points[used]):
        piece = by_point[:, start : start + len(part)].tocsr()
        wells = np.flatnonzero(np.diff(piece.indptr))
        covariance[wells] -= piece[wells].toarray() @ correlation_matrix(kriging.nu, part, kriging.positions)
        start += len(part)
    covariance += covariance.T
    covariance /= 2
    return square_root(covariance)


def square_root(covariance: Array) -> Array:
    """F with F Fᵀ = covariance, which may be overwritten."""
    try:
        return linalg.cholesky(covariance, lower=True, check_finite=False)
    except linalg.LinAlgError:
        # A noise-free well on a grid point leaves no residual, and the windows' error can then tip it below zero.
        values, vectors = linalg.eigh(covariance, overwrite_a=True, check_finite=False)
        return vectors * np.sqrt(np.maximum(values, 0))
