"""The statistics of each level, from its sums."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.blocks import CORRECTION, ESTIMATE, Stream
from mlqmc_hpc.estimator.moments import kurtosis, merge, pooled, variance
from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.estimator.state import Series, State

QMC_RATE = 1.4  # the variance of a QMC estimate typically falls as points^−1.4 on these problems
HEAVY_KURTOSIS = 8
FEW_SAMPLES = 500  # fewer samples of a heavy-tailed correction usually understate its variance


@dataclass(frozen=True)
class Level:
    """Arrays are per quantity."""

    points: int  # per randomization, in the stream that grows
    samples: int
    tilted: bool
    mean: Array  # the estimate of E[Y_l]
    noise: Array  # the variance of that estimate
    moments: Array  # [5, column, quantity], over all the samples

    def variance(self, column: int = CORRECTION) -> Array:
        return variance(self.moments[:, column], self.samples)


def summarise(state: State, settings: Settings) -> list[Level]:
    """The levels from 0 up to the first that has no samples, or to the finest that the settings allow."""
    levels: list[Level] = []
    while (len(levels), Stream.PLAIN) in state.series:
        level = _level(state, len(levels), settings)
        if settings.algorithm != "paper" and len(levels) >= 2 and level.samples < FEW_SAMPLES:
            level = _floored(level, levels[-1].variance(), levels[-2].variance())
        levels.append(level)
    return levels[: settings.top + 1]


def _level(state: State, number: int, settings: Settings) -> Level:
    parts, precisions = [state.series[number, Stream.PLAIN]], [np.ones(len(settings.quantities))]
    if (tilt := state.tilts.get(number)) and (tilted := state.series.get((number, Stream.TILTED))):
        # The samples from before the tilt still count. Their share comes from the pilot, so it adds no bias.
        precisions.append(tilt.gain * (tilted.points / parts[0].points) ** (1 if settings.independent else QMC_RATE))
        parts.append(tilted)
    shares = np.array(precisions) / np.sum(precisions, axis=0)
    moments = [pooled(part.sums.moments) for part in parts]
    noises = [_noise(part, whole, settings, part is not parts[0]) for part, whole in zip(parts, moments, strict=True)]
    return Level(
        points=parts[-1].points,
        samples=sum(part.samples for part in parts),
        tilted=len(parts) > 1,
        mean=(shares * [part.estimates.mean(axis=0) for part in parts]).sum(axis=0),
        noise=(shares**2 * noises).sum(axis=0),
        moments=reduce(merge, moments),
    )


def _noise(series: Series, moments: Array, settings: Settings, tilted: bool) -> Array:
    """A run stops when this estimate is low, so it is guarded against being low by luck."""
    random = variance(moments[:, ESTIMATE], series.samples) / series.points
    spread = random if settings.independent else series.estimates.var(axis=0, ddof=1)
    if settings.algorithm != "paper":
        if not settings.independent and len(series.history) > 1:
            spread = np.maximum(spread, series.history[-2].var(axis=0, ddof=1) / 3)
        # The relative standard error of a variance, as far as it comes from the tails.
        found = kurtosis(moments[:, ESTIMATE])
        doubt = np.sqrt(np.fmax(found - 3, 0) / series.samples)
        if not tilted:
            # QMC removes the variance of the bulk but not of the far tail, whose share grows by as much.
            far = np.sqrt(np.fmax(found - HEAVY_KURTOSIS, 0) / series.samples)
            doubt = np.maximum(doubt, np.minimum((ratio(random, spread) - 1) * far, 0.5))
        spread = spread * (1 + 2 * doubt)
    return spread / len(series.estimates)


def _floored(level: Level, before: Array, two_before: Array) -> Level:
    """Hold the variance to at least half of what the two coarser levels predict."""
    decay = np.clip(ratio(before, two_before), 1 / 16, 1)
    floor, seen = before * decay / 2, level.variance()
    return replace(
        level, noise=np.where(seen > 0, level.noise * np.maximum(ratio(floor, seen), 1), floor / level.samples)
    )


def ratio(top: Array, bottom: Array, otherwise: float = 1.0) -> Array:
    """top / bottom, or `otherwise` where the bottom is not positive."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)
