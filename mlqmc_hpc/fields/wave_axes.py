"""Summing waves, cos + sin of frequency · place, at equally spaced nodes along one axis.

Both forms take weights [line, frequency] to values [node, line], and back by the transposed map. Each sum thus moves
the last axis to the front, so after all the axes the samples are last with no transposition.
"""

import math
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.fields.linear import product_cost

_FFT_FROM = 900  # nodes


class MatrixAxis:
    def __init__(self, count: int, frequencies: Array, dtype: Any) -> None:
        phases = np.outer(np.arange(count) - (count - 1) / 2, frequencies)
        self._matrix = (np.cos(phases) + np.sin(phases)).astype(dtype)

    def to_nodes(self, weights: Array) -> Array:
        return self._matrix @ weights.T

    def to_waves(self, values: Array) -> Array:
        return values.T @ self._matrix


class FourierAxis:
    """A non-uniform FFT, whose work per node does not grow with the nodes.

    A narrow kernel spreads each wave over the neighbouring frequencies of an FFT with twice the nodes. That multiplies
    the values by the kernel's transform, which is divided out. The error is that of rounding in `dtype`, or 1e-10.
    """

    def __init__(self, count: int, frequencies: Array, dtype: Any) -> None:
        from scipy import fft, sparse

        width = 8 if dtype == np.float32 else 13
        self._period = period = 2 * fft.next_fast_len(count, real=True)
        places = frequencies * period / (2 * np.pi)
        bins = np.ceil(places - width / 2).astype(int) + np.arange(width)[:, None]
        # The box is put in the middle of the period, and cos + sin is the real part of (1 − i) exp(i phase).
        first = (period - count) // 2
        shift = period / 2 - first - (count - 1) / 2
        entries = _kernel(bins - places, width) * (-1.0) ** bins * (1 - 1j) * np.exp(1j * frequencies * shift)
        bins %= period
        mirrored = bins > period // 2
        bins, entries = np.where(mirrored, period - bins, bins), np.where(mirrored, entries.conj(), entries)
        waves = np.broadcast_to(np.arange(len(frequencies)), bins.shape)
        shape, kind = (period // 2 + 1, len(frequencies)), np.result_type(dtype, np.complex64)
        spreading = sparse.csr_matrix((entries.ravel(), (bins.ravel(), waves.ravel())), shape)
        # A real inverse transform counts every frequency twice but the first and the last.
        halves = np.concatenate([[1], np.full(period // 2 - 1, 0.5), [1]])
        self._spreading = (sparse.diags(halves) @ spreading).tocsr().astype(kind)
        self._gathering = spreading.conj().T.tocsr().astype(kind)
        self._box = slice(first, first + count)
        offsets, weights = np.polynomial.legendre.leggauss(8 * width)
        angles = np.outer(np.arange(first, first + count) - period / 2, np.pi * width * offsets / period)
        damping = np.cos(angles) @ (_kernel(offsets * width / 2, width) * weights * width / 2)
        self._correction = (1 / damping[:, None]).astype(dtype)

    def to_nodes(self, weights: Array) -> Array:
        from scipy import fft

        values = np.empty((len(self._correction), len(weights)), weights.dtype)
        for lines in _strips(len(weights)):
            modes = self._spreading @ weights[lines].T
            whole = fft.irfft(modes, self._period, axis=0, norm="forward", overwrite_x=True)
            np.multiply(whole[self._box], self._correction, out=values[:, lines])
        return values

    def to_waves(self, values: Array) -> Array:
        from scipy import fft

        weights = np.empty((values.shape[1], self._gathering.shape[0]), values.dtype)
        for lines in _strips(len(weights)):
            whole = np.zeros((self._period, len(weights[lines])), values.dtype)
            whole[self._box] = values[:, lines] * self._correction
            weights[lines] = (self._gathering @ fft.rfft(whole, axis=0)).real.T
        return weights


def wave_axis(count: int, frequencies: Array, dtype: Any) -> MatrixAxis | FourierAxis:
    return (FourierAxis if _by_fft(count, len(frequencies)) else MatrixAxis)(count, frequencies, dtype)


def line_cost(count: int, waves: int) -> float:
    """The work of one line, in the unit of `Field.cost`."""
    return 0.2 * count if _by_fft(count, waves) else product_cost(count * waves)


def axis_memory(count: int, waves: int) -> int:
    """Peak bytes for setting an axis up."""
    return 3000 * count if _by_fft(count, waves) else 24 * count * waves


def _by_fft(count: int, waves: int) -> bool:
    return min(count, waves) >= _FFT_FROM


def _kernel(offsets: Array, width: int) -> Array:
    """The exponential of a semicircle. Its transform falls so steeply that aliases do not reach the box."""
    return np.exp(2.3 * width * (np.sqrt(np.maximum(1 - (2 * offsets / width) ** 2, 0)) - 1))


def _strips(lines: int) -> list[slice]:
    """So few lines at a time stay in the processor's cache."""
    return [slice(16 * strip, 16 * (strip + 1)) for strip in range(math.ceil(lines / 16))]
