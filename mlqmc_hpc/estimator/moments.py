"""Weighted centred moments that merge without losing digits (Chan's and Pébay's updates).

The first axis of a moments array holds Σw, the weighted mean, and Σw (x − mean)^p for p = 2, and then 3 and 4.
"""

import numpy as np

from mlqmc_hpc.model import Array

WEIGHT, MEAN, SECOND, THIRD, FOURTH = range(5)


def moments_of(values: Array, weights: Array | None = None) -> Array:
    """Moments to order 4 along the last axis."""
    out = np.zeros((5, *values.shape[:-1]))
    if values.shape[-1] == 1:
        out[WEIGHT], out[MEAN] = 1.0 if weights is None else weights[..., 0], values[..., 0]
        return out
    out[WEIGHT] = values.shape[-1] if weights is None else weights.sum(-1)
    out[MEAN] = (values if weights is None else weights * values).sum(-1) / out[WEIGHT]
    centred = values - out[MEAN][..., None]
    power = centred * centred if weights is None else weights * centred * centred
    for order in (SECOND, THIRD, FOURTH):
        out[order] = power.sum(-1)
        power *= centred
    return out


def merge(a: Array, b: Array) -> Array:
    """The moments of two sets together, to the order that they have."""
    out = a + b
    share_a, share_b = a[WEIGHT] / out[WEIGHT], b[WEIGHT] / out[WEIGHT]
    gap = b[MEAN] - a[MEAN]
    between = gap * gap * a[WEIGHT] * share_b
    out[MEAN] = a[MEAN] + gap * share_b
    out[SECOND] += between
    if len(out) > THIRD:
        out[THIRD] += gap * (between * (share_a - share_b) + 3 * (share_a * b[SECOND] - share_b * a[SECOND]))
        crossed = share_a * share_a * b[SECOND] + share_b * share_b * a[SECOND]
        out[FOURTH] += gap * gap * (between * (1 - 3 * share_a * share_b) + 6 * crossed)
        out[FOURTH] += 4 * gap * (share_a * b[THIRD] - share_b * a[THIRD])
    return out


def pooled(moments: Array) -> Array:
    """Merge along the second axis, in pairs. For a power of two this is the tree in which tasks merge."""
    while (count := moments.shape[1]) > 1:
        pairs = merge(moments[:, 0 : count - 1 : 2], moments[:, 1::2])
        moments = np.concatenate([pairs, moments[:, -1:]], axis=1) if count % 2 else pairs
    return moments[:, 0]


def variance(moments: Array, samples: int) -> Array:
    return moments[SECOND] / moments[WEIGHT] * (samples / max(samples - 1, 1))


def kurtosis(moments: Array) -> Array:
    """NaN where there is no spread."""
    with np.errstate(all="ignore"):
        return moments[FOURTH] / moments[SECOND] * (moments[WEIGHT] / moments[SECOND])
