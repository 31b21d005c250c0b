"""All the levels together, each with its variance held up to what the others and the model lead one to expect."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.blocks import Stream, Tilt
from mlqmc_hpc.estimator.goal import Goal
from mlqmc_hpc.estimator.moments import MEAN, kurtosis
from mlqmc_hpc.estimator.state import Series, State
from mlqmc_hpc.estimator.statistics.levels import HEAVY_KURTOSIS, Level, level_of
from mlqmc_hpc.estimator.statistics.terms import Term, divided, stacked
from mlqmc_hpc.estimator.sums import CORRECTION, FINE

FEW_SAMPLES = 500  # fewer samples of a heavy-tailed correction usually understate its variance
FEW_EVENTS = 20
UNSEEN_EVENTS = 2
LevelMaker = Callable[[int, Series, Series | None, Tilt | None], Level]  # `level_of` for one goal


@dataclass(frozen=True)
class Hierarchy:
    """`used` adds up to the estimate. `corrections` tells of the bias, and has the skipped levels' corrections too."""

    used: list[Level]
    corrections: list[Level]

    @property
    def finest(self) -> int:
        return self.used[-1].number

    @cached_property
    def means(self) -> Term:
        return stacked([level.mean for level in self.used])

    @cached_property
    def spreads(self) -> Term:
        return stacked([level.spread for level in self.used])

    @cached_property
    def variance(self) -> Array:
        """Of each output itself. Sampling error can take the telescoped one below zero."""
        telescoped = self.spreads.value.sum(axis=0)
        return np.where(telescoped > 0, telescoped, self.used[-1].variance(FINE))


def hierarchy_of(state: State, goal: Goal, level: LevelMaker) -> Hierarchy | None:
    """The levels up to the first that has no samples, or to the finest that the goal allows."""
    skipped = [level(number, series, None, None) for number, series in sorted(state.skipped.items())]
    sampled = []
    for number in range(state.first, goal.top + 1):
        if plain := state.series.get((number, Stream.PLAIN)):
            tilted = state.series.get((number, Stream.TILTED))
            sampled.append(level(number, plain, tilted, state.tilts.get(number)))
        elif number not in state.skipped:
            break
    corrections = skipped + [each for each in sampled if each.number not in state.skipped]
    if not corrections:
        return None
    if not goal.guarded and not skipped:
        return Hierarchy(corrections, corrections)
    corrections = _held_up(corrections, goal)
    used = corrections
    if skipped and sampled and sampled[0].number == state.first:
        used = _held_up(sampled[:1], goal) + corrections[len(skipped) :]
    return Hierarchy(_with_rare_differences(used, goal), corrections)


def prior_hierarchy(state: State, goal: Goal) -> Hierarchy | None:
    """The same levels from the unweighted samples, once all of them have some."""
    numbers = [number for number, stream in sorted(state.series) if stream == Stream.PLAIN and number <= goal.top]
    if not numbers or any((number, Stream.PRIOR) not in state.series for number in numbers):
        return None
    levels = _held_up([level_of(n, state.series[n, Stream.PRIOR], None, None, goal) for n in numbers], goal)
    return Hierarchy(levels, levels)


def rare_difference(goal: Goal, number: int) -> float:
    """By how many standard deviations a sample that has not been seen yet may move this level's correction."""
    declared = goal.traits.rare_difference if number == goal.traits.finest_level else 0.0
    return max(declared, 1.0) if goal.omits else declared  # a sample may fail on the fine level alone


def _held_up(levels: list[Level], goal: Goal) -> list[Level]:
    own_variance = levels[0].variance(FINE)
    result = [_first(levels[0], goal)]
    for level in levels[1:]:
        mean = level.mean
        if not goal.traits.stand_ins:
            if len(result) == 1:
                mean = _with_unseen_events(mean, level.mean_square(), level.samples, goal)
            elif level.samples < FEW_SAMPLES:
                level = _near_prediction(level, result[-1], result[-2])
                mean = level.mean
        # A sample moves the variance by about 2 (Q − E[Q]) Y_l. That product's tail is seldom seen in few samples.
        spread = level.spread.at_least(2 * np.minimum(own_variance, level.variance(FINE)) * mean.variance)
        result.append(replace(level, mean=mean, spread=spread))
    return result


def _first(level: Level, goal: Goal) -> Level:
    share = level.moments[MEAN, CORRECTION]
    mean = _with_unseen_events(level.mean, np.minimum(share, 1 - share), max(level.effective[0], 1), goal)
    if level.tilted:
        return replace(level, mean=mean)
    # The far tail decides a variance, and QMC does not even it out.
    tail = np.fmax(kurtosis(level.moments[:, FINE]) - HEAVY_KURTOSIS, 0) * level.variance(FINE) ** 2
    return replace(level, mean=mean, spread=level.spread.at_least(tail / max(level.effective[0], 1)))


def _with_unseen_events(mean: Term, rate: Array, samples: float, goal: Goal) -> Term:
    """For outputs that are 0 or 1, of which few samples or none have shown the rarer value."""
    events = rate * samples
    return mean.at_least(goal.binary * (events * (events < FEW_EVENTS) + UNSEEN_EVENTS) / samples**2)


def _near_prediction(level: Level, before: Level, two_before: Level) -> Level:
    """Hold the variance to at least half of what the two coarser levels predict."""
    last, earlier = (np.maximum(each.variance(), each.least_variance) for each in (before, two_before))
    floor, seen = last * np.clip(divided(last, earlier), 1 / 16, 1) / 2, level.variance()
    mean = level.mean.at_least(np.where(seen > 0, level.mean.variance * divided(floor, seen), floor / level.samples))
    return replace(level, mean=mean, least_variance=floor)


def _with_rare_differences(levels: list[Level], goal: Goal) -> list[Level]:
    own_variance = levels[0].variance(FINE)
    result = levels[:1]
    for level in levels[1:]:
        unseen = (rare_difference(goal, level.number) / level.samples) ** 2
        mean, spread = level.mean.at_least(unseen * own_variance), level.spread.at_least(4 * unseen * own_variance**2)
        result.append(replace(level, mean=mean, spread=spread))
    return result
