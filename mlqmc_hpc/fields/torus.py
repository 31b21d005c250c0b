"""Drawing an embedded field by fast Fourier transforms. Arrays here have the sample as their first axis."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.fields.embedding import Embedding
from mlqmc_hpc.fields.linear import Indices

_LEADING = 1024
"""Modes that get the first normals, in order of their variance. The rest gain nothing from quasi-random points."""


class Torus:
    """The prior field on the embedding's fine grid and, if it is interleaved, on the coarse one."""

    def __init__(self, embedding: Embedding, dtype: Any) -> None:
        self.dtype, self._complex = dtype, np.result_type(dtype, np.complex64)
        self._periods, self._interleaved = embedding.periods, embedding.interleaved
        self.shapes = [embedding.cells]
        power, gain, _ = embedding.spectra()
        self._power = _unfold(power, self._periods).astype(dtype)
        self._amplitude = _amplitudes(power, self._periods).astype(dtype)
        self._moved, self._sources = _leading_first(self._amplitude)
        self.dimension = self._amplitude.size
        if self._interleaved:
            self.shapes.append(tuple(cells // 2 for cells in embedding.cells))
            self._coarse_periods = tuple(period // 2 for period in self._periods)
            shifts = [np.exp(1j * np.pi * fft.fftfreq(period)) for period in self._periods[:-1]]
            shifts.append(np.exp(1j * np.pi * fft.rfftfreq(self._periods[-1])))
            self._transfer = functools.reduce(np.multiply.outer, [shift.astype(self._complex) for shift in shifts])
            self._transfer *= _unfold(gain, self._periods)
            self._residual = _amplitudes(_aliased(power * (1 - gain**2)), self._coarse_periods).astype(dtype)
            self.dimension += self._residual.size

    def draw(self, normals: Array) -> list[Array]:
        """Values [sample, x, y(, z)] on each grid. Columns past `dimension` are not read."""
        count = self._amplitude.size
        weights = normals[:, :count].astype(self.dtype, order="C")
        weights[:, self._moved] = weights[:, self._sources]
        modes = self._modes(weights, self._amplitude)
        if not self._interleaved:
            return [_values(modes, self._periods, self.shapes[0])]
        coarse = _values(modes * self._transfer, self._periods, self.shapes[1], step=2)
        residual = self._modes(normals[:, count : self.dimension].astype(self.dtype, order="C"), self._residual)
        coarse = coarse + _values(residual, self._coarse_periods, self.shapes[1])
        return [_values(modes, self._periods, self.shapes[0]), coarse]

    def convolve(self, sources: Sequence[Array]) -> list[Array]:
        """The covariance matrix of all the points, times values [sample, x, y(, z)] on each grid."""
        fine = _spectrum(sources[0], self._periods)
        fine *= self._power
        if not self._interleaved:
            return [_values(fine, self._periods, self.shapes[0])]
        spread = np.zeros_like(sources[0])
        spread[(slice(None), *[slice(None, None, 2)] * len(self._periods))] = sources[1]
        coarse = _spectrum(spread, self._periods)
        coarse *= self._power
        from_coarse = coarse * self._transfer.conj()
        coarse += fine * self._transfer
        fine += from_coarse
        return [_values(fine, self._periods, self.shapes[0]), _values(coarse, self._periods, self.shapes[1], step=2)]

    def _modes(self, weights: Array, amplitude: Array) -> Array:
        weights *= amplitude.ravel()
        return weights.view(self._complex).reshape(len(weights), *amplitude.shape[:-1])


def _values(modes: Array, periods: tuple[int, ...], shape: tuple[int, ...], step: int = 1) -> Array:
    """Sum the modes, which are overwritten. Each axis is cut down to the box before the next is transformed."""
    for axis, (period, count) in enumerate(zip(periods, shape, strict=True), start=1):
        inverse = fft.irfft if axis == len(periods) else fft.ifft
        modes = inverse(modes, period, axis, norm="forward", overwrite_x=True)
        modes = modes[(slice(None),) * axis + (slice(0, count * step, step),)]
    return modes


def _spectrum(values: Array, periods: tuple[int, ...]) -> Array:
    for axis in range(len(periods), 0, -1):
        values = (fft.rfft if axis == len(periods) else fft.fft)(values, periods[axis - 1], axis)
    return values


def _unfold(spectrum: Array, periods: tuple[int, ...]) -> Array:
    """From the frequencies 0 … period / 2 to the layout of a real transform."""
    for axis, period in enumerate(periods[:-1]):
        frequency = np.arange(period)
        spectrum = spectrum.take(np.minimum(frequency, period - frequency), axis)
    return spectrum


def _aliased(spectrum: Array) -> Array:
    """The spectrum of every second point along each axis."""
    for axis, count in enumerate(spectrum.shape):
        low = np.arange(count // 2 + 1)
        spectrum = spectrum.take(low, axis) + spectrum.take(count - 1 - low, axis)
    return spectrum


def _amplitudes(power: Array, periods: tuple[int, ...]) -> Array:
    """Factors [frequency..., real or imaginary] on standard normals, for an inverse real transform."""
    variance = np.repeat(_unfold(power, periods)[..., None] / 2, 2, axis=-1)
    # The transform doubles every mode but those of the first and last plane. There, k and −k are the same wave, and
    # one of them takes the variance of both, so that a leading mode has a single normal.
    index = np.arange(math.prod(periods[:-1])).reshape(periods[:-1])
    opposite = index[np.ix_(*(-np.arange(period) for period in periods[:-1]))]
    share = np.stack([4 * (index < opposite) + 2 * (index == opposite), 4 * (index < opposite)], axis=-1)
    variance[..., 0, :] *= share
    variance[..., -1, :] *= share
    return np.sqrt(variance, out=variance)


def _leading_first(amplitude: Array) -> tuple[Indices, Indices]:
    """The permutation `weights[moved] = normals[sources]` that gives the largest modes the first normals."""
    strength = amplitude.astype(np.float32)
    strength[..., 1:-1, :] *= 2
    flat = strength.ravel()
    count = min(_LEADING, flat.size)
    strong = np.flatnonzero(flat >= np.partition(flat, -count)[-count])
    leading, first = strong[np.argsort(-flat[strong], kind="stable")[:count]], np.arange(count)
    moved = np.concatenate([leading, np.setdiff1d(first, leading)])
    return moved, np.concatenate([first, np.setdiff1d(leading, first)])
