"""The two kinds of level side by side: k at the cell centres, as in the paper, and face averages."""

import math

from mlqmc_hpc.cases import Case
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.result import Result
from mlqmc_hpc.studies.fixed import fixed_run
from mlqmc_hpc.studies.levels import fitted_rates
from mlqmc_hpc.studies.session import Row, Session, Study

COUPLINGS = ("centres", "faces")


def coupling_study(session: Session, case: Case) -> list[Row]:
    """Both have the same field, grids and numbers of samples.

    `value` is the level's expected value: the sum of the means up to it. `work` is (Σ √(variance · cost))² over the
    corrections, to which their cost in a Monte Carlo run is proportional. `gain` is that of the centres over its own.
    """
    if case.grid is None:
        raise InputError(f"{case.source}: the kinds of level are those of flow through a box, and this case is not one")
    faces = session.variant(case, {"solver.coupling": "faces"})
    same = {"domain.cells": faces.data["domain"]["cells"], "field.energy": faces.data["field"]["energy"]}
    centres = session.variant(case, same | {"solver.coupling": "centres"})
    studies = [Study(session, "coupling", variant) for variant in (centres, faces)]
    points = studies[1].points(studies[1].levels(5, 1 << 15), first=1024, least=2)
    if len(points) < 2:
        raise InputError("the corrections start on level 1; allow at least that level")
    results = {}
    for coupling, study in zip(COUPLINGS, studies, strict=True):
        session.say(f"coupling: {coupling}, on levels 0 to {len(points) - 1}")
        results[coupling], _ = fixed_run(study, case.options["points"], points, case.options["randomizations"])
    return [
        {
            "title": name,
            "rows": [row for coupling, result in results.items() for row in _rows(coupling, result, name)],
            "summary": _summary(results, name),
        }
        for name in studies[1].quantities
    ]


def _rows(coupling: str, result: Result, name: str) -> list[Row]:
    rows, value, error = [], 0.0, 0.0
    for level in result.levels:
        value += level.mean[name]
        error = math.hypot(error, level.standard_error[name])
        rows.append(
            {"coupling": coupling, "level": level.level, "samples": level.samples}
            | {key: getattr(level, key)[name] for key in ("mean", "standard_error", "variance")}
            | {"value": value, "value_error": error, "cost": level.cost}
            | {"seconds_per_sample": level.seconds / level.samples}
        )
    return rows


def _summary(results: dict[str, Result], name: str) -> list[Row]:
    work = {
        coupling: sum(math.sqrt(level.variance[name] * level.cost) for level in result.levels[1:]) ** 2
        for coupling, result in results.items()
    }
    return [
        {"coupling": coupling}
        | fitted_rates(result, name)
        | {"work": work[coupling], "gain": work["centres"] / work[coupling] if work[coupling] else None}
        for coupling, result in results.items()
    ]
