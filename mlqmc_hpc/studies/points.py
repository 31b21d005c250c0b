"""The variance of each level's estimator against its points, with intervals from independent sets of randomizations."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.cases import Case
from mlqmc_hpc.constants import POINT_SETS
from mlqmc_hpc.points import make_points
from mlqmc_hpc.studies.fixed import fixed_run
from mlqmc_hpc.studies.session import Row, Session, Study

SETS, RANDOMIZATIONS = 10, 24
_PICTURED = 256


def points_study(session: Session, case: Case) -> list[Row]:
    """`variance` is that of the mean of 24 randomizations of `n` points. It falls as n^−rate; intervals are 95%."""
    study = Study(session, "points", case)
    points = study.points(study.levels(3, 1 << 13), first=512, least=8)
    panels: list[Row] = [{"title": name, "rows": [], "summary": []} for name in study.quantities]
    for point_set in POINT_SETS:
        session.say(f"points: {point_set}, {SETS} sets of {RANDOMIZATIONS} randomizations")
        result, levels = fixed_run(study, point_set, points, SETS * RANDOMIZATIONS)
        for panel in panels:
            column = list(result.quantities).index(panel["title"])
            for level, series in enumerate(levels):
                rows, rate = convergence(np.array(series.stops), series.history[..., column])
                label = {"points": point_set, "level": level}
                panel["rows"] += [label | row for row in rows]
                panel["summary"].append(label | rate)
    return panels


def convergence(counts: Array, estimates: Array) -> tuple[list[Row], Row]:
    """From estimates [count, randomization]. The rate leaves out n = 1, where every point set is Monte Carlo."""
    variances = estimates.reshape(len(counts), SETS, -1).var(axis=2, ddof=1).T / (estimates.shape[1] // SETS)
    with np.errstate(all="ignore"):  # a variance of zero has no logarithm, and then no interval or rate
        _, lows, highs = np.exp(_jackknife(np.log, variances))
        x = np.log(counts[1:]) - np.log(counts[1:]).mean()
        rate = _jackknife(lambda mean: -(x @ np.log(mean[1:])) / (x @ x), variances)
    rows = zip(counts.tolist(), variances.mean(axis=0).tolist(), lows.tolist(), highs.tolist(), strict=True)
    table = [dict(zip(("n", "variance", "low", "high"), row, strict=True)) for row in rows]
    return table, dict(zip(("rate", "low", "high"), rate.tolist(), strict=True))


def _jackknife(statistic: Callable[[Array], Array], sets: Array) -> Array:
    """The statistic of the mean over the sets, and the ends of its interval.

    Averaging each set's own statistic would be biased, because 24 values usually understate a heavy-tailed variance.
    """
    whole = statistic(sets.mean(axis=0))
    without = np.array([statistic(np.delete(sets, one, axis=0).mean(axis=0)) for one in range(len(sets))])
    width = stdtrit(len(sets) - 1, 0.975) * np.sqrt((len(sets) - 1) * without.var(axis=0))
    return np.array([whole, whole - width, whole + width])


def point_sets(seed: int = 0, vector: tuple[int, ...] | None = None) -> dict[str, list[list[float]]]:
    """The first two coordinates of one randomization of each."""
    sets = {name: make_points(name, seed, vector if name == "lattice" else None) for name in POINT_SETS}
    return {name: own.uniforms(0, 0, range(1), range(_PICTURED), 2).round(5).tolist() for name, own in sets.items()}
