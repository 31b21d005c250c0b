"""Whether measurements could have come from a field with a given covariance."""

from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.fields.covariance import Covariance, correlation
from mlqmc_hpc.fields.fitting import neighbouring_groups
from mlqmc_hpc.fields.measurements import Measurements

# Wells that do come from the field fail each of the two tests with at most this probability.
_FALSE_ALARM = 1e-5
# A fitted covariance is never quite the truth, so with many wells χ² must also be this many times its mean.
_LEAST_EXCESS = 3.0
_NEIGHBOURS = 6


@dataclass(frozen=True)
class Conflict:
    """The two wells that disagree most, by how many standard deviations of their difference, and χ² of all wells."""

    first: int
    second: int
    deviations: float
    chi_squared: float


def worst_conflict(wells: Measurements, covariance: Covariance) -> Conflict | None:
    """None if the wells agree. Their mean is not tested. Time and memory grow in proportion to their number."""
    from scipy.spatial import cKDTree
    from scipy.special import chdtri

    if (count := len(wells.values)) < 2:
        return None
    positions = wells.positions - wells.positions.min(axis=0)
    scaled = covariance.in_lengths(positions)
    distances, others = cKDTree(scaled).query(scaled, min(count, _NEIGHBOURS + 1))
    spread = 2 * (covariance.variance * (1 - correlation(covariance.smoothness, distances)) + wells.noise)
    squares = (wells.values[others] - wells.values[:, None]) ** 2 / np.maximum(spread, 1e-12)
    first, column = np.unravel_index(squares.argmax(), squares.shape)
    groups = neighbouring_groups(scaled, np.arange(count))
    chi_squared = sum(_chi_squared(positions[own], wells.values[own], covariance, wells.noise) for own in groups)
    freedom = count - len(groups)
    as_pair = squares.max() > max(chdtri(1, _FALSE_ALARM / squares.size), 25)
    as_all = chi_squared > max(chdtri(freedom, _FALSE_ALARM), _LEAST_EXCESS * freedom)
    if not (as_pair or as_all):
        return None
    pair = sorted((int(first), int(others[first, column])))
    return Conflict(pair[0], pair[1], float(squares.max() ** 0.5), chi_squared)


def _chi_squared(positions: Array, values: Array, covariance: Covariance, noise: float) -> float:
    """About the mean that fits best. The smallest noise keeps a smooth covariance from being singular."""
    from scipy.linalg import cholesky, solve_triangular

    matrix = covariance.between(positions, positions)
    matrix[np.diag_indices_from(matrix)] += max(noise, 1e-9 * covariance.variance)
    columns = np.column_stack([np.ones_like(values), values])
    ones, whitened = solve_triangular(cholesky(matrix, lower=True), columns, lower=True).T
    return float(np.square(whitened - ones * (ones @ whitened) / (ones @ ones)).sum())
