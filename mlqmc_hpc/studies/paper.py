"""The four studies on the paper's two cases and four fields, and the figures by which its claims stand or fall."""

import itertools

from mlqmc_hpc.cases import load_case
from mlqmc_hpc.parallel.world import together
from mlqmc_hpc.studies.cost import cost_study
from mlqmc_hpc.studies.harvest import harvest_study
from mlqmc_hpc.studies.levels import levels_study
from mlqmc_hpc.studies.points import points_study
from mlqmc_hpc.studies.session import Row, Session

STUDIES = {"levels": levels_study, "points": points_study, "cost": cost_study, "harvest": harvest_study}
CASES = {1: "centre-pressure", 2: "outflow"}
FIELDS = {1: (0.5, 0.5), 2: (0.5, 1.0), 3: (1.0, 0.5), 4: (1.0, 1.0)}  # ν and the correlation length


def paper_study(session: Session, overrides: dict[str, object]) -> Row:
    """`parts` holds each study of each case, with a panel for each field. `summary` has a row for each problem."""
    parts: dict[tuple[int, str], list[Row]] = {key: [] for key in itertools.product(CASES, STUDIES)}
    summary = []
    for (number, name), (field, (nu, length)) in itertools.product(CASES.items(), FIELDS.items()):
        session.say(f"Case {number}, field {field}")
        settings = overrides | {"field.nu": nu, "field.length": length}
        case = together(session.comm, lambda: load_case(name, settings))  # noqa: B023 (called at once)
        panels = {kind: study(session, case)[0] for kind, study in STUDIES.items()}
        for kind, panel in panels.items():
            parts[number, kind].append(panel | {"title": f"Field {field}: ν = {nu:g}, λ = {length:g}"})
        summary.append({"case": number, "field": field} | _claims(panels))
    listed = [{"study": kind, "case": CASES[number], "panels": panels} for (number, kind), panels in parts.items()]
    return {"parts": listed, "summary": summary}


def _claims(panels: dict[str, Row]) -> Row:
    """A gain is Monte Carlo's variance on level 0 at the most points taken, or its cost, over the point set's."""
    variance = {row["points"]: row["variance"] for row in panels["points"]["rows"] if row["level"] == 0}
    rate = {row["points"]: row["rate"] for row in panels["points"]["summary"] if row["level"] == 0}
    cost = {row["method"]: row["gain_over_mc"] for row in panels["cost"]["summary"]}
    quasi, finest = ("lattice", "sobol"), panels["harvest"]["rows"][-1]
    return (
        {f"{name}_variance_gain": variance["mc"] / variance[name] if variance[name] else None for name in quasi}
        | {f"{name}_rate": rate[name] for name in quasi}
        | {f"{name}_cost_gain": cost.get(name) for name in quasi}
        | {f"harvest_{key}": finest[key] for key in ("work_saving", "time_saving")}
    )
