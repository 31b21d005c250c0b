"""Weighted centred moments that merge without losing digits (Chan's and Pébay's updates).

The first axis of a moments array holds Σw, the weighted mean, and Σw (x − mean)^p for p = 2, and then 3 and 4.
"""

import numpy as np

from mlqmc_hpc._support.arrays import Array

WEIGHT, MEAN, SECOND, THIRD, FOURTH = range(5)


def moments_of(values: Array, weights: Array | None = None) -> Array:
    """Moments to order 4 along the last axis."""
    out = np.zeros((5, *values.shape[:-1]))
    if values.shape[-1] == 1:
        out[WEIGHT], out[MEAN] = 1.0 if weights is None else weights[..., 0], values[..., 0]
        return out
    out[WEIGHT] = values.shape[-1] if weights is None else weights.sum(-1)
    out[MEAN] = (values if weights is None else weights * values).sum(-1) / _divisor(out[WEIGHT])
    centred = values - out[MEAN][..., None]
    power = centred * centred if weights is None else weights * centred * centred
    for order in (SECOND, THIRD, FOURTH):
        out[order] = power.sum(-1)
        power *= centred
    return out


def scaled(moments: Array, factor: Array | float) -> Array:
    """The moments with every weight multiplied by the factor."""
    result = moments * factor
    result[MEAN] = moments[MEAN]
    return result


def merge(a: Array, b: Array) -> Array:
    """The moments of two sets together, to the order that they have."""
    return pooled(np.concatenate([a[:, None], b[:, None]], axis=1))


def pooled(moments: Array) -> Array:
    """Merge along the second axis, in pairs. For a power of two this is the tree in which tasks merge."""
    from mlqmc_hpc.estimator.pairwise import merge_in_pairs  # reading a run file needs no compiler

    work = np.array(moments, order="C")
    merge_in_pairs(work.reshape(*work.shape[:2], -1))
    return work[:, 0].copy()


def sum_in_pairs(parts: Array) -> Array:
    """Add along the first axis, whose length is a power of two, in the tree in which tasks merge."""
    while len(parts) > 1:
        parts = parts[::2] + parts[1::2]
    return parts[0]


def variance(moments: Array, samples: float) -> Array:
    return moments[SECOND] / _divisor(moments[WEIGHT]) * (samples / max(samples - 1, 1))


def skewness(moments: Array) -> Array:
    """NaN where there is no spread."""
    with np.errstate(all="ignore"):
        return moments[THIRD] / moments[SECOND] * np.sqrt(moments[WEIGHT] / moments[SECOND])


def kurtosis(moments: Array) -> Array:
    """NaN where there is no spread."""
    with np.errstate(all="ignore"):
        return moments[FOURTH] / moments[SECOND] * (moments[WEIGHT] / moments[SECOND])


def _divisor(weight: Array) -> Array:
    """Samples that all failed have no weight, and their moments are zero."""
    return np.where(weight > 0, weight, 1)
