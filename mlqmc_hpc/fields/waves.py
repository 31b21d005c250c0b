"""The whole field on equally spaced nodes, as a sum of waves with independent normal weights.

The nodes' covariance is the integral of their spectrum times cos(frequency · lag), and any quadrature of it with
positive weights is a sampler. Equal steps would be circulant embedding, whose period must exceed the box by the whole
reach of the correlation. But only the low frequencies reach far. So the steps here shrink towards frequency zero, and
a long correlation adds a few waves along each axis in place of multiplying them. The waves are summed one axis
at a time.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields.covariance import correlation
from mlqmc_hpc.fields.linear import principal_modes
from mlqmc_hpc.fields.tensors import transform
from mlqmc_hpc.fields.wave_axes import FourierAxis, MatrixAxis, line_cost, wave_axis

if TYPE_CHECKING:
    from mlqmc_hpc.fields.mixture import Mixture

TOLERANCE = 1e-6
"""The most that any covariance may be off, as a share of the variance. It is checked at set-up."""

_LEADING = 320
"""So many of the strongest waves are turned into principal modes, which get the first normals."""

_ORDERED = 4096
"""So many waves come in the order of their strength. Conditioning on heads looks for its directions among them."""

_ATTEMPTS = 12


@dataclass(frozen=True)
class Nodes:
    """Node j of an axis lies at (j + first) · spacing, in units of `Covariance.scales`.

    If `averaged`, it stands for the field's mean over the box of one spacing about it.
    """

    counts: tuple[int, ...]
    spacing: tuple[float, ...]
    first: tuple[float, ...]
    averaged: bool

    def places(self, points: Array) -> Array:
        """Points [point, axis], counted in nodes from node 0."""
        return points / self.spacing - self.first

    def mixture(self, nu: float, skew: float) -> "Mixture":
        from mlqmc_hpc.fields.mixture import Mixture

        return Mixture.of(nu, skew, self.spacing, self.averaged)


@dataclass(frozen=True, eq=False)
class Waves:
    """The waves on `counts` nodes, with their `amplitude` on the tensor product of the axes' frequencies.

    The first normals weight the waves `leading`, the very first of them after a `rotation`. The normals that those
    waves would have had (`spare`) go to the first waves (`displaced`).
    """

    counts: tuple[int, ...]
    axes: Sequence[MatrixAxis | FourierAxis]
    amplitude: Array
    leading: Indices
    rotation: Array
    spare: Indices
    displaced: Indices
    skewed: bool

    @classmethod
    def load(cls, arrays: dict[str, Any]) -> "Waves":
        amplitude = arrays["amplitude"]
        counts = tuple(arrays["counts"].tolist())
        axes = [wave_axis(count, arrays[f"frequencies{axis}"], amplitude.dtype) for axis, count in enumerate(counts)]
        leading, first = arrays["leading"], np.arange(len(arrays["leading"]))
        spare, displaced = np.setdiff1d(leading, first), np.setdiff1d(first, leading)
        return cls(counts, axes, amplitude, leading, arrays["rotation"], spare, displaced, bool(arrays["skewed"]))

    @property
    def dimension(self) -> int:
        return self.amplitude.size

    def draw(self, normals: Array) -> Array:
        """Values [x, y(, z), sample]. Columns past `dimension` are not read."""
        weights = normals[:, : self.dimension].astype(self.amplitude.dtype, order="C")
        turned = weights[:, : len(self.leading)].copy()
        turned[:, : len(self.rotation)] = weights[:, : len(self.rotation)] @ self.rotation
        weights[:, self.displaced] = weights.take(self.spare, axis=1)
        weights[:, self.leading] = turned
        weights *= self.amplitude.ravel()
        return self._sum(weights.reshape(len(normals), *self.amplitude.shape))

    def convolve(self, values: Array) -> Array:
        """The nodes' covariance matrix times values [x, y(, z), sample]."""
        for axis, count in zip(self.axes, self.counts, strict=True):
            values = axis.to_waves(values.reshape(count, -1))
        weights = self._unmix(values.reshape(-1, *self.amplitude.shape))
        weights *= self.amplitude**2
        return self._sum(weights)

    def _sum(self, weights: Array) -> Array:
        values = self._unmix(weights)
        for axis, waves in zip(self.axes[::-1], self.amplitude.shape[::-1], strict=True):
            values = axis.to_nodes(values.reshape(-1, waves))
        return values.reshape(*self.counts, len(weights))

    def _unmix(self, weights: Array) -> Array:
        """Between the weights of plane waves and those of products of waves, in either direction.

        The two have the same distribution unless the spectrum is skewed.
        """
        if not self.skewed:
            return weights
        odd = weights - weights[:, ::-1]
        odd = odd - odd[:, :, ::-1]
        odd *= 0.5
        return weights - odd


