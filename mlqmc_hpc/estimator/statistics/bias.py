"""The bias left after the finest level: the sum of the corrections that were not sampled."""

from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.statistics.terms import Term, divided

FASTEST, UNPROVEN, AFTER_TURN, SLOWEST = 0.25, 2**-0.5, 0.8, 0.95  # ratios of one correction to the one before
SIGNIFICANT = 3.0  # standard errors
SHORT_MARGIN = 1.5


@dataclass(frozen=True)
class Bias:
    total: Array
    signal: Array  # the part that only a finer level removes; more samples on the finest level remove the rest
    cautious: Array  # for a run that ends short of its tolerance, where the bias decides the interval

    def at_least(self, known: Array | float) -> "Bias":
        return Bias(*(np.maximum(part, known) for part in (self.total, self.signal, self.cautious)))


def constant_bias(value: float, columns: int) -> Bias:
    values = np.full(columns, value)
    return Bias(values, values, values)


def guarded_bias(levels: Term, least_ratio: float = 0.0, unproven: Array | float = UNPROVEN) -> Bias:
    """size · ρ / (1 − ρ), from the levels' terms [level, column], of which the first is no correction.

    The size is the last correction with its error, or what an earlier one predicts if that is more, as it is near a
    change of sign.
    """
    if len(levels.value) < 2:
        return constant_bias(np.inf, levels.value.shape[1])
    means, errors = levels.value[1:][-3:], levels.error[1:][-3:]
    sizes = np.abs(means)
    seen = _decay(means, errors, unproven)
    decay = np.clip(seen, min(least_ratio, SLOWEST), SLOWEST)
    steps = np.arange(len(means))[::-1, None]
    predicted = np.maximum(sizes - 2 * errors, 0) * np.minimum(decay, UNPROVEN) ** steps
    clear = sizes > SIGNIFICANT * errors
    size = np.maximum(np.hypot(sizes[-1], errors[-1]), predicted.max(axis=0))
    clear_size = np.maximum(sizes[-1] * clear[-1], (predicted * clear).max(axis=0))
    total, signal = _tail(decay) * size, _tail(decay) * clear_size
    cautious = total + (SHORT_MARGIN - 1) * signal
    if len(means) > 1:
        slowest = np.minimum(divided(sizes[-1] + errors[-1], sizes[-2] - errors[-2]), SLOWEST)
        cautious = np.maximum(cautious, clear[-1] * clear[-2] * SHORT_MARGIN * _tail(slowest) * size)
    return Bias(total, signal, np.where(clear[-1] & (seen >= SLOWEST), np.inf, cautious))


def _tail(decay: Array) -> Array:
    return decay / (1 - decay)


def _decay(means: Array, errors: Array, unproven: Array | float) -> Array:
    """ρ is the unproven ratio, unless the corrections show a faster or a slower decay beyond their errors."""
    decay = np.full(means.shape[1], unproven)
    if len(means) < 2:
        return decay
    low, high = np.maximum(np.abs(means) - errors, 0), np.abs(means) + errors
    # The ratio of each correction to the one before lies between these.
    least, most = divided(low[1:], high[:-1], 0), divided(high[1:], low[:-1], np.inf)
    slowing = np.zeros_like(decay)
    if len(means) == 3:
        proven = np.maximum(np.sqrt(divided(high[2], low[0])), least[1])
        turns = (means > 2 * errors).any(axis=0) & (means < -2 * errors).any(axis=0)
        # Corrections that fall ever faster, and faster than any scheme's order, are on their way through zero.
        plunges = (high[2] > 0) & (most[1] < np.minimum(least[0] / 3, FASTEST / 2))
        decay = np.where(turns | plunges, decay, np.clip(proven, FASTEST, decay))
        slowing = np.where(turns, 0, np.maximum(least[1] - most[0], 0))
    decay = np.maximum(decay, np.minimum(least[-1] + slowing, UNPROVEN))
    surely = divided(low[-1] - errors[-1], high[-2] + errors[-2], 0)
    # Just after a change of sign the corrections grow for a level or two, whatever their rate.
    slowest = np.where(means[-1] * means[-2] < 0, AFTER_TURN, SLOWEST)
    return np.where(surely + slowing > UNPROVEN, np.minimum(least[-1] + slowing, slowest), decay)


def paper_bias(levels: Term) -> Bias:
    """|E[Y_L]| / (2^α − 1) with α = 2."""
    if len(levels.value) < 2:
        return constant_bias(np.inf, levels.value.shape[1])
    size = np.abs(levels.value[-1]) / 3
    return Bias(size, size, size)
