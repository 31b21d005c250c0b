"""Values on the model's cells, as maps."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.model import Maps
from mlqmc_hpc.modflow.cells import Cells
from mlqmc_hpc.modflow.files.lists import boundnames
from mlqmc_hpc.modflow.files.simulation import Simulation
from mlqmc_hpc.modflow.survey import Survey


def as_maps(simulation: Simulation, survey: Survey, values: Mapping[str, Array], measured: Indices | None) -> Maps:
    """With the wells and the measured cells marked."""
    cells, plan = survey.cells, survey.cells.plan
    wells = _wells(simulation, survey)
    places = {
        "wells": list(wells),
        "measurements": [] if measured is None else np.unique(cells.places[measured]).tolist(),
    }
    markers = {name: plan.to_world(plan.centres[found]) for name, found in places.items() if found}
    labels = {"wells": tuple(wells.values())} if any(wells.values()) else {}
    time = float(survey.steps.ends[-1]) if len(survey.steps) > 1 else None
    return replace(_on_plan(cells, values, markers), labels=labels, time=time)


def _wells(simulation: Simulation, survey: Survey) -> dict[int, str]:
    """The places of the last period's wells, each with its boundname if it has one."""
    packages, found = {package.name: package for package in simulation.packages("wel")}, {}
    for stress in survey.wells:
        rows = stress.by_period[-1]
        names = dict(boundnames(simulation, packages[stress.package], len(stress.by_period) - 1))
        for cell, entry in zip(rows.cells, rows.entries, strict=True):
            found[int(survey.cells.places[cell])] = names.get(entry, "")
    return found


def _on_plan(cells: Cells, values: Mapping[str, Array], markers: dict[str, Array]) -> Maps:
    plan, layered = cells.plan, cells.layer_count > 1
    on_plan = {}
    for name, given in values.items():
        on_plan[name] = np.full((len(plan), cells.layer_count), np.nan)
        on_plan[name][cells.places, cells.layers] = given
    if len(cells.shape) == 3:
        x, y = (np.unique(axis) for axis in plan.vertices.T)
        # MODFLOW's first row is the northern one.
        turned = {name: each.reshape(*cells.shape[1:], -1)[::-1].transpose(1, 0, 2) for name, each in on_plan.items()}
        arrays = {name: np.ascontiguousarray(each if layered else each[..., 0]) for name, each in turned.items()}
        is_even = all(np.allclose(np.diff(axis), axis[1]) for axis in (x, y))
        size, edges = (float(x[-1]), float(y[-1])), None if is_even else (x, y)
        return Maps(plan.origin, size, arrays, markers, edges=edges, angle=math.degrees(plan.rotation), layered=layered)
    starts, counts = np.searchsorted(plan.owners, np.arange(len(plan))), np.bincount(plan.owners)
    corners = starts[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    low, high = plan.extent()
    arrays = {name: each if layered else each[:, 0] for name, each in on_plan.items()}
    polygons = plan.to_world(plan.vertices[plan.edges[corners, 0]])
    return Maps(tuple(low.tolist()), tuple((high - low).tolist()), arrays, markers, polygons=polygons, layered=layered)
