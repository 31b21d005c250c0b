"""Small trials that find the coarsest level worth sampling, and whether a proposal does its job."""

import math
from dataclasses import asdict, replace

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.posterior.conditional import Samples, covers
from mlqmc_hpc.posterior.descent import LOOSE, TIGHT, Descent, Limits, share_of
from mlqmc_hpc.posterior.mode import Mode, at_prior_mean, whitened_squares
from mlqmc_hpc.posterior.residuals import COARSE, FINE, Residuals

_GRID_SAMPLES, _SEARCH_SAMPLES, _STAND_IN_SAMPLES = 16, 64, 5
_FEW_DIRECTIONS = 6
_HOPELESS = 8.0  # in the sum of squares, which leaves a sample 2% of a good one's weight
_FAR_SAMPLES, _FAR_START, _FEWEST_FINDS = 24, 1.5, 3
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


def try_search(mode: Mode, residuals: Residuals, jumps: bool) -> dict[str, float]:
    """The `Limits` for the samples' searches, and the shares of the posterior that are `lost` and `elsewhere`."""
    normals = np.random.default_rng(0).standard_normal((_SEARCH_SAMPLES, residuals.trials.dimension + 1))
    samples, rank, limits = Samples(mode, normals), mode.informed.shape[1], Limits()
    descent = Descent(samples, residuals, FINE, samples.start())
    if rank >= _FEW_DIRECTIONS:
        descent.descend()
        squares = np.nan_to_num(descent.least_squares(), nan=np.inf)
        # Beyond a jump, as when a well's cell falls dry, a search would spend many solves on a sample of no weight.
        hopeless = float(np.sort(squares)[_SEARCH_SAMPLES // 4]) + _HOPELESS if jumps else math.inf
        # The mode's Jacobian loses a share of about 1 − exp(−staleness), and saves a solve for each direction.
        staleness = np.nan_to_num(descent.staleness(np.flatnonzero(squares <= hopeless)), nan=np.inf)
        is_fresh = staleness.clip(max=2 * LOOSE).mean() < min(np.log(1 + rank / 5), 1.3)
        limits = Limits(LOOSE if is_fresh else TIGHT, hopeless)
    descent.complete(limits)
    elsewhere = _share_elsewhere(Samples(mode, normals[:_FAR_SAMPLES]), residuals) if rank else 0.0
    return asdict(limits) | {"lost": descent.lost_share(), "elsewhere": elsewhere}


def _share_elsewhere(samples: Samples, residuals: Residuals) -> float:
    """The share of the posterior at other modes, as far as searches from all over the prior find them."""
    start = samples.start()
    near, far = (
        Descent(samples, residuals, FINE, replace(start, centre=centre))
        for centre in (start.centre, _FAR_START * samples.standard)
    )
    near.complete(Limits())
    far.complete(Limits())
    apart = near.arrived() & far.arrived() & ~covers(near.gaussians(), far.gaussians().centre)
    if apart.sum() < _FEWEST_FINDS:
        return 0.0
    # Only some searches reach another mode, but each that does tells of its mass.
    log_masses = np.r_[near.log_masses()[apart], far.log_masses()[apart]]
    return share_of(log_masses, np.arange(len(log_masses)) >= apart.sum())


def agrees_with_stand_in(mode: Mode, stand_in: Residuals, finest: Residuals) -> bool:
    """Whether the finest level's heads are so near its stand-in's that one proposal serves both."""
    normals = np.random.default_rng(0).standard_normal((_STAND_IN_SAMPLES, stand_in.trials.dimension + 1))
    samples = Samples(mode, normals)
    points = samples.draw(samples.start(), jumps=False).normals
    squares = ((finest.at(points)[FINE] - stand_in.at(points)[FINE]) ** 2).sum(axis=1)
    return bool(np.median(np.nan_to_num(squares, nan=np.inf)) < 0.1)


def effective_share(log_weights: Array) -> float:
    """(Σ w)² / (n Σ w²), where a failed sample has no weight."""
    known = log_weights[np.isfinite(log_weights)]
    if not len(known):
        return 0.0
    weights = np.exp(known - known.max())
    return float(weights.sum() ** 2 / (weights**2).sum() / len(log_weights))
