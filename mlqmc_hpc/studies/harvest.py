"""Work and time with the coarse value harvested from full multigrid, and with a coarse solve of its own."""

import math
import time
from typing import Any

import numpy as np

from mlqmc_hpc.cases import Case
from mlqmc_hpc.darcy import DarcyModel
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.parallel.world import together
from mlqmc_hpc.points import make_points
from mlqmc_hpc.studies.session import Row, Session, Study

_CALL_CELLS = 1 << 18
_PAIRS = 7


def harvest_study(session: Session, case: Case) -> list[Row]:
    """Per sample. Work is cells times solver iterations, and time is the CPU time of a whole sample, field included.

    With a cost in proportion to the cells, harvesting would save 1 / (2^d + 1) in d dimensions: the paper's 20%.
    """
    if case.grid is None or not isinstance(together(session.comm, lambda: case.model), DarcyModel):
        raise InputError(
            f"{case.source}: harvesting is measured on steady flow through a box, not on a [model] of its own, "
            "[modflow] or [two_phase]"
        )
    alone = {"solver.ranks_per_sample": 1, "output.maps": False}
    harvesting, separate = (session.variant(case, alone | {"solver.harvest": harvest}) for harvest in (True, False))
    pairs = max(round(_PAIRS * math.sqrt(session.effort)), 3)
    study = Study(session, "harvest", harvesting, pairs)
    if not (levels := study.levels(6, 1 << 17)[1:]):
        raise InputError("harvesting starts on level 1; allow at least that level")
    session.say(f"harvest: levels 1 to {levels[-1]}")

    def measure(level: int) -> Row:
        # On the master alone, because ranks that share a node would disturb each other's times.
        return session.on_master(lambda: _compare((study.model, separate.model), level, pairs, case.options["seed"]))

    rows = [study.once(f"level {level}", measure, level) for level in levels]
    for row in rows:
        row["ideal_saving"] = 1 / (2**case.grid.ndim + 1)
    shown = ("level", "cells", "work_saving", "time_saving", "ideal_saving")
    return [{"title": case.name, "rows": rows, "summary": [{key: row[key] for key in shown} for row in rows]}]


def _compare(models: tuple[Any, Any], level: int, pairs: int, seed: int) -> Row:
    """Both models take the same samples, in turn. The first pair of calls only sets them up."""
    cells, points = math.prod(models[0].cells(level)), make_points("mc", seed)
    rows = max(min(models[0].batch(level), _CALL_CELLS // cells), 1)
    work, seconds, gap = np.zeros((pairs + 1, 2)), np.zeros((pairs + 1, 2)), 0.0
    for pair in range(pairs + 1):
        normals, values = points.normals(level, 0, range(pair, pair + 1), range(rows), models[0].dimension(level)), []
        for side in (pair % 2, 1 - pair % 2):
            before, began = models[side].work.cell_iterations, time.process_time()
            values.append(np.array(models[side].evaluate(level, normals.copy())))
            seconds[pair, side] = time.process_time() - began
            work[pair, side] = models[side].work.cell_iterations - before
        gap = max(gap, float(np.abs(values[0] - values[1]).max() / (np.abs(values[0]).max() or 1)))
    (harvested, apart), times = (work[1:].mean(axis=0) / rows).tolist(), np.median(seconds[1:], axis=0) / rows
    low, saving, high = np.quantile(1 - seconds[1:, 0] / seconds[1:, 1], (0.25, 0.5, 0.75)).tolist()
    return {
        "level": level,
        "cells": cells,
        "engine": models[0].describe()["engine"],
        "samples": pairs * rows,
        "work_harvested": harvested,
        "work_separate": apart,
        "work_saving": 1 - harvested / apart if apart else 0.0,
        "seconds_harvested": float(times[0]),
        "seconds_separate": float(times[1]),
        "time_saving": saving,
        "time_saving_lower_quartile": low,
        "time_saving_upper_quartile": high,
        "relative_difference": gap,
    }
