"""What the scales that a grid leaves out do to the flow.

To second order, log(effective k along axis i) = mean + ∫ S(κ) (½ − κ_i² / |κ|²) dκ for a field with the spectrum S.
Face averages on a grid have the same formula, with the spectrum of the averages and sin²(κ_i h_i / 2) / h_i² in place
of κ_i². The faces across axis i are multiplied by exp(the first − the second). That tends to 1 on fine grids, so it
cannot bias the limit. The functions here give its logarithm for each axis, for a variance of 1.

`stretch` turns a wavenumber in the units of a `Process` into one in which the conductivity is isotropic.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.fields.galerkin import gauss_panels
from mlqmc_hpc.fields.process import Process


def whole_field_gain(process: Process, cells: tuple[int, ...], stretch: Array) -> Array:
    from mlqmc_hpc.fields.mixture import Mixture

    spacing = np.divide(process.extent, cells)
    # The share κ_i² / |κ|² jumps at κ = 0, so the panels shrink to well below the spectrum's peak on every axis.
    slowest = 1e-2 * np.minimum(np.min(np.minimum(stretch, stretch / spacing)) * spacing / stretch, 1)
    rules = [_graded_rule(first * math.sqrt(1 - process.skew**2)) for first in slowest]
    frequencies = [nodes for nodes, _ in rules]
    power = Mixture.of(process.nu, process.skew, spacing.tolist(), averaged=True).spectrum(frequencies, even=True)
    power *= functools.reduce(np.multiply.outer, [weights / np.pi for _, weights in rules])
    slopes = [np.sin(frequency / 2) * factor for frequency, factor in zip(frequencies, stretch / spacing, strict=True)]
    return 0.5 - _direction_shares(process.skew, stretch) - _gain(power, slopes)


def cut_field_gain(variances: Array, extent: Sequence[float], cells: tuple[int, ...], stretch: Array) -> Array:
    """For a sum of cosines whose coefficients have these variances."""
    halves = [np.pi * np.arange(size) / (2 * count) for size, count in zip(variances.shape, cells, strict=True)]
    factors = stretch * np.divide(cells, extent)
    averaged = variances * functools.reduce(np.multiply.outer, [np.sinc(half / np.pi) ** 2 for half in halves])
    exact = _gain(variances, [half * factor for half, factor in zip(halves, factors, strict=True)])
    return exact - _gain(averaged, [np.sin(half) * factor for half, factor in zip(halves, factors, strict=True)])


def _gain(power: Array, slopes: Sequence[Array]) -> Array:
    """Σ power (½ − slope_i² / |slope|²) for each axis i, over the tensor product of the slopes."""
    squares = np.ix_(*(slope**2 for slope in slopes))
    total = functools.reduce(np.add, squares)
    weights = np.divide(power, total, out=np.zeros_like(power), where=total > 0)
    return np.array([power.sum() / 2 - np.sum(weights * square) for square in squares])


def _graded_rule(first: float) -> tuple[Array, Array]:
    """On [0, π]."""
    edges = np.geomspace(first, np.pi / 2, 2 + math.ceil(math.log(1 / first, 3)))
    return gauss_panels(np.concatenate([[0], edges, [np.pi]]), 6)


def _direction_shares(skew: float, stretch: Array) -> Array:
    """The mean of κ_i² / |κ|² over the spectrum. It depends only on the shape of the spectrum's contours.

    So it is the same for a normal κ with the covariance A, and 1 / |κ|² = ∫ exp(−t |κ|²) dt makes that a line integral.
    """
    shape = np.eye(len(stretch))
    shape[:2, :2] = np.array([[1, -skew], [-skew, 1]]) / (1 - skew**2)
    values, vectors = np.linalg.eigh(shape * np.outer(stretch, stretch))
    values = np.maximum(values / values.max(), 0)
    step = 0.25
    products = np.exp(np.arange(-30, 120, step))[:, None] * values
    damping = 1 / (1 + 2 * products)
    shares = step * (products * damping).T @ np.sqrt(damping.prod(axis=1))
    return vectors**2 @ shares
