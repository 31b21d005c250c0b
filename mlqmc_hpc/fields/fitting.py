"""The field's parameters from measurements, by maximum likelihood."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields.covariance import Covariance, correlation_matrix
from mlqmc_hpc.fields.linear import Indices
from mlqmc_hpc.fields.measurements import Measurements

_EXACT_WELLS = 1500
_GROUP_WELLS = 400
_NOISE_RATIOS = (1e-7, 1e3)
_SHARED_LENGTHS = {"none": (0, 0, 0), "vertical": (0, 0, 1), "full": (0, 1, 2)}


@dataclass(frozen=True)
class Fit:
    """Parameters of log k, with a length for each axis. `warnings` names those that the data do not settle."""

    kind: str
    nu: float
    mean: float
    variance: float
    lengths: tuple[float, ...]
    noise: float
    log_likelihood: float
    wells: int
    warnings: tuple[str, ...]

    @property
    def covariance(self) -> Covariance:
        return Covariance(self.kind, self.nu, self.lengths, self.variance)


def fit(measurements: Measurements, kind: str = "matern", nu: float = 1.0, *, anisotropy: str | None = None) -> Fit:
    """Mean, variance, lengths and noise; `measurements.noise` is not read.

    `anisotropy` is "none" (one length; the default in 2D), "vertical" (one more for z; the default in 3D) or "full"
    (one per axis). Past 1500 wells, the likelihood is that of independent groups of neighbouring wells.
    """
    from scipy.optimize import minimize

    smoothness = Covariance(kind, nu, (), 1.0).smoothness
    positions, values = measurements.positions - measurements.positions.min(axis=0), measurements.values
    if len(values) < 5 or not positions.any() or np.ptp(values) == 0:
        raise InputError("a fit needs at least 5 measurements, at more than one place and not all equal")
    shared, warnings = _shared_lengths(positions, anisotropy or "vertical")
    spans = np.array([np.linalg.norm(positions.max(axis=0)[shared == index]) for index in range(shared.max() + 1)])
    scaled, centred = positions / spans[shared], (values - values.mean()) / values.std()
    everyone = np.arange(len(values))
    groups = [everyone] if len(values) <= _EXACT_WELLS else neighbouring_groups(scaled, everyone)

    def profile(logs: Array) -> tuple[float, float, float]:
        lengths = np.exp(logs[:-1])[shared]
        return _profile(smoothness, [(scaled[g] / lengths, centred[g]) for g in groups], math.exp(logs[-1]))

    def loss(logs: Array) -> float:
        return -profile(logs)[0] / len(values)

    bounds = np.log([*[(1e-4, 10.0)] * len(spans), _NOISE_RATIOS])
    # The likelihood is flat where the length is far off, so look around before climbing.
    starts = itertools.product((0.002, 0.008, 0.03, 0.1, 0.4), (0.02, 0.5))
    start = min((np.log([*[length] * len(spans), ratio]) for length, ratio in starts), key=loss)
    options = {"eps": 1e-5, "ftol": 1e-10, "gtol": 1e-6, "maxiter": 200}
    result = minimize(loss, start, method="L-BFGS-B", bounds=bounds, options=options)
    best = result.x
    if result.status == 1:
        warnings.append("The search for the best parameters did not converge.")
    # Towards no noise the likelihood is flat in log(noise), and the search stops short of the bound.
    noise_free = np.append(best[:-1], bounds[-1, 0])
    if loss(noise_free) <= loss(best) + 1e-3 / len(values):
        best = noise_free
    likelihood, mean, variance = profile(best)
    lengths = np.exp(best[:-1])
    variance *= float(values.var())
    return Fit(
        kind=kind,
        nu=nu,
        mean=float(values.mean() + mean * values.std()),
        variance=variance,
        lengths=tuple((lengths * spans)[shared].tolist()),
        noise=0.0 if best is noise_free else variance * math.exp(best[-1]),
        log_likelihood=likelihood - len(values) * math.log(values.std()),
        wells=len(values),
        warnings=(*warnings, *_doubts(best, bounds, shared, likelihood, len(values))),
    )


def _shared_lengths(positions: Array, anisotropy: str) -> tuple[Indices, list[str]]:
    """For each axis, the number of the length that it takes."""
    if anisotropy not in _SHARED_LENGTHS:
        raise InputError(f"anisotropy is {anisotropy!r}; use one of {', '.join(_SHARED_LENGTHS)}")
    shared = np.array(_SHARED_LENGTHS[anisotropy][: positions.shape[1]])
    spread = positions.any(axis=0)
    blind = ~np.isin(shared, shared[spread])
    shared[blind] = shared[spread][0]
    warnings = [
        f"The wells do not differ in {'xyz'[axis]}, so the length along it is copied from another axis."
        for axis in np.flatnonzero(blind)
    ]
    return np.unique(shared, return_inverse=True)[1], warnings


def neighbouring_groups(positions: Array, wells: Indices) -> list[Indices]:
    """Halve along the widest axis until the groups are small."""
    if len(wells) <= _GROUP_WELLS:
        return [wells]
    order = np.argsort(positions[wells, np.ptp(positions[wells], axis=0).argmax()], kind="stable")
    return [group for half in np.array_split(wells[order], 2) for group in neighbouring_groups(positions, half)]


def _profile(nu: float, groups: list[tuple[Array, Array]], ratio: float) -> tuple[float, float, float]:
    """The log-likelihood for covariance variance · (ρ + ratio I), at the best mean and variance, and those two."""
    from scipy.linalg import cholesky, solve_triangular

    whitened, log_determinant = [], 0.0
    for positions, values in groups:
        matrix = correlation_matrix(nu, positions, positions)
        matrix[np.diag_indices_from(matrix)] += ratio
        factor = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        log_determinant += 2 * np.log(factor.diagonal()).sum()
        columns = np.column_stack([np.ones_like(values), values])
        whitened.append(solve_triangular(factor, columns, lower=True, check_finite=False))
    ones, values = np.concatenate(whitened).T
    mean = float(ones @ values / (ones @ ones))
    variance = float(np.mean(np.square(values - mean * ones)))
    return float(-0.5 * (len(values) * (math.log(2 * math.pi * variance) + 1) + log_determinant)), mean, variance


def _doubts(logs: Array, bounds: Array, shared: Indices, likelihood: float, wells: int) -> list[str]:
    doubts = []
    # Against pure noise of unit variance; 3 is half the 95% point of χ² with two degrees of freedom.
    if likelihood + 0.5 * wells * (math.log(2 * math.pi) + 1) < 3:
        doubts.append("The measurements show no clear correlation: length, variance and noise cannot be told apart.")
    for index, log_length in enumerate(logs[:-1]):
        name = "The length along " + " and ".join("xyz"[axis] for axis in np.flatnonzero(shared == index))
        if np.isclose(log_length, bounds[index]).any():
            doubts.append(f"{name} is at its {'upper' if log_length > 0 else 'lower'} bound: the wells do not fix it.")
        elif log_length > 0:
            doubts.append(f"{name} exceeds the spread of the wells, so it and the variance are poorly known.")
    if np.isclose(logs[-1], bounds[-1, 0]):
        doubts.append("The noise is at its lower bound, zero.")
    elif np.isclose(logs[-1], bounds[-1, 1]):
        doubts.append("The variance is at its lower bound: the measurements look like noise alone.")
    return doubts
