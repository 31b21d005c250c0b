"""What a result says beside its quantities: the shares of events and failures, and the fit to measured heads."""

import math

import numpy as np

from mlqmc_hpc.estimator.reporting.intervals import mean_interval, student
from mlqmc_hpc.estimator.statistics.analysis import Analysis
from mlqmc_hpc.estimator.statistics.hierarchy import FEW_EVENTS, UNSEEN_EVENTS
from mlqmc_hpc.estimator.statistics.terms import Term, ratio_of_sums, stacked
from mlqmc_hpc.result import HeadFit, Heads, Share


def event_shares(analysis: Analysis) -> dict[str, Share]:
    outputs = {name: analysis.goal.settings.quantities.index(name) for name in analysis.goal.traits.events}
    return {
        name: Share(
            float(analysis.estimates[output]), mean_interval(analysis, output), analysis.goal.traits.events[name]
        )
        for name, output in outputs.items()
    }


def failure_share(analysis: Analysis) -> Share | None:
    """The share of the samples that fail on the finest level: a telescoping sum, like any mean."""
    used = analysis.hierarchy.used
    if not analysis.goal.omits and all(level.plain.sums.failures is None for level in used):
        return None
    terms = []
    for level in used:
        fine, coarse = level.plain.sums.failure_counts()[..., None]
        term = ratio_of_sums(fine - coarse, np.full_like(fine, level.plain.points)).term()
        events = np.abs(fine - coarse).sum()
        terms.append(term.at_least((events * (events < FEW_EVENTS) + UNSEEN_EVENTS) / level.plain.samples**2))
    total: Term = stacked(terms).total()
    share, width = float(np.clip(total.value[0], 0, 1)), student(analysis.goal) * float(total.error[0])
    return Share(share, (max(share - width, 0.0), min(share + width, 1.0)))


def head_fits(analysis: Analysis, prior: Analysis | None) -> list[HeadFit]:
    def mean_and_std(source: Analysis | None, output: int) -> tuple[float, float]:
        if source is None:
            return math.nan, math.nan
        return float(source.estimates[output]), math.sqrt(source.hierarchy.variance[output])

    fits = []
    for head in analysis.goal.traits.heads:
        output = analysis.goal.settings.quantities.index(head.quantity)
        simulated = (*mean_and_std(analysis, output), *mean_and_std(prior, output))
        fits.append(HeadFit(head.label, float(head.value), float(head.error), *simulated))
    return fits


def heads_summary(analysis: Analysis, fits: list[HeadFit]) -> Heads | None:
    if not fits:
        return None
    misfit = np.mean([((fit.mean - fit.measured) ** 2 + fit.std**2) / fit.error**2 for fit in fits])
    return Heads(len(fits), round(analysis.hierarchy.used[0].effective[0]), float(misfit))
