"""The bias left after the finest level: the sum of the corrections that were not sampled."""

from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.levels import ratio

FASTEST, UNPROVEN, GROWING = 0.25, 2**-0.5, 0.8  # ratios of one correction to the one before
SIGNIFICANT = 3.0  # standard errors


@dataclass(frozen=True)
class Bias:
    total: Array
    signal: Array  # the part that only a finer level removes; more samples on the finest level remove the rest


def no_bias(columns: int) -> Bias:
    return Bias(np.zeros(columns), np.zeros(columns))


def guarded_bias(means: Array, errors: Array) -> Bias:
    """size · ρ / (1 − ρ), from the levels' means and standard errors [level, column].

    ρ is 2^−½ until three corrections of one sign prove a faster decay beyond their noise. The size is the last
    correction with its noise, or what an earlier one predicts if that is more, as it is near a change of sign.
    """
    if len(means) < 2:
        unknown = np.full(means.shape[1], np.inf)
        return Bias(unknown, unknown)
    means, errors = means[1:][-3:], errors[1:][-3:]
    sizes = np.abs(means)
    decay = _decay(means, errors)
    steps = np.arange(len(means))[::-1, None]
    predicted = (np.maximum(sizes - 2 * errors, 0) * decay**steps).max(axis=0)
    significant = np.where(sizes > SIGNIFICANT * errors, np.maximum(sizes - 2 * errors, 0) * decay**steps, 0).max(
        axis=0
    )
    last = np.where(sizes[-1] > SIGNIFICANT * errors[-1], sizes[-1], 0)
    tail = decay / (1 - decay)
    return Bias(tail * np.maximum(np.hypot(sizes[-1], errors[-1]), predicted), tail * np.maximum(last, significant))


def _decay(means: Array, errors: Array) -> Array:
    low, high = np.abs(means) - errors, np.abs(means) + errors
    decay = np.full(means.shape[1], UNPROVEN)
    if len(means) == 3:
        proven = np.maximum(np.sqrt(ratio(high[2], low[0])), ratio(low[2], high[1]))
        turns = (means > 2 * errors).any(axis=0) & (means < -2 * errors).any(axis=0)
        decay = np.where(turns, decay, np.clip(proven, FASTEST, UNPROVEN))
    if len(means) >= 2:
        decay = np.where(low[-1] - errors[-1] > GROWING * (high[-2] + errors[-2]), GROWING, decay)
    return decay


def paper_bias(means: Array) -> Bias:
    """|E[Y_L]| / (2^α − 1) with α = 2."""
    size = np.abs(means[-1]) / 3 if len(means) > 1 else np.full(means.shape[1], np.inf)
    return Bias(size, size)
