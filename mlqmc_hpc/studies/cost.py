"""The cost of real runs against their tolerance, beside what single-level Monte Carlo would cost."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mlqmc_hpc.cases import Case
from mlqmc_hpc.estimator.rates import slope
from mlqmc_hpc.result import Result
from mlqmc_hpc.studies.fixed import fixed_run
from mlqmc_hpc.studies.session import Row, Session, Study

METHODS = {"mc": ("mc", False), "lattice": ("lattice", False), "sobol": ("sobol", False), "tilted": ("sobol", True)}
SINGLE_LEVEL = "single-level"
_BUDGET = 3e6  # units for each method: the tolerance falls until the next run would pass it
_STEP = math.sqrt(2)
_MOST_STEPS = 24
_OTHERS = 1e60  # a tolerance that any other quantity meets


def cost_study(session: Session, case: Case) -> list[Row]:
    """The cost, in the model's units, grows as eps^−rate. The paper's three methods run without the tilt."""
    study = Study(session, "cost", case)
    pilot, _ = fixed_run(study, "mc", [8], 24)
    panels = []
    for name in study.quantities:
        quantity = pilot.quantities[name]
        loosest = 2.0 ** math.floor(math.log2(max(quantity.std / 32, abs(quantity.mean) / 1000) or 1))
        series = {method: list(_ladder(study, name, method, loosest)) for method in _methods(case)}
        series[SINGLE_LEVEL] = _single_level(study, series)
        rows = [row for own in series.values() for row in own]
        panels.append({"title": name, "rows": rows, "summary": _summary(series)})
    return panels


def _methods(case: Case) -> list[str]:
    return [method for method, (_, tilt) in METHODS.items() if case.options["tilt"] or not tilt]


def _ladder(study: Study, name: str, method: str, loosest: float) -> Iterator[Row]:
    """Each run goes on from the one before, as the estimator's own continuation would, so only the last is paid for."""
    label, (points, tilt) = f"{method}-{list(study.model.quantities).index(name)}", METHODS[method]
    study.session.say(f"cost: {method}, for {name!r}")

    def measure(eps: float) -> Row:
        result = study.run(label, eps=_OTHERS, rel_eps=None, tolerances={name: eps}, points=points, tilt=tilt)
        return {"method": method, "eps": eps} | _spent(result, name)

    costs = []
    for step in range(_MOST_STEPS):
        row = study.once(f"{label} {step}", measure, loosest / _STEP**step)
        if row["rmse"] > row["eps"]:
            study.session.notes[
                f"{name}: with {method}, eps = {row['eps']:.3g} is out of reach of the levels allowed."
            ] = None
            return
        yield row
        costs.append(row["cost"])
        if step >= 3 and costs[-1] * _STEP**2 > study.session.effort * _BUDGET * study.unit:
            return


def _spent(result: Result, name: str) -> Row:
    quantity = result.quantities[name]
    return {
        "cost": sum(level.samples * level.cost for level in result.levels),
        "seconds": sum(level.seconds for level in result.levels),
        "finest_level": len(result.levels) - 1,
        "mean": quantity.mean,
        "rmse": quantity.rmse,
        "bias": quantity.bias,
        "std": quantity.std,
        "measured": True,
    }


def _single_level(study: Study, series: dict[str, list[Row]]) -> list[Row]:
    """V[Q] / (eps² − bias²) samples on the finest level that multilevel Monte Carlo used, without its coarse solve."""
    rows = []
    for row in series["mc"]:
        alone = 0.0
        for cost in map(study.model.cost, range(row["finest_level"] + 1)):
            alone = max(cost - alone, cost / 2)
        samples = max(series["mc"][-1]["std"] ** 2 / max(row["eps"] ** 2 - row["bias"] ** 2, row["eps"] ** 2 / 2), 1)
        kept = {key: row[key] for key in ("eps", "finest_level")}
        rows.append({"method": SINGLE_LEVEL} | kept | {"cost": samples * alone, "measured": False})
    return rows


def _summary(series: dict[str, list[Row]]) -> list[Row]:
    """Costs are compared at the smallest tolerance that every method reached."""
    series = {method: rows for method, rows in series.items() if rows}
    common = min(map(len, series.values()), default=0) - 1
    return [
        {"method": method, **_rate(rows), "smallest_eps": rows[-1]["eps"], "common_eps": rows[common]["eps"]}
        | {"gain_over_mc": series["mc"][common]["cost"] / rows[common]["cost"] if "mc" in series else None}
        for method, rows in series.items()
    ]


def _rate(rows: Sequence[Row]) -> Row:
    """Over the last six tolerances, less those at which the first samples of each level still make most of the cost."""
    first = max(sum(row["cost"] < 2 * rows[0]["cost"] for row in rows) - 1, 0)
    eps, costs = np.array([(row["eps"], row["cost"]) for row in rows[first:][-6:]]).T
    # Samples come in doublings, which scatters a cost by about a fifth.
    rate = slope(-np.log2(eps), costs, np.full(len(eps), 0.2)) if len(eps) >= 3 else None
    return {"rate": rate and rate.value, "rate_error": rate and rate.error}
