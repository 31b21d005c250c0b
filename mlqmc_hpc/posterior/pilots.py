"""Small trials that find the coarsest level worth sampling, and whether a proposal does its job."""

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.posterior.conditional import Samples
from mlqmc_hpc.posterior.descent import fit
from mlqmc_hpc.posterior.mode import Mode, at_prior_mean, whitened_squares
from mlqmc_hpc.posterior.residuals import COARSE, FINE, Residuals

_GRID_SAMPLES, _SEARCH_SAMPLES = 16, 64
_SMALL_GRID = 1500


def is_fine_enough(level: Residuals, above: Residuals, cells_above: int) -> bool:
    """Whether a level's heads are near enough to those of the level above for the two to share samples.

    The grid's error is measured as a χ² under the prior covariance of the residuals, where the heads' own departures
    count 1 each. It is also the variance of the difference between a sample's two log-weights. A small grid must keep
    that near 1. A larger one is dear to give up, and only has to explain the heads with fields that its prior allows.
    """
    heads = len(level.measured)
    jacobian = at_prior_mean(level, min(64 + 16 * heads, 2048)).jacobian
    pairs = above.of_prior(_GRID_SAMPLES, sides=2)
    error = whitened_squares(jacobian, np.nan_to_num(pairs[FINE] - pairs[COARSE])).mean()
    return bool(error < 1 + heads * (0.03 if cells_above <= _SMALL_GRID else 0.3))


def lost_share(mode: Mode, residuals: Residuals) -> float:
    """See `Descent.lost_share`."""
    normals = np.random.default_rng(0).standard_normal((_SEARCH_SAMPLES, residuals.trials.dimension + 1))
    return fit(Samples(mode, normals), residuals, sides=1)[FINE].lost_share()


def effective_share(log_weights: Array) -> float:
    """(Σ w)² / (n Σ w²), where a failed sample has no weight."""
    known = log_weights[np.isfinite(log_weights)]
    if not len(known):
        return 0.0
    weights = np.exp(known - known.max())
    return float(weights.sum() ** 2 / (weights**2).sum() / len(log_weights))
