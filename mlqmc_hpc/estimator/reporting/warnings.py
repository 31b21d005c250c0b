"""Signs that a result deserves doubt or that the hierarchy wastes time, each with what to do."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from mlqmc_hpc.estimator.goal import Goal
from mlqmc_hpc.estimator.planning.tails import in_doubt
from mlqmc_hpc.estimator.rates import ROUND_OFF
from mlqmc_hpc.estimator.statistics.analysis import Analysis
from mlqmc_hpc.estimator.statistics.levels import Level, weight_doubt
from mlqmc_hpc.estimator.statistics.weights import TRUSTED
from mlqmc_hpc.model import Extras
from mlqmc_hpc.result import LevelResult, Quantity

INCONSISTENT = 4.5  # standard errors
FEW_BEYOND = 10  # samples
EARLY_COLLAPSE = 1000  # samples for each effective one
ONE_WEIGHT_DECIDES = 0.75
FAILED_DISTANCE = 2.0  # standard deviations from the mean: it is the extreme samples that fail


def warnings_for(
    name: str, quantity: Quantity, rows: Sequence[LevelResult], goal: Goal, *, random: bool, skips: bool
) -> Iterator[str]:
    """`random` says whether the model takes any normals, and `skips` whether the run may skip coarse levels."""
    levels, binary = [level for level in rows if not level.skipped], goal.binary[goal.reported[name]]
    if random and not binary and not any(level.fine_variance[name] for level in levels):
        yield (
            f"{name}: all samples on each level were equal, so the sampling error shows as zero. If the quantity "
            "is random, its rare values have not been seen: reformulate it, or take many samples with fixed_points."
        )
    real = [level for level in levels if math.sqrt(level.variance[name]) > ROUND_OFF * abs(quantity.mean)]
    if not binary:
        yield from _kurtosis_warnings(name, quantity, real)
    for level in levels:
        if level.consistency[name] > INCONSISTENT and (level.effective_samples or math.inf) > 10:
            yield (
                f"{name}: the consistency check fails on level {level.level}: its coarse values and the fine values of "
                f"level {level.level - 1} differ by {level.consistency[name]:.1f} standard errors, which biases the "
                "result. Make the model draw both from the same distribution."
            )
    if not goal.traits.stand_ins and not binary:
        yield from _hierarchy_warnings(name, quantity, levels, real, skips)


def _kurtosis_warnings(name: str, quantity: Quantity, levels: Sequence[LevelResult]) -> Iterator[str]:
    """A doubtful variance matters where such levels carry most of the error."""
    heavy = [level for level in levels if in_doubt(level.kurtosis[name], level.samples) and not level.tilted]
    error = math.hypot(*(level.standard_error[name] for level in heavy))
    if error > max(0.7 * quantity.standard_error, 0.5 * min(quantity.rmse, quantity.tolerance)):
        worst = max(heavy, key=lambda level: level.standard_error[name])
        yield (
            f"{name}: the kurtosis on level {worst.level} is {worst.kurtosis[name]:.0f}, so a few samples decide its "
            "variance and the error bar is itself uncertain. Go on to a smaller eps, or repeat with another seed."
        )


def _hierarchy_warnings(
    name: str, quantity: Quantity, levels: Sequence[LevelResult], real: Sequence[LevelResult], skips: bool
) -> Iterator[str]:
    last = levels[-1]
    if len(levels) >= 3 and last in real and last.variance[name] > 0.9 * levels[-2].variance[name]:
        beta = quantity.rates["beta"]
        if (beta is None or beta.value < 0.5) and last.variance[name] > 0.1 * last.fine_variance[name]:
            yield (
                f"{name}: the variance of the corrections does not fall with the level. Check that fine and coarse "
                "values use the same normals, that the quantity has a limit, and that the grids resolve the field."
            )
    if not skips and len(levels) >= 2 and levels[1] in real:
        first, second = levels[:2]
        both = math.sqrt(first.variance[name] * first.cost) + math.sqrt(second.variance[name] * second.cost)
        if both > 1.1 * math.sqrt(second.fine_variance[name] * second.cost):
            yield (
                f"{name}: level {first.level} is too coarse to help: starting on level {second.level} would cost less. "
                "Make the coarsest grid finer (double `cells`)."
            )


def quantile_warnings(analysis: Analysis) -> Iterator[str]:
    for name, distribution in analysis.distributions.items():
        for share, beyond in zip(distribution.shares, distribution.samples_beyond(), strict=True):
            if beyond < FEW_BEYOND:
                yield (
                    f"{name}: too few samples lie beyond the {100 * share:.10g}% quantile (about {beyond:.2g}), so "
                    "go by its interval alone. Lower estimator.probability_eps, or ask for a less extreme one."
                )


def weight_alerts(analysis: Analysis) -> Iterator[str]:
    """For a run that is still going. They come only once the trouble is plain."""
    for level, _ in analysis.shortfalls:
        if level.samples > EARLY_COLLAPSE * (level.effective.min() + 1):
            trouble, remedy = _few_effective(level)
            yield f"{trouble} Unless that mends, the run can give no interval. {remedy}"


def weight_warnings(analysis: Analysis) -> Iterator[str]:
    for level, share in analysis.shortfalls:
        if level.samples > 4 * level.effective.min():  # else the run has only just begun
            trouble, remedy = _few_effective(level)
            verdict = "no interval can be given" if share < TRUSTED else "the intervals are rough"
            yield f"{trouble} Only {level.effective.min():.0f} of {level.samples:,} count, so {verdict}. {remedy}"
    first = analysis.hierarchy.used[0]
    if not analysis.shortfalls and weight_doubt(first.plain) > ONE_WEIGHT_DECIDES:
        yield (
            f"One sample on level {first.number} has a far larger weight than the rest, so the samples may miss a part "
            "of the posterior, and the error bars are themselves uncertain. Go on to a smaller eps, or repeat with "
            "another seed."
        )


def failure_warnings(analysis: Analysis) -> Iterator[str]:
    """Where a failure takes both values of a sample with it, each level leaves out other samples than the next."""
    used = analysis.hierarchy.used
    one_sided = any(np.ptp(each.plain.sums.failure_counts(), axis=0).any() for each in used[1:])
    if one_sided or analysis.goal.traits.fails_by_side:
        return
    unseen = 0.0  # the share of the samples by which the levels may differ unnoticed
    for pair in pairwise(used):
        failures, samples = np.transpose(
            [(each.plain.sums.failure_counts()[0].sum(), each.plain.samples) for each in pair]
        )
        if failures[1]:
            unseen += np.ptp(failures / samples) + np.sqrt(failures.sum() / samples.sum() * np.sum(1 / samples))
    for name, output in analysis.goal.reported.items():
        bias = FAILED_DISTANCE * unseen * math.sqrt(analysis.hierarchy.variance[output])
        if bias > analysis.means.rmse[output] / 2:
            yield (
                f"{name}: each failure took a sample's fine and its coarse value. If one alone was at fault, the mean "
                f"may be off by about {bias:.1g}, which the interval does not cover. Where the model can tell, let it "
                "return NaN for the value that fails, and the other as it is."
            )


def _few_effective(level: Level) -> tuple[str, str]:
    """What is wrong, and what to do."""
    if level.plain.sums.failure_counts().sum(axis=1).max() > level.samples / 2:
        return f"Most samples fail on level {level.number}.", 'With on_failure = "stop", the run names one of them.'
    return (
        f"The weights have collapsed on level {level.number}: a few samples carry nearly all of them.",
        "The measurements are too many or too precise for these samples, or at odds with the prior. Check their "
        "values and their errors, which should include the model's own.",
    )


def obstacles(goal: Goal, extras: Extras, too_large: int | None) -> Iterator[str]:
    """Why the run can give no interval, however long it goes. `too_large` is a level that did not fit in memory."""
    if goal.traits.unreliable:
        yield goal.traits.unreliable
    needed = goal.resolving_level
    if needed <= goal.top and (too_large is None or too_large > needed):
        return
    key = "fixed_points" if goal.settings.fixed_points else "estimator.max_level"
    remedy = f"Raise {key} to level {needed}." if too_large is None else memory_remedy(extras, too_large)
    if goal.traits.stand_ins:
        problem = f"The levels below {needed} only stand in for the model"
    else:
        problem = f"The grids below level {needed} are too coarse for the field or the wells"
        remedy += " A smaller domain, or a longer correlation length, needs fewer levels."
    yield f"{problem}, and the run cannot reach that level. Its bias is unknown, so it gives no interval. {remedy}"


def memory_remedy(extras: Extras, level: int) -> str:
    return (
        f"Level {level} would need {extras.memory(level) / 1e9:.3g} GB on each rank, which is more than there is: use "
        "fewer ranks on each node, set solver.ranks_per_sample, or raise estimator.memory_limit."
    )
