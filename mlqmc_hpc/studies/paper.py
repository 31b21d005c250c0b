"""The four studies on the paper's two cases and four fields, and the figures by which its claims stand or fall."""

import itertools
import statistics

from mlqmc_hpc.cases import load_case
from mlqmc_hpc.constants import POINT_SETS
from mlqmc_hpc.parallel.world import together
from mlqmc_hpc.studies.cost import cost_study
from mlqmc_hpc.studies.harvest import harvest_study
from mlqmc_hpc.studies.levels import levels_study
from mlqmc_hpc.studies.points import points_study
from mlqmc_hpc.studies.session import Row, Session

STUDIES = {"levels": levels_study, "points": points_study, "cost": cost_study, "harvest": harvest_study}
CASES = {1: "centre-pressure", 2: "outflow"}
FIELDS = {1: (0.5, 0.5), 2: (0.5, 1.0), 3: (1.0, 0.5), 4: (1.0, 1.0)}  # ν and the correlation length
_AS_IN_THE_PAPER = {"solver.coupling": "centres", "estimator.skip_levels": False}


def paper_study(session: Session, overrides: dict[str, object]) -> Row:
    """`parts` holds each study of each case, with a panel for each field. `summary` has a row for each problem."""
    parts: dict[tuple[int, str], list[Row]] = {key: [] for key in itertools.product(CASES, STUDIES)}
    summary = []
    for (number, name), (field, (nu, length)) in itertools.product(CASES.items(), FIELDS.items()):
        session.say(f"Case {number}, field {field}")
        settings = _AS_IN_THE_PAPER | overrides | {"field.nu": nu, "field.length": length}
        case = together(session.comm, lambda: load_case(name, settings))  # noqa: B023 (called at once)
        panels = {kind: study(session, case)[0] for kind, study in STUDIES.items()}
        for kind, panel in panels.items():
            parts[number, kind].append(panel | {"title": f"Field {field}: ν = {nu:g}, λ = {length:g}"})
        summary.append({"case": number, "field": field} | _claims(panels))
    listed = [{"study": kind, "case": CASES[number], "panels": panels} for (number, kind), panels in parts.items()]
    return {"parts": listed, "summary": summary}


def _claims(panels: dict[str, Row]) -> Row:
    rates = {row["points"]: row["rate"] for row in panels["points"]["summary"] if row["level"] == 0}
    variances = _curves([row for row in panels["points"]["rows"] if row["level"] == 0], "points", "variance")
    costs, finest = _curves(panels["cost"]["rows"], "method", "cost"), panels["harvest"]["rows"][-1]
    quasi = ("lattice", "sobol")
    return (
        {f"{name}_variance_gain": _gain(variances["mc"], variances[name]) for name in quasi}
        | {f"{name}_rate": rates[name] for name in quasi}
        | {f"{name}_cost_gain": _gain(costs["mc"], costs[name]) for name in quasi}
        | {"sobol_over_lattice": _gain(costs["lattice"], costs["sobol"])}
        | {f"harvest_{key}": finest[key] for key in ("work_saving", "time_saving")}
    )


def _curves(rows: list[Row], label: str, value: str) -> dict[str, list[float]]:
    return {name: [row[value] for row in rows if row[label] == name] for name in POINT_SETS}


def _gain(before: list[float], after: list[float]) -> float | None:
    """The geometric mean of the ratio at the last three steps that both curves have; one step alone is noisy."""
    ratios = [top / bottom for top, bottom in zip(before, after, strict=False) if top > 0 and bottom > 0]
    return statistics.geometric_mean(ratios[-3:]) if ratios else None
