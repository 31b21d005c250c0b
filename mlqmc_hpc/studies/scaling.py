"""Strong and weak scaling: speed-up, efficiency, idle share and the master's load against the ranks."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mlqmc_hpc.cases import Case
from mlqmc_hpc.driver.identity import differences
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.parallel.world import private, together
from mlqmc_hpc.store import Record, read_run
from mlqmc_hpc.studies.session import Row, Session, Study, outcome

_SHORT = 5.0  # seconds
_WARM_UP = 4.0  # times the tolerance


def sweep(session: Session, case: Case, ranks: Sequence[int], eps: float | None) -> list[Path]:
    """Run the case on the first so many ranks while the others sleep, and give the run files.

    The strong series keeps the tolerance. The weak one divides it by √ranks, which holds Monte Carlo's work per rank.
    """
    goal: Row = case.options | ({} if eps is None else {"eps": eps, "rel_eps": None, "tolerances": {}})
    study, first = Study(session, "scaling", case, eps, session.effort, min(ranks)), 1 / math.sqrt(session.effort)
    runs = {f"strong-{count}": (count, first) for count in ranks}
    runs |= {f"weak-{count}": (count, first * math.sqrt(min(ranks) / count)) for count in ranks if count > min(ranks)}
    warm = False

    def measure(label: str) -> bool:
        nonlocal warm
        if not warm:  # so that no timed run pays for starting the solver or filling the caches
            session.on_master(lambda: study.file("warm-up").unlink(missing_ok=True))
            warm = bool(study.run("warm-up", **_scaled(goal, _WARM_UP * first)))
        session.say(f"scaling: {label}")
        return _on_first_ranks(study, label, runs[label][0], _scaled(goal, runs[label][1]))

    for label in runs:
        study.once(label, measure, label)
    return [study.file(label) for label in runs]


def _scaled(options: dict[str, Any], factor: float) -> dict[str, Any]:
    shared = {key: options[key] and options[key] * factor for key in ("eps", "rel_eps")}
    return shared | {"tolerances": {name: eps * factor for name, eps in options["tolerances"].items()}}


def _on_first_ranks(study: Study, label: str, count: int, options: dict[str, Any]) -> bool:
    comm = study.session.comm

    def run(team: Any) -> bool:
        return bool(comm and comm.rank >= count) or bool(study.run(label, replace(study.session, comm=team), **options))

    with private(comm, 0 if comm is None or comm.rank < count else None) as team:
        ending = together(comm, lambda: outcome(lambda: run(team)))
    return bool(study.session.on_master(lambda: ending))


def scaling_panel(files: Sequence[str | Path], notes: dict[str, None]) -> Row:
    """The tolerance that ran on the most rank counts is the strong series; the other runs are the weak one.

    Speed is the estimator's work per second, which for equal samples is the inverse of the time.
    """
    runs = sorted(_usable(files, notes), key=lambda run: run[1].result.ranks)
    for name, record in runs[1:]:
        if found := next(differences(runs[0][1].identity, record.identity), None):
            raise InputError(
                f"{runs[0][0]} and {name} hold different problems ({found}), so their speeds do not compare."
            )
    goals = [json.dumps([run.settings[key] for key in ("eps", "rel_eps", "tolerances")]) for _, run in runs]
    shared = max(
        goals,
        key=lambda goal: len({run.result.ranks for own, (_, run) in zip(goals, runs, strict=True) if own == goal}),
    )
    strong, weak = (
        [run for own, run in zip(goals, runs, strict=True) if (own == shared) == same] for same in (True, False)
    )
    if weak and strong[0][1].result.ranks < weak[0][1].result.ranks:
        weak.insert(0, strong[0])
    rows = [_row(kind, *run, series[0][1]) for kind, series in (("strong", strong), ("weak", weak)) for run in series]
    if (shortest := min(row["seconds"] for row in rows)) < _SHORT:
        notes[
            f"The shortest run sampled for {shortest:.2g} s, too little to judge scaling by. Use a smaller --eps."
        ] = None
    shown = ("series", "ranks", "seconds", "speed_up", "efficiency", "idle_share", "master_load")
    summary = [{key: row[key] for key in shown} for row in rows]
    return {"title": runs[0][1].case.get("name", ""), "rows": rows, "summary": summary}


def _usable(files: Sequence[str | Path], notes: dict[str, None]) -> list[tuple[str, Record]]:
    """One failed job should not keep the rest of a sweep from being drawn."""
    runs, troubles = [], []
    for name in dict.fromkeys(map(str, files)):
        try:
            record = read_run(name)
        except InputError as error:
            troubles.append(str(error))
            continue
        result = record.result
        if not result.load.work:
            troubles.append(f"{name} has no finished samples.")
            continue
        if result.status != "converged":
            notes[f"{name} is {result.status}; its speed so far is shown."] = None
        if result.load.work < 0.99 * sum(level.samples * level.cost for level in result.levels):
            notes[f"{name} went on from an earlier launch; only its last launch is shown."] = None
        runs.append((name, record))
    if not runs:
        raise InputError(troubles[0])
    notes.update(dict.fromkeys(f"Left out: {trouble}" for trouble in troubles))
    return runs


def _row(series: str, file: str, record: Record, base: Record) -> Row:
    ranks, load, first = record.result.ranks, record.result.load, base.result
    speed_up = load.work / load.seconds / (first.load.work / first.load.seconds)
    return {
        "series": series,
        "ranks": ranks,
        "eps": next(iter(record.result.quantities.values())).tolerance,
        "seconds": load.seconds,
        "work": load.work,
        "speed_up": speed_up,
        "efficiency": speed_up * first.ranks / ranks,
        "idle_share": max(1 - (load.busy + load.master) / (ranks * load.seconds), 0.0),
        "unused_share": max(load.busy - load.useful, 0) / (ranks * load.seconds),
        "master_load": load.master / load.seconds,
        "file": file,
    }
