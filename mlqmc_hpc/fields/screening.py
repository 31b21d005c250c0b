"""Measurements and probes beside a field that is drawn as waves on nodes.

Call either a site. The nodes near a site screen it from the rest, so its value is P f + residual, where f is the
field on the nodes and a row of the sparse P holds the kriging weights of a window of nodes. The covariance of the
nodes with the sites is then K Pᵀ, which is a convolution. The windows grow until that is measured to hold. A prior
draw is conditioned by taking away K Pᵀ S⁻¹ (its values at the wells + noise). Wells far outside the domain have other
rows of P; see `far_wells`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from mlqmc_hpc._support.arrays import Array, Indices, Mask
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields.covariance import correlation, correlation_matrix
from mlqmc_hpc.fields.far_wells import FarWells, are_far, distances_outside
from mlqmc_hpc.fields.mixture import Mixture
from mlqmc_hpc.fields.nodal import CONDITIONING_LIMIT, LARGEST_WINDOW
from mlqmc_hpc.fields.probes import Probes
from mlqmc_hpc.fields.process import Process
from mlqmc_hpc.fields.waves import Nodes, Waves
from mlqmc_hpc.fields.windows import TARGET, square_root, window_shape

_SIZES = (144, 400, 1200, LARGEST_WINDOW)
_MARGIN = 4  # A site is screened only by nodes on all sides of it.


@dataclass(frozen=True, eq=False)
class Screened:
    """The waves cover more than the domain, which is their part `inside`. The sites are the wells, then the probes.

    `weights` and `far` are P, `residual` a factor of the residuals' covariance, and `factor` L with S = L Lᵀ.
    """

    waves: Waves
    inside: tuple[slice, ...]
    weights: Any
    far: FarWells | None
    residual: Array
    factor: Array
    probes_to_wells: Array

    @classmethod
    def load(cls, arrays: dict[str, Any], waves: Waves, inside: tuple[slice, ...]) -> "Screened":
        shape = (len(arrays["residual"]), math.prod(waves.counts))
        data = arrays["data"].astype(waves.amplitude.dtype)
        weights = sparse.csr_matrix((data, arrays["indices"], arrays["starts"]), shape)
        far = FarWells.load(arrays, len(inside))
        return cls(waves, inside, weights, far, arrays["residual"], arrays["factor"], arrays["probes_to_wells"])

    @property
    def dimension(self) -> int:
        return self.waves.dimension + len(self.residual)

    def draw(self, normals: Array) -> tuple[Array, Array]:
        """Values [x, y(, z), sample] at the nodes and [probe, sample], less their means."""
        values, wells = self.waves.draw(normals), len(self.factor)
        own_normals = normals[:, self.waves.dimension :].T.astype(self.residual.dtype)
        at_sites = self.weights @ values.reshape(-1, len(normals)) + self.residual @ own_normals
        if self.far:
            at_sites[self.far.sites] += self.far.at_wells(values)
        if wells:
            # The transpose is in Fortran's order, which spares LAPACK a copy.
            strengths = linalg.cho_solve((self.factor.T, False), at_sites[:wells], check_finite=False)
            values -= _convolved(self.waves, self.weights, self.far, strengths)
            at_sites[wells:] -= self.probes_to_wells @ strengths
        return values[self.inside], at_sites[wells:]

    def spread(self, strengths: Array) -> Array:
        """The nodes' covariance with the wells, times strengths [well, column]."""
        return _convolved(self.waves, self.weights, self.far, strengths)[self.inside]


def covering(nodes: Nodes, process: Process, probes: Probes) -> tuple[Nodes, tuple[slice, ...]]:
    """The nodes, continued to surround the probes and the near wells, and the part that they had."""
    points = [np.zeros((0, len(nodes.counts))), *probes.clouds]
    if process.wells is not None:
        points.append(process.wells.positions[_near_and_far(process, process.wells.positions)[0]])
    places = np.concatenate(points) / nodes.spacing - nodes.first
    before = np.ceil((_MARGIN - places).max(axis=0, initial=0)).astype(int)
    after = np.ceil((places + _MARGIN + 1 - nodes.counts).max(axis=0, initial=0)).astype(int)
    counts, first = before + nodes.counts + after, np.subtract(nodes.first, before)
    inside = tuple(slice(start, start + count) for start, count in zip(before.tolist(), nodes.counts, strict=True))
    return replace(nodes, counts=tuple(counts.tolist()), first=tuple(first.tolist())), inside


