"""A level's row in the result."""

from dataclasses import replace

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.estimator import Estimator
from mlqmc_hpc.estimator.moments import MEAN, kurtosis
from mlqmc_hpc.estimator.rates import ROUND_OFF
from mlqmc_hpc.estimator.statistics.hierarchy import Hierarchy
from mlqmc_hpc.estimator.statistics.levels import Level
from mlqmc_hpc.estimator.statistics.terms import divided
from mlqmc_hpc.estimator.sums import COARSE, CORRECTION, FINE
from mlqmc_hpc.model import Extras
from mlqmc_hpc.result import LevelResult


def level_row(estimator: Estimator, hierarchy: Hierarchy, number: int) -> LevelResult:
    goal, state = estimator.goal, estimator.state
    used = {level.number: level for level in hierarchy.used}
    level = used.get(number) or next((level for level in hierarchy.corrections if level.number == number), None)
    cells, names = Extras(estimator.model).cells(number), goal.traits.level_names
    series = [part for (owner, _), part in state.series.items() if owner == number]
    series += [state.skipped[number]] if number in state.skipped else []

    def named(values: Array) -> dict[str, float]:
        return {name: float(values[output]) for name, output in goal.reported.items()}

    zero, unknown = named(np.zeros(len(goal.outputs))), named(np.full(len(goal.outputs), np.nan))
    row = LevelResult(
        level=number,
        cells=None if cells is None else [int(count) for count in cells],
        samples=0,
        seconds=sum(part.sums.seconds for part in series),
        cost=estimator.cost(number),
        tilted=False,
        mean=zero,
        standard_error=zero,
        variance=zero,
        kurtosis=unknown,
        fine_mean=unknown,
        fine_variance=unknown,
        consistency=zero,
        skipped=number not in used,
        name=names[number] if number < len(names) else None,
    )
    if level is None:
        return row
    earlier = state.skipped.get(number)
    row = replace(
        row,
        samples=level.samples + (earlier.samples if earlier and earlier is not level.plain else 0),
        tilted=level.tilted,
        variance=named(level.variance()),
        kurtosis=named(kurtosis(level.moments[:, CORRECTION])),
        fine_mean=named(level.moments[MEAN, FINE]),
        fine_variance=named(level.variance(FINE)),
        effective_samples=None if goal.log_weight is None else float(level.effective.min()),
    )
    if number not in used:
        return row
    consistency = named(_consistency(used[number - 1], level)) if number - 1 in used else zero
    return replace(row, mean=named(level.mean.value), standard_error=named(level.mean.error), consistency=consistency)


def _consistency(below: Level, level: Level) -> Array:
    """Both sides should have one variance. The larger is taken, as few samples of a skewed quantity understate it."""
    variance = np.maximum(below.variance(FINE), level.variance(COARSE))
    fine, coarse = below.moments[MEAN, FINE], level.moments[MEAN, COARSE]
    samples = np.maximum([below.effective[0], level.effective[1]], 1)
    error = np.sqrt(variance * np.sum(1 / samples)) + ROUND_OFF * np.abs(fine)
    return divided(np.abs(fine - coarse), error, 0)
