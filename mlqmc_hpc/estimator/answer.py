"""The result, from the estimator's state at any moment."""

import math
from dataclasses import replace
from typing import Any

from mlqmc_hpc.estimator.estimator import Estimator
from mlqmc_hpc.estimator.reporting.findings import event_shares, failure_share, head_fits, heads_summary
from mlqmc_hpc.estimator.reporting.intervals import quantity_of
from mlqmc_hpc.estimator.reporting.notes import notes_for
from mlqmc_hpc.estimator.reporting.rows import level_row
from mlqmc_hpc.estimator.reporting.shortfall import missed_spreads, missed_tolerances
from mlqmc_hpc.estimator.reporting.warnings import (
    failure_warnings,
    obstacles,
    quantile_warnings,
    warnings_for,
    weight_warnings,
)
from mlqmc_hpc.estimator.statistics.analysis import Analysis
from mlqmc_hpc.estimator.statistics.hierarchy import prior_hierarchy
from mlqmc_hpc.model import Extras
from mlqmc_hpc.result import Quantity, Result

_UNKNOWN = Quantity(math.nan, math.inf, math.inf, math.inf, (-math.inf, math.inf), math.nan, math.nan, {}, [], [], [])


def answer(estimator: Estimator, status: str | None = None) -> Result:
    """Without a status the run is over, and it is `converged` or `bias-limited`."""
    settings, goal, analysis = estimator.settings, estimator.goal, estimator.analysis()
    result = Result(
        status or "bias-limited",
        dict.fromkeys(goal.reported, _UNKNOWN),
        [],
        list(obstacles(goal, Extras(estimator.model), estimator.too_large)),
        points=settings.points,
        randomizations=settings.randomizations,
        seed=int(settings.seed),
        title=settings.title,
    )
    if analysis is None:
        return result
    quantities = {name: quantity_of(analysis, name, estimator.cost) for name in goal.reported}
    rows = [level_row(estimator, analysis.hierarchy, number) for number in range(analysis.hierarchy.finest + 1)]
    warnings = [*result.warnings, *weight_warnings(analysis), *failure_warnings(analysis), *quantile_warnings(analysis)]
    if not analysis.collapsed:
        random = estimator.model.dimension(0) > 0
        for name, found in quantities.items():
            warnings += warnings_for(name, found, rows, goal, random=random, skips=estimator.skips)
    if status is None:
        missed = missed_tolerances(estimator, analysis, quantities)
        reached = analysis.sound or (bool(settings.fixed_points) and not goal.traits.unreliable)
        status = "converged" if reached and not missed else "bias-limited"
        warnings += missed or missed_spreads(estimator, analysis)
    prior = _prior(estimator)
    fits = head_fits(analysis, prior)
    return replace(
        result,
        status=status,
        quantities=quantities,
        levels=rows,
        warnings=list(dict.fromkeys(warnings)),
        notes=notes_for(analysis),
        failures=failure_share(analysis),
        events=event_shares(analysis),
        heads=heads_summary(analysis, fits),
        head_fits=fits,
        prior={name: quantity_of(prior, name, estimator.cost) for name in goal.reported} if prior else {},
    )


def history_entry(estimator: Estimator) -> dict[str, Any] | None:
    """The estimate as it stands, as JSON data; None before there is one."""
    if (analysis := estimator.analysis()) is None:
        return None
    hierarchy, reported = analysis.hierarchy, estimator.goal.reported.items()
    taken = [(level.number, level.samples) for level in hierarchy.used]
    if hierarchy.used[0].number > hierarchy.corrections[0].number:
        taken += [(number, series.samples) for number, series in estimator.state.skipped.items()]
    errors = analysis.means.rmse.tolist()
    return {
        "work": sum(samples * estimator.cost(number) for number, samples in taken),
        "levels": hierarchy.finest + 1,
        "mean": {name: float(analysis.estimates[output]) for name, output in reported},
        "rmse": {name: errors[output] if errors[output] < math.inf else None for name, output in reported},
    }


def _prior(estimator: Estimator) -> Analysis | None:
    hierarchy = prior_hierarchy(estimator.state, estimator.goal)
    return Analysis(hierarchy, estimator.goal, estimator.state.knots) if hierarchy else None