def prepare_screening(
    process: Process, probes: Probes, nodes: Nodes, inside: tuple[slice, ...], waves: Waves
) -> dict[str, Any]:
    """The arrays of `Screened`, for nodes from `covering`."""
    wells = process.kriging.positions if process.wells else np.zeros((0, len(nodes.counts)))
    sites = _Sites(nodes, nodes.mixture(process.nu, process.skew), [*wells[:, None], *probes.clouds])
    near_wells, far_wells = _near_and_far(process, wells)
    near, far_sites = np.concatenate([near_wells, np.ones(len(probes), bool)]), np.flatnonzero(far_wells)
    far = FarWells.of(far_sites, wells[far_sites], nodes, sites.mixture) if len(far_sites) else None
    strengths = _typical_strengths(process, len(probes))
    most = 48 if len(nodes.counts) < 3 else 16
    checked = [np.unique(np.linspace(part.start, part.stop - 1, most).astype(int)) for part in inside]
    felt = [*np.flatnonzero(near), *far_sites]
    exact = sum(sites.to_nodes(site, checked)[..., None] * strengths[site] for site in felt)
    trials: list[tuple[float, tuple[int, ...], Any]] = []
    windows = list(dict.fromkeys(window_shape(nodes.counts, nodes.spacing, size) for size in _SIZES))
    for window in windows:
        if trials and window != windows[-1] and _is_hopeless(window, *trials[-1][:2]):
            continue
        weights = sites.weights(window, near)
        # One column at a time, to need no more memory than sampling does.
        found = [_convolved(waves, weights, far, column[:, None])[np.ix_(*checked)] for column in strengths.T]
        trials.append((float(np.sqrt(np.mean(np.square(np.concatenate(found, axis=-1) - exact)))), window, weights))
        if trials[-1][0] <= _target(window):
            break
    error, window, weights = min(trials, key=lambda trial: trial[0])
    if error > CONDITIONING_LIMIT:
        raise InputError(
            f"the measurements cannot be imposed accurately (the error is {error:.1g} of the field's spread). "
            "Give field.measurements.noise a small positive value; `mlqmc fit` estimates it"
        )
    covariance, probes_to_wells = _site_covariance(process, probes)
    residual = sites.residual_covariance(covariance, window, weights, near)
    for site in far_sites:
        assert far is not None
        to_nodes = sites.to_nodes(site, list(map(np.arange, nodes.counts)))
        explained = weights @ to_nodes.ravel()
        explained[far_sites] = far.at_wells(to_nodes[..., None])[:, 0]
        residual[site] = residual[:, site] = covariance[site] - explained
    weights.data[np.abs(weights.data) < 0.01 * error] = 0
    weights.eliminate_zeros()
    return (far.arrays() if far else {}) | {
        "data": weights.data,
        "indices": weights.indices,
        "starts": weights.indptr,
        "residual": square_root(residual).astype(waves.amplitude.dtype),
        "factor": process.kriging.factor if process.wells else np.zeros((0, 0)),
        "probes_to_wells": probes_to_wells,
    }


def _target(window: tuple[int, ...]) -> float:
    """Small windows cost little, so they are held to a stricter one."""
    return TARGET * min(1, math.prod(window) / 1000)


def _is_hopeless(window: tuple[int, ...], error: float, smaller: tuple[int, ...]) -> bool:
    """On a rough field the error falls more slowly than the square of the window's nodes."""
    return error * (math.prod(smaller) / math.prod(window)) ** 2 > _target(window)


