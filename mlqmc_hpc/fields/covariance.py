"""Stationary covariance functions."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError

KINDS = ("matern", "exponential", "gaussian")
_TABLE_RANGE = (1e-9, 1e5)


@dataclass(frozen=True)
class Covariance:
    """variance · ρ(r), where r² = Σ (d_axis / length_axis)².

    exponential: ρ = exp(−r). gaussian: ρ = exp(−r²/2). matern: ρ = 2^(1−ν) / Γ(ν) · x^ν K_ν(x) with x = √(2ν) r,
    which is the exponential at ν = ½ and tends to the Gaussian. Only "matern" reads `nu`.

    `angle` turns the axes of the first two lengths about the vertical, in degrees anticlockwise from x.
    """

    kind: str
    nu: float
    lengths: tuple[float, ...]
    variance: float
    angle: float = 0.0

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"field.covariance is {self.kind!r}; use one of {', '.join(KINDS)}")
        if self.kind == "matern" and not self.nu > 0:
            raise InputError(f"field.nu must be positive, not {self.nu}")
        if not all(0 < length < math.inf for length in self.lengths):
            raise InputError(f"field.length must be positive and finite, not {list(self.lengths)}")
        if not 0 <= self.variance < math.inf:
            raise InputError(f"field.variance must be finite and not negative, not {self.variance}")
        if not math.isfinite(self.angle):
            raise InputError(f"field.angle must be a finite number of degrees, not {self.angle}")

    @property
    def smoothness(self) -> float:
        """The Matérn ν of any kind."""
        return float({"exponential": 0.5, "gaussian": math.inf}.get(self.kind, self.nu))

    @property
    def scales(self) -> tuple[float, ...]:
        """How far the ellipse r = 1 reaches along x, y and z. Without an angle these are the lengths."""
        cosine, sine = self._direction()
        if not sine:
            return self.lengths
        first, second, *vertical = self.lengths
        return (math.hypot(first * cosine, second * sine), math.hypot(first * sine, second * cosine), *vertical)

    @property
    def skew(self) -> float:
        """With x and y in units of `scales`, their part of r² is (x² − 2 skew x y + y²) / (1 − skew²)."""
        cosine, sine = self._direction()
        if not sine * cosine:
            return 0.0
        (first, second, *_), (along_x, along_y, *_) = self.lengths, self.scales
        return (first - second) / along_x * (first + second) / along_y * sine * cosine

    def in_lengths(self, points: Array) -> Array:
        """Points [point, axis] in coordinates whose distances are r."""
        cosine, sine = self._direction()
        turned = np.array(points, dtype=float)
        if sine:
            turned[:, :2] = turned[:, :2] @ np.array([[cosine, -sine], [sine, cosine]])
        return turned / self.lengths

    def between(self, left: Array, right: Array) -> Array:
        """The covariance matrix of two sets of points [point, axis]."""
        return self.variance * correlation_matrix(self.smoothness, self.in_lengths(left), self.in_lengths(right))

    def _direction(self) -> tuple[float, float]:
        """The angle's cosine and sine, exact at right angles. An angle does nothing to equal lengths."""
        degrees = self.angle % 180 if len(set(self.lengths[:2])) > 1 else 0
        if degrees == 90:
            return 0.0, 1.0
        return math.cos(math.radians(degrees)), math.sin(math.radians(degrees))


def correlation(nu: float, r: Array) -> Array:
    """The Matérn ρ at distances r in correlation lengths, for 0 < ν ≤ ∞."""
    if nu == 0.5:
        return np.exp(-r)
    if nu > 1e14:
        return np.exp(-0.5 * r * r)
    if nu in (1.5, 2.5):
        x = math.sqrt(2 * nu) * r
        return (1 + x if nu == 1.5 else 1 + x + x * x / 3) * np.exp(-x)
    if r.size < 50_000:
        return _matern(nu, r)
    low, high = _TABLE_RANGE
    values = _interpolate(_table(nu), np.log(np.clip(r, low, high) / low) / math.log(high / low))
    outside = (r < low) | (r > high)
    values[outside] = _matern(nu, r[outside])
    return values


def _matern(nu: float, r: Array) -> Array:
    if nu > 15:
        return _gaussian_mixture(nu, r)
    from scipy.special import kv

    x = np.minimum(math.sqrt(2 * nu) * r, 1e3)
    with np.errstate(invalid="ignore", over="ignore"):
        values = 2 ** (1 - nu) / math.gamma(nu) * x**nu * kv(nu, x)
    return np.where(np.isfinite(values), values, 1.0)  # K_ν overflows only where ρ rounds to 1


def _gaussian_mixture(nu: float, r: Array) -> Array:
    """ρ = E[exp(−r² / 2g)] for g ~ Gamma(ν, 1/ν), by the trapezoid rule in log g. K_ν itself would overflow."""
    nodes = np.linspace(-16, 10, 66) / math.sqrt(nu)
    weights = np.exp(nu * (nodes - np.expm1(nodes)))
    values = np.zeros_like(r)
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        values += weight * np.exp(-0.5 * math.exp(-node) * r * r)
    return values


@functools.lru_cache(maxsize=4)
def _table(nu: float) -> Array:
    """Cubic pieces [power, piece] of ρ over log r: within 1e-13 of the Bessel function, and ten times as fast."""
    from scipy.interpolate import CubicSpline

    r = np.geomspace(*_TABLE_RANGE, 40_001)
    return CubicSpline(np.arange(r.size), _matern(nu, r)).c


def _interpolate(table: Array, share: Array) -> Array:
    position = share * table.shape[1]
    piece: Any = np.minimum(position.astype(np.intp), table.shape[1] - 1)
    position -= piece
    values = table[0].take(piece)
    for coefficients in table[1:]:
        values *= position
        values += coefficients.take(piece)
    return values


def correlation_matrix(nu: float, left: Array, right: Array, skew: float = 0.0) -> Array:
    """ρ between two sets of points [point, axis], given in units of `Covariance.scales`."""
    from scipy.spatial.distance import cdist

    if skew:
        shear = np.eye(left.shape[1])
        shear[:2, 1] = np.array([-skew, 1]) / math.sqrt(1 - skew * skew)
        left, right = left @ shear, right @ shear
    matrix = np.empty((len(left), len(right)))
    step = max(1, 250_000 // max(1, len(right)))
    for start in range(0, len(left), step):
        matrix[start : start + step] = correlation(nu, cdist(left[start : start + step], right))
    return matrix
