"""Pollock's tracking on a DIS grid, as in MODPATH and MODFLOW's PRT with their defaults.

The velocity is linear between the faces of a cell, and all boundary flows are spread through their cells. A particle
ends on entering a cell that no water leaves through a face.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc._support.compiled import kernel
from mlqmc_hpc.modflow.outputs import water_table
from mlqmc_hpc.modflow.states import State
from mlqmc_hpc.modflow.survey import Survey


class Tracker:
    """One particle. It also stops in any cell from which one of the packages in `sinks` takes water."""

    def __init__(self, survey: Survey, cell: int, at: Sequence[float] | None, sinks: Sequence[str]) -> None:
        cells, links = survey.cells, survey.cells.connections
        self._survey, self._cell, self._sinks = survey, cell, sinks
        # The axes run as MODFLOW counts: along a row, down a column, and down the layers.
        rows = cells.places // cells.shape[2]
        axes = np.where(links.vertical, 2, rows[links.first] != rows[links.second])
        self._faces = np.full((len(cells), 3, 2), -1)
        self._faces[links.first, axes, 1] = self._faces[links.second, axes, 0] = np.arange(len(links))
        self._ends = np.column_stack([links.first, links.second])
        self._start = np.full(3, 0.5)
        if at is not None:
            plan, place = cells.plan, cells.places[cell]
            north_west = plan.vertices[plan.edges[4 * place, 0]]
            self._start[:2] = np.clip(
                (plan.from_world(np.array(at)) - north_west) / (plan.centres[place] - north_west) / 2, 0, 1
            )

    def travel_time(self, state: State) -> Array:
        """For a porosity of 1."""
        return self._track(state)[0]

    def captured(self, wells: Mapping[str, Indices | None], state: State) -> Array:
        ends = self._track(state)[1]
        return self._draining(state, wells, len(ends))[ends, np.arange(len(ends))].astype(float)

    def _draining(self, state: State, packages: Mapping[str, Indices | None], samples: int) -> Any:
        found = np.zeros((len(self._faces), samples), bool)
        for package, entries in packages.items():
            flows = state.flows(package)
            chosen = np.ones(len(flows.cells), bool) if entries is None else np.isin(flows.entries, entries)
            term, sample = np.nonzero((flows.rates < 0) & chosen[:, None])
            found[flows.cells[term], sample] = True
        return found

    def _track(self, state: State) -> tuple[Array, Indices]:
        survey, cells = self._survey, self._survey.cells
        top = np.where(
            survey.convertible[:, None],
            np.minimum(water_table(state, survey, slice(None)), cells.top[:, None]),
            cells.top[:, None],
        )
        volumes = (top - cells.bottom[:, None]) * cells.area[:, None]
        stops = self._draining(state, dict.fromkeys(self._sinks), volumes.shape[1])
        return _follow(self._faces, self._ends, np.array(state.face_flows()), volumes, stops, self._cell, self._start)


@kernel()
def _follow(faces: Any, ends: Any, flows: Any, volumes: Any, stops: Any, first: int, start: Any) -> Any:
    """Positions are shares of the cell, and time inside it is counted in units of its volume of water."""
    times, last = np.zeros(flows.shape[1]), np.zeros(flows.shape[1], np.int64)
    speeds = np.zeros((3, 2))
    for sample in range(flows.shape[1]):
        cell, position = first, start.copy()
        for _ in range(len(faces)):
            below = faces[cell, 2, 1]
            if volumes[cell, sample] <= 0 and below >= 0:  # a particle falls through a dry cell
                cell, position[2] = ends[below, 1], 0.0
                continue
            if stops[cell, sample]:
                break
            soonest, axis_out, side_out = np.inf, -1, 0
            for axis in range(3):
                for side in range(2):
                    link = faces[cell, axis, side]
                    speeds[axis, side] = flows[link, sample] if link >= 0 else 0.0
                time, side = _exit(speeds[axis, 0], speeds[axis, 1], position[axis])
                if time < soonest:
                    soonest, axis_out, side_out = time, axis, side
            if axis_out < 0:
                break
            for axis in range(3):
                position[axis] = _moved(speeds[axis, 0], speeds[axis, 1], position[axis], soonest)
            times[sample] += soonest * volumes[cell, sample]
            cell, position[axis_out] = ends[faces[cell, axis_out, side_out], side_out], 1.0 - side_out
        last[sample] = cell
    return times, last


@kernel()
def _exit(low: float, high: float, position: float) -> tuple[float, int]:
    """When the particle reaches a face along one axis, and which. `low` and `high` are the speeds at the faces."""
    speed = low + (high - low) * position
    side = 1 if speed > 0 else 0
    final = high if side else low
    if speed * final <= 0:
        return np.inf, 0
    if abs(final - speed) < 1e-9 * abs(speed):
        return (side - position) / speed, side
    return np.log(final / speed) / (high - low), side


@kernel()
def _moved(low: float, high: float, position: float, time: float) -> float:
    speed, growth = low + (high - low) * position, (high - low) * time
    stretch = np.expm1(min(growth, 700.0)) / growth if growth else 1.0
    return min(max(position + speed * time * stretch, 0.0), 1.0)
