"""Periodic extensions of the covariance that are positive definite on two interleaved lattices.

On a torus of fine points the covariance matrix is circulant, with eigenvalues λ(k). The coarse points lie half a fine
cell off along every axis; X(k) is the spectrum of their covariance with the fine ones. Given the fine field, their
mean multiplies its k-th mode by H = X / λ, and what remains is stationary with spectrum λ (1 − H²). That is the
Cholesky factor of the block-circulant matrix, and it exists if |X| ≤ λ.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from mlqmc_hpc.cache import cached
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields.covariance import correlation
from mlqmc_hpc.fields.lattice import Lattice, radii
from mlqmc_hpc.model import Array

ROUND_OFF = 1e-9
"""The most that setting negative eigenvalues to zero may change any covariance, as a share of the variance."""

_MAX_POINTS = 2**29


@dataclass(frozen=True)
class Embedding:
    """A torus of `periods` points that is exact for lags within `cells`. `spacing` is in correlation lengths.

    With `taper` zero, the covariance is mirrored at half the period. Otherwise it levels off to a constant over that
    distance beyond the box's diagonal, which needs far less room when the correlation reaches across the box.
    """

    nu: float
    spacing: tuple[float, ...]
    cells: tuple[int, ...]
    interleaved: bool
    periods: tuple[int, ...]
    taper: float = 0.0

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
        if not self.taper:
            return correlation(self.nu, radii(lags))
        sill = self._levelled((np.array([np.inf]),)).item()
        images = itertools.product(
            *((lag, period * step - lag) for lag, (period, step) in zip(lags, axes, strict=True))
        )
        return sill + functools.reduce(np.add, (self._levelled(image) - sill for image in images))

    def _levelled(self, lags: Lattice) -> Array:
        r = radii(lags)
        diagonal = math.hypot(*np.multiply(self.cells, self.spacing))
        t = np.clip((r - diagonal) / self.taper, 0, 1)
        # Past the diagonal the distance grows at a rate that falls from 1 to 0, more smoothly for a smoother field.
        if self.nu <= 0.5:
            beyond = (1 - (1 - t) ** 3) / 3
        else:
            beyond = t * (1 - t * t * (2 - t * (2 - 0.6 * t)))
        return correlation(self.nu, np.minimum(r, diagonal) + self.taper * beyond)


def embed(nu: float, spacing: tuple[float, ...], cells: tuple[int, ...], interleaved: bool) -> Embedding:
    """The first valid one of ever larger embeddings."""

    def search() -> dict[str, Any]:
        for candidate in _candidates(Embedding(nu, spacing, cells, interleaved, ())):
            if candidate.spectra()[2] <= ROUND_OFF:
                return {"periods": candidate.periods, "taper": candidate.taper}
        raise InputError(
            f"no circulant embedding of {' × '.join(map(str, cells))} cells with up to {_MAX_POINTS:,} points is "
            'positive definite: the field is too smooth for its correlation length. Use field.method = "kl" '
            "(with a lower field.energy if need be), or a shorter field.length"
        )

    found = cached("embedding", f"{nu!r} {spacing} {cells} {interleaved}", search)
    return Embedding(nu, spacing, cells, interleaved, tuple(found["periods"].tolist()), float(found["taper"]))


def _candidates(box: Embedding) -> Iterator[Embedding]:
    sizes = np.multiply(box.cells, box.spacing)
    diagonal = math.hypot(*sizes)
    # Where the correlation dies out inside the box, the period need not be twice the box.
    distances = np.geomspace(1, 1e3, 100)
    reach = distances[correlation(box.nu, distances) < ROUND_OFF * 1e-3].min(initial=np.inf)
    least = sizes + np.minimum(sizes, reach)
    # Padding is measured in correlation lengths, so a thin axis gets as much as a long one.
    options = [(np.maximum(least, period), 0.0) for period in (0, *np.geomspace(1, 1e3, 40))]
    if box.nu < 1.5:
        options += [(sizes + diagonal + taper, taper) for taper in diagonal * np.geomspace(0.25, 16, 10)]
    embeddings = {
        Embedding(box.nu, box.spacing, box.cells, box.interleaved, tuple(map(_fast, points)), float(taper))
        for lengths, taper in options
        if np.prod(points := lengths / box.spacing) <= _MAX_POINTS
    }
    return iter(sorted(embeddings, key=lambda embedding: (embedding.size, embedding.taper, embedding.periods)))


def _fast(points: float) -> int:
    """A multiple of four, so that the coarse torus has an even period too."""
    return 4 * fft.next_fast_len(math.ceil(points / 4 - 1e-9), real=True)
