"""Measurements and probes beside a field that is drawn as waves on nodes.

Call either a site. The nodes near a site screen it from the rest, so its value is P f + residual, where f is the
field on the nodes and a row of the sparse P holds the kriging weights of a window of nodes. The covariance of the
nodes with the sites is then K Pᵀ, which is a convolution. The windows grow until that is measured to hold. A prior
draw is conditioned by taking away K Pᵀ S⁻¹ (its values at the wells + noise).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields.covariance import correlation, correlation_matrix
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

    `weights` is P, `residual` a factor of the residuals' covariance, and `factor` is L with S = L Lᵀ.
    """

    waves: Waves
    inside: tuple[slice, ...]
    weights: Any
    residual: Array
    factor: Array
    probes_to_wells: Array

    @classmethod
    def load(cls, arrays: dict[str, Any], waves: Waves, inside: tuple[slice, ...]) -> "Screened":
        shape = (len(arrays["residual"]), math.prod(waves.counts))
        data = arrays["data"].astype(waves.amplitude.dtype)
        weights = sparse.csr_matrix((data, arrays["indices"], arrays["starts"]), shape)
        return cls(waves, inside, weights, arrays["residual"], arrays["factor"], arrays["probes_to_wells"])

    @property
    def dimension(self) -> int:
        return self.waves.dimension + len(self.residual)

    def draw(self, normals: Array) -> tuple[Array, Array]:
        """Values [x, y(, z), sample] at the nodes and [probe, sample], less their means."""
        values, wells = self.waves.draw(normals), len(self.factor)
        own_normals = normals[:, self.waves.dimension :].T.astype(self.residual.dtype)
        at_sites = self.weights @ values.reshape(-1, len(normals)) + self.residual @ own_normals
        if wells:
            # The transpose is in Fortran's order, which spares LAPACK a copy.
            strengths = linalg.cho_solve((self.factor.T, False), at_sites[:wells], check_finite=False)
            values -= _convolved(self.waves, self.weights, strengths)
            at_sites[wells:] -= self.probes_to_wells @ strengths
        return values[self.inside], at_sites[wells:]

    def spread(self, strengths: Array) -> Array:
        """The nodes' covariance with the wells, times strengths [well, column]."""
        return _convolved(self.waves, self.weights, strengths)[self.inside]


def covering(nodes: Nodes, process: Process, probes: Probes) -> tuple[Nodes, tuple[slice, ...]]:
    """The nodes, continued to surround the probes and the wells that are felt, and the part that they had."""
    points = [np.zeros((0, len(nodes.counts))), *probes.clouds]
    if process.wells is not None:
        points.append(process.wells.positions[_felt(process, process.wells.positions)])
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
    felt = np.concatenate([_felt(process, wells), np.ones(len(probes), bool)])
    strengths = _typical_strengths(process, len(probes))
    most = 48 if len(nodes.counts) < 3 else 16
    checked = [np.unique(np.linspace(part.start, part.stop - 1, most).astype(int)) for part in inside]
    exact = sum(sites.to_nodes(site, checked)[..., None] * strengths[site] for site in np.flatnonzero(felt))
    trials: list[tuple[float, tuple[int, ...], Any]] = []
    windows = list(dict.fromkeys(window_shape(nodes.counts, nodes.spacing, size) for size in _SIZES))
    for window in windows:
        if trials and window != windows[-1] and _is_hopeless(window, *trials[-1][:2]):
            continue
        weights = sites.weights(window, felt)
        # One column at a time, to need no more memory than sampling does.
        found = [_convolved(waves, weights, column[:, None])[np.ix_(*checked)] for column in strengths.T]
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
    residual = square_root(sites.residual_covariance(covariance, window, weights, felt))
    weights.data[np.abs(weights.data) < 0.01 * error] = 0
    weights.eliminate_zeros()
    return {
        "data": weights.data,
        "indices": weights.indices,
        "starts": weights.indptr,
        "residual": residual.astype(waves.amplitude.dtype),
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

    def weights(self, window: tuple[int, ...], felt: Any) -> Any:
        """P. All windows have one shape, so they share one covariance matrix."""
        corners, local = self.corners(window), np.indices(window).reshape(len(window), -1)
        table = self.mixture.between_nodes([np.arange(1 - count, count) for count in window])
        in_table = np.ravel_multi_index(tuple(local), table.shape).astype(np.int32)
        matrix = table.ravel()[np.subtract.outer(in_table, in_table) + table.size // 2]
        matrix[np.diag_indices_from(matrix)] *= 1 + 1e-11
        cross = np.zeros((len(corners), len(matrix)))
        for site in np.flatnonzero(felt):
            cross[site] = self.to_nodes(site, list(map(np.arange, corners[site], corners[site] + window))).ravel()
        values = linalg.lu_solve(linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False), cross.T).T
        members = np.add.outer(*(np.ravel_multi_index(tuple(each), self.nodes.counts) for each in (corners.T, local)))
        starts = np.arange(len(corners) + 1) * len(matrix)
        shape = (len(corners), math.prod(self.nodes.counts))
        return sparse.csr_matrix((values.ravel(), members.ravel(), starts), shape)

    def residual_covariance(self, covariance: Array, window: tuple[int, ...], weights: Any, felt: Any) -> Array:
        """The sites' covariance less P times that of nodes and sites. Sites half a window apart share no residual."""
        corners, half = self.corners(window), np.array(window) // 2
        by_window = weights.data.reshape(len(corners), *window)
        residual = np.where(np.outer(felt, felt), 0, covariance)
        for site in np.flatnonzero(felt):
            near = site + np.flatnonzero((np.abs(corners[site:] - corners[site]) <= half).all(axis=1) & felt[site:])
            start, stop = corners[near].min(axis=0), corners[near].max(axis=0) + window
            around = self.to_nodes(site, list(map(np.arange, start, stop)))
            windows = np.lib.stride_tricks.sliding_window_view(around, window)
            offsets = map(tuple, (corners[near] - start).tolist())
            explained = [np.vdot(by_window[other], windows[at]) for other, at in zip(near, offsets, strict=True)]
            residual[site, near] = residual[near, site] = covariance[site, near] - explained
        return residual


def _felt(process: Process, positions: Array) -> Any:
    """Which wells are near enough to the domain to be correlated with it, or with a well that is."""
    distances = np.abs(positions - np.clip(positions, 0, process.extent)).max(axis=1)
    return correlation(process.nu, distances) > TARGET / 10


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


def _convolved(waves: Waves, weights: Any, strengths: Array) -> Array:
    """K Pᵀ strengths, for strengths [site, column] of the first sites."""
    padded = np.zeros((weights.shape[0], strengths.shape[1]), weights.dtype)
    padded[: len(strengths)] = strengths
    return waves.convolve((weights.T @ padded).astype(waves.amplitude.dtype, copy=False))
