"""The correlation as a sum of Gaussian bells, each of which is a product over the axes.

A Matérn correlation is E[exp(−r² / 2g)] for g ~ Gamma(ν, 1/ν), and the trapezoid rule in log g makes that a short sum.
A bell whose axes are turned is itself a sum of upright bells along its diagonal. The mean of a bell over a box has a
closed form, and so has its spectrum, however unequal the lengths are.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import erf

from mlqmc_hpc._support.arrays import Array

_NEGLIGIBLE = 1e-11
_WIDE = 8.0  # From this width on a series gives a bell's means, where differences of its integrals would cancel.
_CHUNK_ENTRIES = 2_000_000


@dataclass(frozen=True, eq=False)
class Mixture:
    """Σ weights[bell] Π_axis exp(−(lag − centres[bell, axis])² / 2 widths[bell, axis]²), with lags counted in nodes.

    The nodes are equally spaced along each axis. If `averaged`, a node stands for the field's mean over its box.
    """

    weights: Array
    centres: Array
    widths: Array
    averaged: bool

    @classmethod
    def of(cls, nu: float, skew: float, spacing: Sequence[float], averaged: bool) -> "Mixture":
        """`spacing` is in units of `Covariance.scales`."""
        weights, scales = _round_bells(nu, smallest=1e-7 * min(1.0, *spacing))
        widths = scales[:, None] / np.asarray(spacing)
        # A bell much narrower than a box adds next to nothing to the box's mean.
        effects = weights * (np.minimum(2.5 * widths, 1).prod(axis=1) if averaged else 1)
        kept = effects >= min(_NEGLIGIBLE, 1e-3 * effects.max())
        weights, widths, effects = weights[kept], widths[kept], effects[kept]
        if not skew:
            return cls(weights, np.zeros_like(widths), widths, averaged)
        parts = [_upright_bells(*bell, skew) for bell in zip(weights, widths, effects, strict=True)]
        weights, centres, widths = map(np.concatenate, zip(*parts, strict=True))
        return cls(weights, centres, widths, averaged)

    def between_nodes(self, lags: Sequence[Any]) -> Array:
        """The covariance of two nodes, on the tensor product of the lags along each axis."""
        return self._sum(lags, lambda lag, centre, width: _bell(lag - centre, width, 2 * self.averaged))

    def to_cloud(self, places: Array, indices: Sequence[Any]) -> Array:
        """The covariance of some nodes with the mean over points, whose places [point, axis] are counted in nodes."""
        count, ndim = places.shape
        centres = (places[:, None] + self.centres).reshape(-1, ndim)
        moved = Mixture(np.tile(self.weights / count, count), centres, np.tile(self.widths, (count, 1)), self.averaged)
        return moved._sum(indices, lambda index, centre, width: _bell(index - centre, width, int(self.averaged)))

    def spectrum(self, frequencies: Sequence[Array], even: bool = False) -> Array:
        """Σ_lags between_nodes(lag) exp(−i frequency · lag), or its part that is even along every axis."""
        real = even or not self.centres.any()

        def factor(frequency: Array, centre: Array, width: Array) -> Array:
            values = _bell_spectrum(frequency, centre, width, 2 * self.averaged)
            return values.real if real else values

        return self._sum(frequencies, factor)

    def _sum(self, places: Sequence[Array], factor: Callable[[Array, Array, Array], Array]) -> Array:
        """The real part of Σ_bell weight Π_axis factor, as matrix products over the bells."""
        shape = tuple(map(len, places))
        total = np.zeros((math.prod(shape[:-1]), shape[-1]))
        step = max(8, _CHUNK_ENTRIES // max(total.shape))
        for start in range(0, len(self.weights), step):
            bells = slice(start, start + step)
            centres, widths = self.centres[bells].T[..., None], self.widths[bells].T[..., None]
            *leading, last = map(factor, places, centres, widths)
            product = self.weights[bells, None]
            for values in leading:
                product = (product[:, :, None] * values[:, None, :]).reshape(len(values), -1)
            total += (product.T @ last).real
        return total.reshape(shape)


def _round_bells(nu: float, smallest: float) -> tuple[Array, Array]:
    """Weights and widths in correlation lengths. The narrowest bell takes the weight of all narrower ones."""
    if nu > 1e10:
        return np.ones(1), np.ones(1)
    step = 0.8 / math.sqrt(nu + 3.5)
    lowest = max(2 * math.log(smallest), -30 / nu - 8 / math.sqrt(nu))
    highest = math.log1p(30 / nu + 8 / math.sqrt(nu))
    logs = np.arange(lowest, highest + step, step)
    weights = np.exp(nu * (logs - np.expm1(logs)))
    weights[0] /= -math.expm1(-nu * step)
    return weights / weights.sum(), np.exp(logs / 2)


def _upright_bells(weight: float, widths: Array, effect: float, skew: float) -> tuple[Array, Array, Array]:
    """A turned bell is a narrower, upright one whose centre is normally distributed along the diagonal."""
    ratio = math.sqrt((1 + abs(skew)) / (1 - abs(skew)))
    reach = math.sqrt(2 * max(math.log(effect / _NEGLIGIBLE), 3.0))
    step = 2 * math.pi / (ratio * reach)
    count = math.ceil(reach / step)
    shifts = step * np.arange(-count, count + 1)
    shares = np.exp(-(shifts**2) / 2)
    diagonal, narrower = np.zeros_like(widths), widths.copy()
    diagonal[:2] = widths[:2] * math.sqrt(abs(skew)) * np.array([1, math.copysign(1, skew)])
    narrower[:2] *= math.sqrt(1 - abs(skew))
    return weight * ratio * shares / shares.sum(), np.outer(shifts, diagonal), np.tile(narrower, (len(shifts), 1))


def _bell(lags: Array, widths: Array, averagings: int) -> Array:
    """exp(−lag² / 2 width²) for lags [bell, place] and widths [bell, 1], averaged so often over one node's box."""
    if not averagings:
        return np.exp(-0.5 * (lags / widths) ** 2)
    wide = widths[:, 0] > _WIDE
    values = np.empty(lags.shape)
    values[wide] = _wide_mean(lags[wide] / widths[wide], widths[wide], averagings)
    values[~wide] = _narrow_mean(lags[~wide], widths[~wide], averagings)
    return values


