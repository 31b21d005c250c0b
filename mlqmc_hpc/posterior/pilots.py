"""Small trials that find the coarsest level worth sampling, and whether a proposal does its job."""

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.posterior.conditional import Samples
from mlqmc_hpc.posterior.descent import fit
from mlqmc_hpc.posterior.mode import Mode, at_prior_mean, whitened_squares
from mlqmc_hpc.posterior.residuals import COARSE, FINE, Residuals

_GRID_SAMPLES, _SEARCH_SAMPLES = 16, 64
_GRID_ERROR = 0.3


def grid_can_fit(level: Residuals, above: Residuals) -> bool:
    """Whether a level can explain the heads of the level above it with a field that its prior allows.

    A grid with several heads in a cell cannot. The grid's error is held against the prior covariance of the residuals,
    I + J Jᵀ, in which the heads' own departures have a mean square of 1.
    """
    jacobian = at_prior_mean(level, min(64 + 16 * len(level.measured), 2048)).jacobian
    pairs = above.of_prior(_GRID_SAMPLES, sides=2)
    errors = np.nan_to_num(pairs[FINE] - pairs[COARSE])
    return bool(whitened_squares(jacobian, errors).mean() < _GRID_ERROR * len(jacobian))


def lost_share(mode: Mode, residuals: Residuals) -> float:
    """See `Descent.lost_share`."""
    normals = np.random.default_rng(0).standard_normal((_SEARCH_SAMPLES, residuals.trials.dimension))
    return fit(Samples(mode, normals), residuals, sides=1)[FINE].lost_share()


def effective_share(log_weights: Array) -> float:
    """(Σ w)² / (n Σ w²), where a failed sample has no weight."""
    known = log_weights[np.isfinite(log_weights)]
    if not len(known):
        return 0.0
    weights = np.exp(known - known.max())
    return float(weights.sum() ** 2 / (weights**2).sum() / len(log_weights))