def prepare_waves(nodes: Nodes, nu: float, skew: float, tolerance: float, dtype: Any) -> dict[str, Any]:
    """The arrays of `Waves`, from the first of ever finer quadratures that gives the right covariance."""
    mixture = nodes.mixture(nu, skew)
    checked = 129 if len(nodes.counts) < 3 else 33
    lags = [np.unique(np.rint(np.linspace(1 - count, count - 1, checked))) for count in nodes.counts]
    exact = mixture.between_nodes(lags)
    # Averaging leaves little variance in boxes that are far larger than the correlation length.
    tolerance *= max(exact.max(), 0.01)
    reaches = _reaches(nodes, nu, tolerance)
    for attempt in range(_ATTEMPTS):
        grading = _grading(nu, skew, tolerance) * 1.2**attempt
        rules = [_quadrature(count, reach, grading) for count, reach in zip(nodes.counts, reaches, strict=True)]
        frequencies = [frequency for frequency, _ in rules]
        power = np.maximum(mixture.spectrum(frequencies), 0)
        power *= functools.reduce(np.multiply.outer, [weights for _, weights in rules])
        for axis, count in enumerate(nodes.counts):
            slow = 0.0 if skew else math.sqrt(tolerance) / (3 * count)
            frequencies[axis], power = _trimmed(frequencies[axis], power, axis, tolerance / 20, slow)
        phases = [np.exp(1j * np.outer(lag, frequency)) for lag, frequency in zip(lags, frequencies, strict=True)]
        if np.abs(transform(phases, power).real - exact).max() <= tolerance:
            return _arrays(nodes.counts, frequencies, np.sqrt(power), dtype) | {"skewed": bool(skew)}
    raise InputError(
        "no sum of waves was found that has this field's covariance. Use field.length values that are nearer "
        "to each other and to the domain's size"
    )


def expected_waves(nodes: Nodes, nu: float, skew: float, tolerance: float) -> tuple[int, ...]:
    """About how many waves each axis will have, found without any set-up."""
    grading = (1.6 if skew else 1.1) * _grading(nu, skew, tolerance)
    counts = []
    for count, reach in zip(nodes.counts, _reaches(nodes, nu, tolerance), strict=True):
        extra = reach / math.hypot(1, math.pi * reach / grading / math.log(4 + 8 * reach / grading))
        counts.append(math.ceil(count + extra))
    return tuple(counts)


def summing_cost(counts: Sequence[int], waves: Sequence[int]) -> float:
    """The work of one sum of all the waves at all the nodes, in the unit of `Field.cost`."""
    lines = [math.prod(waves[:axis]) * math.prod(counts[axis + 1 :]) for axis in range(len(counts))]
    return float(np.dot(lines, list(map(line_cost, counts, waves)))) + 0.02 * math.prod(waves)


def _reaches(nodes: Nodes, nu: float, tolerance: float) -> list[float]:
    """The lags, in nodes, beyond which the covariance is negligible."""
    distance = _distance_of(nu, tolerance / 10)
    return [distance / spacing + 1 for spacing in nodes.spacing]


