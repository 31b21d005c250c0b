"""Periodic extensions of the covariance that are positive definite on two interleaved grids.

On a torus of fine points the covariance matrix is circulant, with eigenvalues λ(k). The coarse points lie half a fine
cell off along every axis; X(k) is the spectrum of their covariance with the fine ones. Given the fine field, their
mean multiplies its k-th mode by H = X / λ, and what remains is stationary with spectrum λ (1 − H²). That is the
Cholesky factor of the block-circulant matrix, and it exists if |X| ≤ λ.
"""

import functools
import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy import fft

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.cache import cached
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields.covariance import correlation
from mlqmc_hpc.fields.tensors import TensorGrid, field_on, radii

ROUND_OFF = 1e-9
"""The most that setting negative eigenvalues to zero may change any covariance, as a share of the variance."""

_MAX_POINTS = 2**29


@dataclass(frozen=True)
class Embedding:
    """A torus of `periods` points that is exact for lags within `cells`. `spacing` is in correlation lengths.

    Past the box the covariance may be anything. It is mirrored at half the period, and the kink there is what turns
    eigenvalues negative. `rounded` smooths the kink away in the padding of each axis. A `taper` instead levels the
    covariance off over that distance beyond the box's diagonal, which works however far the correlation reaches.
    """

    nu: float
    spacing: tuple[float, ...]
    cells: tuple[int, ...]
    interleaved: bool
    periods: tuple[int, ...]
    taper: float = 0.0
    rounded: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.periods)

    def spectra(self) -> tuple[Array, Array, float]:
        """λ / size and H at the frequencies 0 … period / 2, and a bound on the change from making them valid."""
        raw = fft.dctn(self._correlation(0.0), type=1) / self.size
        power = np.maximum(raw, 0)
        change, gain = power - raw, np.zeros_like(raw)
        if self.interleaved:
            cross = np.pad(fft.dctn(self._correlation(0.5), type=2) / self.size, (0, 1))
            np.divide(np.clip(cross, -power, power), power, out=gain, where=power > 0)
            change = np.maximum(change, np.abs(cross) - power)
        return power, gain, 2 ** len(self.cells) * float(change.sum())

    def _correlation(self, offset: float) -> Array:
        """At the lags up to half the period; the rest follow by symmetry."""
        axes = list(zip(self.periods, self.spacing, strict=True))
        lags = tuple(np.arange(offset, period // 2 + 0.25) * step for period, step in axes)
        if self.rounded:
            lags = tuple(
                _slowed(lag, cells * step, max(period / 2 - cells, 1) * step, min(self.nu, 1), even=True)
                for lag, cells, (period, step) in zip(lags, self.cells, axes, strict=True)
            )
        if not self.taper:
            return correlation(self.nu, radii(lags))
        sill = self._levelled((np.array([np.inf]),)).item()
        images = itertools.product(
            *((lag, period * step - lag) for lag, (period, step) in zip(lags, axes, strict=True))
        )
        return sill + functools.reduce(np.add, (self._levelled(image) - sill for image in images))

    def _levelled(self, lags: TensorGrid) -> Array:
        diagonal = math.hypot(*np.multiply(self.cells, self.spacing))
        return correlation(self.nu, _slowed(radii(lags), diagonal, self.taper, self.nu, even=False))


def _slowed(distance: Array, start: float, width: float, nu: float, even: bool) -> Array:
    """From `start` on, the distance grows at a rate that falls from 1 to 0, more smoothly for a smoother field."""
    order = math.ceil(2 * nu)
    fall = (Polynomial([0, 1]) ** (order - 1) * Polynomial([1, -1]) ** (order - even)).integ()
    beyond = (1 - fall / fall(1)).integ()
    return np.minimum(distance, start) + width * beyond(np.clip((distance - start) / width, 0, 1))


def embed(nu: float, spacing: tuple[float, ...], cells: tuple[int, ...], interleaved: bool) -> Embedding:
    """The first valid one of ever larger embeddings."""

    box = Embedding(nu, spacing, cells, interleaved, ())

    def search() -> dict[str, Any]:
        for candidate in _candidates(box):
            if candidate.spectra()[2] <= ROUND_OFF:
                return {"periods": candidate.periods, "taper": candidate.taper, "rounded": candidate.rounded}
        raise InputError(
            f"no circulant embedding of {' × '.join(map(str, cells))} cells with up to {_MAX_POINTS:,} points is "
            'positive definite: the field is too smooth for its correlation length. Use field.method = "kl" '
            "(with a lower field.energy if need be), or a shorter field.length"
        )

    found = cached("torus", f"{nu!r} {spacing} {cells} {interleaved}", search, field_on(cells))
    periods = tuple(found["periods"].tolist())
    return replace(box, periods=periods, taper=float(found["taper"]), rounded=bool(found["rounded"]))


def _candidates(box: Embedding) -> list[Embedding]:
    sizes = np.multiply(box.cells, box.spacing)
    diagonal = math.hypot(*sizes)
    # Where the correlation dies out inside the box, the period need not be twice the box.
    distances = np.geomspace(1, 1e3, 100)
    reach = distances[correlation(box.nu, distances) < ROUND_OFF * 1e-3].min(initial=np.inf)
    least = sizes + np.minimum(sizes, reach)
    # Padding is measured in correlation lengths, so a thin axis gets as much as a long one.
    options = [(np.maximum(least, period), 0.0, False) for period in (0, *np.geomspace(1, 1e3, 40))]
    if box.nu <= 3:
        options += [(2 * (sizes + padding), 0.0, True) for padding in (0.25, 0.5, 1, 1.5, 2.5)]
        options += [(sizes + diagonal + taper, taper, False) for taper in diagonal * np.geomspace(0.25, 16, 10)]
    embeddings = dict.fromkeys(
        replace(box, periods=tuple(map(_fast, points)), taper=float(taper), rounded=rounded)
        for lengths, taper, rounded in options
        if np.prod(points := lengths / box.spacing) <= _MAX_POINTS
    )
    return sorted(embeddings, key=lambda embedding: embedding.size)


def _fast(points: float) -> int:
    """A multiple of four, so that the coarse torus has an even period too."""
    return 4 * fft.next_fast_len(math.ceil(points / 4 - 1e-9), real=True)