def _wide_mean(scaled: Array, widths: Array, averagings: int) -> Array:
    """Taylor's series, in which the bell's derivatives are Hermite polynomials."""
    first, second, third = (1 / 24, 1 / 1920, 1 / 322560) if averagings == 1 else (1 / 12, 1 / 360, 1 / 20160)
    square, small = scaled * scaled, widths**-2.0
    series = third * (((square - 15) * square + 45) * square - 15)
    series = second * ((square - 6) * square + 3) + small * series
    series = first * (square - 1) + small * series
    return np.exp(-0.5 * square) * (1 + small * series)


def _narrow_mean(lags: Array, widths: Array, averagings: int) -> Array:
    """Differences of the bell's first or second integral. They are left out where the bell has died away."""
    near = np.abs(lags) < 1 + 8 * widths
    lag, width = lags[near], np.broadcast_to(widths, lags.shape)[near]

    def integral(x: Array) -> Array:
        once = width * math.sqrt(math.pi / 2) * erf(x / (width * math.sqrt(2)))
        return once if averagings == 1 else x * once + width**2 * np.exp(-0.5 * (x / width) ** 2)

    values = np.zeros(lags.shape)
    if averagings == 1:
        values[near] = integral(lag + 0.5) - integral(lag - 0.5)
    else:
        values[near] = integral(lag + 1) - 2 * integral(lag) + integral(lag - 1)
    return values


def _bell_spectrum(frequencies: Array, centres: Array, widths: Array, averagings: int) -> Array:
    """[bell, frequency]. A narrow bell reaches few nodes, and a wide one has few aliases."""
    narrow = widths[:, 0] < 1
    values = np.zeros((len(widths), len(frequencies)), complex)
    nearest, offsets = np.rint(centres[narrow]), np.arange(-9, 10)
    at_nodes = _bell(nearest + offsets - centres[narrow], widths[narrow], averagings)
    values[narrow] = at_nodes @ np.exp(-1j * np.outer(offsets, frequencies)) * np.exp(-1j * nearest * frequencies)
    centre, width = centres[~narrow], widths[~narrow]
    for alias in (frequencies - 2 * np.pi, frequencies, frequencies + 2 * np.pi):
        height = math.sqrt(2 * np.pi) * width * np.sinc(alias / (2 * np.pi)) ** averagings
        values[~narrow] += height * np.exp(-0.5 * (width * alias) ** 2 - 1j * centre * alias)
    return values