@functools.lru_cache(maxsize=64)
def _distance_of(nu: float, level: float) -> float:
    """Where the correlation has fallen to the level, or a little further. It needs no Bessel function."""
    if nu < 0.5:  # With x = √(2ν) r, the correlation is below exp(−x) for these.
        return -math.log(level) / math.sqrt(2 * nu)
    distances = np.geomspace(1, 100, 100)
    smoothness = max(half for half in (0.5, 1.5, 2.5, math.inf) if half <= nu)
    return float(distances[correlation(smoothness, distances) < level].min(initial=100))


def _grading(nu: float, skew: float, tolerance: float) -> float:
    """A first try. A smooth field's spectrum falls steeply, and a turned one has a ridge; both need smaller steps."""
    ridge = 1 / math.sqrt(1 - skew * skew)
    return -math.log(tolerance) * (0.62 + 0.1 * min(nu, 5)) * ridge


def _quadrature(count: int, reach: float, grading: float) -> tuple[Array, Array]:
    """Frequencies in (−π, π), symmetric about 0, and weights that add up to 1.

    This is the trapezoid rule in a variable that makes the step 2π / period(frequency). The period exceeds the box by
    `reach` at frequency 0, and by about grading / frequency elsewhere.
    """
    from scipy.special import ellipkinc

    parameter = -((2 * reach / grading) ** 2)

    def added_steps(frequency: Any) -> Any:
        return reach / np.pi * ellipkinc(frequency / 2, parameter)

    added = 2 * added_steps(np.pi)
    half = math.ceil((count + added) / 2 - 0.5)
    base = 2 * half + 1 - added
    targets = np.arange(1, half + 1)
    low, high = np.full(half, math.log(1 / (base + reach))), np.full(half, math.log(np.pi))
    for _ in range(56):
        middle = (low + high) / 2
        beyond = base * np.exp(middle) / (2 * np.pi) + added_steps(np.exp(middle)) > targets
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    frequencies = np.concatenate([-np.exp(low[::-1]), [0], np.exp(low)])
    return frequencies, 1 / (base + reach / np.sqrt(1 - parameter * np.sin(frequencies / 2) ** 2))


def _trimmed(frequencies: Array, power: Array, axis: int, weak: float, slow: float) -> tuple[Array, Array]:
    """Drop the fastest waves of an axis while they hold no more than `weak`, and count the `slow` ones as constant."""
    power = np.moveaxis(power, axis, 0)
    dropped = np.count_nonzero(2 * np.cumsum(power.reshape(len(power), -1).sum(axis=1)) <= weak)
    kept = np.abs(frequencies) <= -frequencies[min(dropped, len(power) // 2)]
    constant = np.abs(frequencies) <= slow
    power[len(power) // 2] = power[constant].sum(axis=0)
    kept &= ~constant | (frequencies == 0)
    return frequencies[kept], np.moveaxis(power[kept], 0, axis)


def _arrays(counts: tuple[int, ...], frequencies: list[Array], amplitude: Array, dtype: Any) -> dict[str, Any]:
    """Slow waves are much alike inside the box. Turned into principal modes, few of them hold most of the variance."""
    flat = amplitude.ravel()
    count, ordered = min(_LEADING, flat.size), min(_ORDERED, flat.size)
    strong = np.flatnonzero(flat >= np.partition(flat, -ordered)[-ordered])
    strong = strong[np.argsort(-flat[strong].astype(np.float32), kind="stable")[:ordered]]
    leading = np.sort(strong[:count])
    overlaps = np.outer(flat[leading], flat[leading])
    for nodes, frequency, index in zip(counts, frequencies, np.unravel_index(leading, amplitude.shape), strict=True):
        cycles = np.subtract.outer(frequency[index], frequency[index]) / (2 * np.pi)
        overlaps *= np.sinc(nodes * cycles) / np.sinc(cycles)
    # The shift keeps the modes that have no variance, which complete the rotation.
    _, modes = principal_modes(overlaps + 1e-10 * overlaps.trace() * np.eye(count))
    arrays = {f"frequencies{axis}": frequency for axis, frequency in enumerate(frequencies)}
    rounded = {"amplitude": amplitude.astype(dtype), "rotation": modes.T.astype(dtype)}
    return arrays | rounded | {"leading": np.concatenate([leading, strong[count:]]), "counts": np.array(counts)}