@dataclass(frozen=True, eq=False)
class _Sites:
    nodes: Nodes
    mixture: Mixture
    clouds: Sequence[Array]

    @cached_property
    def _centres(self) -> Array:
        return self.nodes.places(np.array([cloud.mean(axis=0) for cloud in self.clouds]))

    def to_nodes(self, site: Any, indices: Sequence[Indices]) -> Array:
        return self.mixture.to_cloud(self.nodes.places(self.clouds[site]), indices)

    def corners(self, window: tuple[int, ...]) -> Indices:
        """The first node of each site's window, [site, axis]."""
        corners = np.rint(self._centres - np.subtract(window, 1) / 2)
        return np.clip(corners, 0, np.subtract(self.nodes.counts, window)).astype(int)

    def weights(self, window: tuple[int, ...], near: Mask) -> Any:
        """P. All windows have one shape, so they share one covariance matrix."""
        corners, local = self.corners(window), np.indices(window).reshape(len(window), -1)
        table = self.mixture.between_nodes([np.arange(1 - count, count) for count in window])
        in_table = np.ravel_multi_index(tuple(local), table.shape).astype(np.int32)
        matrix = table.ravel()[np.subtract.outer(in_table, in_table) + table.size // 2]
        matrix[np.diag_indices_from(matrix)] *= 1 + 1e-11
        cross = np.zeros((len(corners), len(matrix)))
        for site in np.flatnonzero(near):
            cross[site] = self.to_nodes(site, list(map(np.arange, corners[site], corners[site] + window))).ravel()
        values = linalg.lu_solve(linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False), cross.T).T
        members = np.add.outer(*(np.ravel_multi_index(tuple(each), self.nodes.counts) for each in (corners.T, local)))
        starts = np.arange(len(corners) + 1) * len(matrix)
        shape = (len(corners), math.prod(self.nodes.counts))
        return sparse.csr_matrix((values.ravel(), members.ravel(), starts), shape)

    def residual_covariance(self, covariance: Array, window: tuple[int, ...], weights: Any, near: Mask) -> Array:
        """The sites' covariance less P times that of nodes and sites. Sites half a window apart share no residual."""
        corners, half = self.corners(window), np.array(window) // 2
        by_window = weights.data.reshape(len(corners), *window)
        residual = np.where(np.outer(near, near), 0, covariance)
        for site in np.flatnonzero(near):
            others = site + np.flatnonzero((np.abs(corners[site:] - corners[site]) <= half).all(axis=1) & near[site:])
            start, stop = corners[others].min(axis=0), corners[others].max(axis=0) + window
            around = self.to_nodes(site, list(map(np.arange, start, stop)))
            windows = np.lib.stride_tricks.sliding_window_view(around, window)
            offsets = map(tuple, (corners[others] - start).tolist())
            explained = [np.vdot(by_window[other], windows[at]) for other, at in zip(others, offsets, strict=True)]
            residual[site, others] = residual[others, site] = covariance[site, others] - explained
        return residual


def _near_and_far(process: Process, positions: Array) -> tuple[Mask, Mask]:
    """A well that is not correlated with the domain is neither. It acts only through other wells."""
    felt, far = (
        correlation(process.nu, distances_outside(process, positions)) > TARGET / 10,
        are_far(process, positions),
    )
    return felt & ~far, felt & far


def _typical_strengths(process: Process, probes: int) -> Array:
    """[site, column], as they occur in sampling and in the mean, so that a measured error includes what S⁻¹ does."""
    random = np.random.default_rng(0)
    of_probes = random.standard_normal((probes, 4)) / math.sqrt(max(probes, 1))
    if process.wells is None:
        return of_probes
    kriging = process.kriging
    draws = random.standard_normal((len(kriging.values), 4))
    of_wells = linalg.solve_triangular(kriging.factor, draws, lower=True, trans="T", check_finite=False)
    return np.concatenate([of_wells, of_probes])


def _site_covariance(process: Process, probes: Probes) -> tuple[Array, Array]:
    """That of all the sites with the wells' noise, and its block [probe, well]."""
    if process.wells is None:
        return probes.covariance(process), np.zeros((len(probes), 0))
    kriging, cross = process.kriging, probes.to_wells(process)
    wells = correlation_matrix(process.nu, kriging.positions, kriging.positions, process.skew)
    wells[np.diag_indices_from(wells)] += kriging.noise
    return np.block([[wells, cross.T], [cross, probes.covariance(process)]]), cross


def _convolved(waves: Waves, weights: Any, far: FarWells | None, strengths: Array) -> Array:
    """K Pᵀ strengths, for strengths [site, column] of the first sites."""
    padded = np.zeros((weights.shape[0], strengths.shape[1]), weights.dtype)
    padded[: len(strengths)] = strengths
    on_nodes = weights.T @ padded
    if far:
        on_nodes += far.on_nodes(strengths[far.sites]).reshape(on_nodes.shape)
    return waves.convolve(on_nodes.astype(waves.amplitude.dtype, copy=False))
