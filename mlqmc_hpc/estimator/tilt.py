"""Importance sampling by a shift of the normals' mean: fitted to one pilot, and judged on another."""

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.blocks import Tilt
from mlqmc_hpc.estimator.statistics.terms import divided

DIMENSIONS = 32  # the leading normals, which may be shifted
LEAST_GAIN = 1.2
LONGEST_SHIFT = 4.0


def weights_for(normals: Array, shift: Array) -> Array:
    """exp(−shift·z − |shift|²/2) for unshifted normals [sample, dimension]."""
    exponent = np.full(len(normals), -0.5 * float(np.sum(shift * shift)))
    for axis in np.flatnonzero(shift):  # not a matrix product, whose last bits would depend on the number of rows
        exponent -= shift[axis] * normals[:, axis]
    return np.exp(exponent)


def fit_shift(normals: Array, corrections: Array, values: Array) -> Array:
    """The slope of log |Y| in the normals, which is the best shift for a lognormal Y. Slopes lost in noise are 0.

    A correction tends to be the value Q times a factor of either sign. Then Q's slope is taken: it is far less noisy,
    and its weights cancel Q's exponential, which leaves QMC a function close to a polynomial.
    """
    size, scale = np.abs(corrections), np.abs(values)
    if np.all(size > 0):
        shift = _slopes(normals, np.log(size))
        if np.all(scale > 0):
            common, rest = _slopes(normals, np.log(scale)), _slopes(normals, np.log(size) - np.log(scale))
            shift = common if np.linalg.norm(rest) < np.linalg.norm(common) else shift
    elif size.any():  # a payoff with zeros: move to its centre of mass
        shift = _clear(size @ normals / size.sum(), np.linalg.norm(size) / size.sum())
    else:
        return np.zeros(normals.shape[1])
    return shift * min(1, LONGEST_SHIFT / max(float(np.linalg.norm(shift)), 1e-300))


def _slopes(normals: Array, heights: Array) -> Array:
    design = np.column_stack([normals, np.ones(len(normals))])
    fitted = np.linalg.lstsq(design, heights - heights.mean(), rcond=None)[0]
    freedom = len(design) - design.shape[1]
    return _clear(fitted[:-1], np.linalg.norm(heights - heights.mean() - design @ fitted) / freedom)


def _clear(slopes: Array, error: np.floating) -> Array:
    return np.where(np.abs(slopes) > 3 * error, slopes, 0)


def randomization_variance(terms: Array, independent: bool) -> Array:
    """The variance of one randomization's mean, for terms [randomization, point, quantity]."""
    return terms.var(axis=(0, 1)) / terms.shape[1] if independent else terms.mean(axis=1).var(axis=0, ddof=1)


def judge(
    shift: Array,
    plain: Array,
    tilted: Array,
    weights: Array,
    tolerance: Array,
    independent: bool,
    origins: Array | float = 0.0,
) -> Tilt | None:
    """The tilt, if it cuts the variance that is largest against its tolerance.

    A quantity that the shift was not made for is centred on its mean, so that the weights add little noise to it.
    """
    centres = np.array([np.zeros(plain.shape[2]) + origins, plain.mean(axis=(0, 1))])
    gains = np.array([_gain(plain, weights[..., None] * (tilted - centre), independent) for centre in centres])
    load, gain = divided(randomization_variance(plain, independent), tolerance**2, 0), gains.max(axis=0)
    if load.max() <= LEAST_GAIN * (load / gain).max():
        return None
    return Tilt(shift, np.choose(gains.argmax(axis=0), centres), gain)


def _gain(before: Array, after: Array, independent: bool) -> Array:
    """The ratio of the variances. That of the randomizations is the one that counts, but it is only good to a factor
    of two, so within that factor the ratio over all the samples decides.
    """
    rough, steady = (
        divided(randomization_variance(before, each), randomization_variance(after, each), 1e6)
        for each in (independent, True)
    )
    return np.clip(np.clip(steady, rough / 2, rough * 2), 1e-6, 1e6)
