"""Means, variances, cost, kurtosis and consistency against the level, for each point set."""

from collections.abc import Sequence

from mlqmc_hpc.cases import Case
from mlqmc_hpc.constants import POINT_SETS
from mlqmc_hpc.estimator.state import Series
from mlqmc_hpc.result import Result
from mlqmc_hpc.studies.fixed import fixed_run
from mlqmc_hpc.studies.session import Row, Session, Study


def levels_study(session: Session, case: Case) -> list[Row]:
    """`estimator_variance` is the variance of the level's estimate times its samples: `variance`, for Monte Carlo."""
    study = Study(session, "levels", case)
    points = study.points(study.levels(5, 1 << 15), first=1024, least=2)
    runs = []
    for point_set in POINT_SETS:
        session.say(f"levels: {point_set}, on levels 0 to {len(points) - 1}")
        runs.append(fixed_run(study, point_set, points, case.options["randomizations"]))
    return [
        {
            "title": name,
            "rows": [row for result, series in runs for row in _rows(result, series, name)],
            "summary": [{"points": result.points} | fitted_rates(result, name) for result, _ in runs],
        }
        for name in study.quantities
    ]


def _rows(result: Result, series: Sequence[Series], name: str) -> list[Row]:
    column = list(result.quantities).index(name)
    return [
        {"points": result.points, "level": level.level, "samples": level.samples}
        | {
            key: getattr(level, key)[name]
            for key in ("mean", "standard_error", "variance", "fine_mean", "fine_variance")
        }
        | {
            "estimator_variance": own.points * float(own.estimates[:, column].var(ddof=1)),
            "kurtosis": level.kurtosis[name],
            "consistency": level.consistency[name] if level.level else None,
            "cost": level.cost,
            "seconds_per_sample": level.seconds / level.samples,
        }
        for level, own in zip(result.levels, series, strict=True)
    ]


def fitted_rates(result: Result, name: str) -> Row:
    row: Row = {}
    for key, rate in result.quantities[name].rates.items():
        row |= {key: rate and rate.value, f"{key}_error": rate and rate.error}
    return row
