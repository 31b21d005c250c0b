"""Importance sampling by a shift of the normals' mean: fitted to one pilot, and judged on another."""

import numpy as np

from mlqmc_hpc.estimator.blocks import Tilt
from mlqmc_hpc.estimator.levels import ratio
from mlqmc_hpc.model import Array

PILOT_POINTS = 64
DIMENSIONS = 32  # the leading normals, which may be shifted
LEAST_GAIN = 1.5
LONGEST_SHIFT = 4.0


def weights_for(normals: Array, shift: Array) -> Array:
    """exp(−shift·z − |shift|²/2) for unshifted normals [sample, dimension]."""
    exponent = np.full(len(normals), -0.5 * float(np.sum(shift * shift)))
    for axis in np.flatnonzero(shift):  # not a matrix product, whose last bits would depend on the number of rows
        exponent -= shift[axis] * normals[:, axis]
    return np.exp(exponent)


def fit_shift(normals: Array, corrections: Array) -> Array:
    """The slope of log |Y| in the normals, which is the best shift for a lognormal Y. Slopes lost in noise are 0."""
    size, count = np.abs(corrections), len(corrections)
    if np.all(size > 0):
        design = np.column_stack([normals, np.ones(count)])
        slopes = np.linalg.lstsq(design, np.log(size), rcond=None)[0]
        shift, error = slopes[:-1], np.std(np.log(size) - design @ slopes) / np.sqrt(count)
    elif size.any():  # a payoff with zeros: move to its centre of mass
        shift, error = size @ normals / size.sum(), np.linalg.norm(size) / size.sum()
    else:
        return np.zeros(normals.shape[1])
    shift = np.where(np.abs(shift) > 3 * error, shift, 0)
    return shift * min(1, LONGEST_SHIFT / max(float(np.linalg.norm(shift)), 1e-300))


def spread(terms: Array, independent: bool) -> Array:
    """The variance of one randomization's mean, for terms [randomization, point, quantity]."""
    return terms.var(axis=(0, 1)) / terms.shape[1] if independent else terms.mean(axis=1).var(axis=0, ddof=1)


def judge(
    shift: Array, plain: Array, tilted: Array, weights: Array, tolerance: Array, independent: bool
) -> Tilt | None:
    """The tilt, if it cuts the variance that is largest against its tolerance.

    A quantity that the shift was not made for is centred on its mean, so that the weights add little noise to it.
    """
    centres = np.array([np.zeros(plain.shape[2]), plain.mean(axis=(0, 1))])
    spreads = np.array([spread(weights[..., None] * (tilted - centre), independent) for centre in centres])
    before, after = spread(plain, independent), spreads.min(axis=0)
    if ratio(before, tolerance**2, 0).max() <= LEAST_GAIN * ratio(after, tolerance**2, 0).max():
        return None
    return Tilt(shift, np.choose(spreads.argmin(axis=0), centres), np.clip(ratio(before, after, 1e6), 1e-6, 1e6))
