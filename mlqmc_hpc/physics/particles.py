"""Pollock's method: in each cell, every component of the velocity is linear along its own axis.

Around a well the cells are cut into the boxes of its mesh (`well_meshes`), in each of which the same holds.
"""

import math
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc._support.compiled import kernel

_STILL = 1e-11  # of the fastest face of a cell: a smaller velocity is rounding


@kernel()
def _time_to_face(position: float, low: float, high: float) -> float:
    """In a cell from 0 to 1 with a velocity that is linear from `low` to `high`; infinite if none is reached."""
    velocity = low + (high - low) * position
    distance, final = (1 - position, high) if velocity > 0 else (-position, low)
    if velocity == 0 or final / velocity <= 0:
        return math.inf
    growth = final / velocity - 1
    if abs(growth) > 0.5:
        return math.log(final / velocity) / (high - low)
    return distance / velocity * (math.log1p(growth) / growth if growth else 1.0)


@kernel()
def _find_box(meshes: Any, inlet: int, position: Array, upwards: Array, bounds: Array) -> int:
    """The box of an inlet's mesh that holds a particle, with its ends in `bounds`. On an edge it is the one ahead."""
    box = 0
    for axis in range(position.size):
        first, stop = meshes.edge_ranges[inlet, axis, 0], meshes.edge_ranges[inlet, axis, 1]
        low, high = first, stop - 1
        while high - low > 1:
            middle = (low + high) // 2
            edge = meshes.edges[middle]
            if edge < position[axis] or (edge == position[axis] and upwards[axis]):
                low = middle
            else:
                high = middle
        bounds[axis, 0], bounds[axis, 1] = meshes.edges[low], meshes.edges[high]
        box = box * (stop - first - 1) + low - first
    return meshes.first_boxes[inlet] + box


@kernel()
def _add_box(box: Array, flow: Array, bounds: Array, velocities: Array, rate: float) -> None:
    """Cut the box down to its part within `bounds`, and add to its flow the velocities there times the rate."""
    for axis in range(box.shape[0]):
        low, high = max(box[axis, 0], bounds[axis, 0]), min(box[axis, 1], bounds[axis, 1])
        own_low, own_high = flow[axis, 0], flow[axis, 1]
        for end, x in enumerate((low, high)):
            own = (x - box[axis, 0]) / (box[axis, 1] - box[axis, 0])
            other = (x - bounds[axis, 0]) / (bounds[axis, 1] - bounds[axis, 0])
            added = (1 - other) * velocities[axis, 0] + other * velocities[axis, 1]
            flow[axis, end] = (1 - own) * own_low + own * own_high + rate * added
        box[axis, 0], box[axis, 1] = low, high


@kernel()
def _balance(box: Array, flow: Array) -> tuple[float, float]:
    """What enters the box, and what enters less what leaves, over its volume."""
    entering = taken = 0.0
    for axis in range(box.shape[0]):
        width = box[axis, 1] - box[axis, 0]
        entering += (max(flow[axis, 0], 0.0) + max(-flow[axis, 1], 0.0)) / width
        taken += (flow[axis, 0] - flow[axis, 1]) / width
    return entering, taken


@kernel()
def _cross(box: Array, flow: Array, position: Array, upwards: Array) -> tuple[float, int]:
    """Move the particle to the face by which it leaves the box. Gives the time and that face's axis, or −1."""
    step, way, rises = math.inf, -1, False
    fastest = 0.0
    for axis in range(position.size):
        fastest = max(fastest, abs(flow[axis, 0]), abs(flow[axis, 1]))
    for axis in range(position.size):
        width = box[axis, 1] - box[axis, 0]
        share = (position[axis] - box[axis, 0]) / width
        velocity = flow[axis, 0] + (flow[axis, 1] - flow[axis, 0]) * share
        if abs(velocity) <= _STILL * fastest:
            flow[axis] = 0.0
        needed = width * _time_to_face(share, flow[axis, 0], flow[axis, 1])
        if needed < step:
            step, way, rises = needed, axis, velocity > 0
    if way < 0:
        return step, way
    for axis in range(position.size):
        slope = (flow[axis, 1] - flow[axis, 0]) / (box[axis, 1] - box[axis, 0])
        velocity = flow[axis, 0] + slope * (position[axis] - box[axis, 0])
        moved = velocity * (math.expm1(slope * step) / slope if slope else step)
        position[axis] = min(max(position[axis] + moved, box[axis, 0]), box[axis, 1])
        # A particle that touches another face too stays in its box on that axis.
        upwards[axis] = position[axis] < box[axis, 1]
    position[way], upwards[way] = box[way, int(rises)], rises
    return step, way


@kernel()
def _from_wall(wall: Array, position: Array) -> float:
    """The squared distance from a well in radii, less 1. In radial flow it falls in proportion to the time."""
    total = 0.0
    for axis in range(position.size):
        total += ((position[axis] - wall[0, axis]) * wall[1, axis]) ** 2
    return total - 1


@kernel()
def track(
    fluxes: tuple[Array, ...],
    cells: Indices,
    face_strides: Indices,
    pumped: Array,
    meshes: Any,
    rates: Array,
    walls: Array,
    start: Array,
    volumes: Array,
) -> tuple[Array, Indices]:
    """Each sample's travel time over the pore volume of a cell, or NaN if it stagnates, and where it ends.

    That is the number of an inlet, or −2 for a cell that is `pumped` as a whole, or else −1.
    `fluxes[axis]` is [face, sample], and the low face of the cell with the indices i is Σ face_strides[axis] · i.
    `pumped` [cell, sample] and `rates` [inlet, sample] have one column if all samples share it. `pumped` and `walls`
    may be empty. `meshes`, `walls` and `start` are as in `tracking`. `volumes` [cell] are the cells' shares of active
    ground, or empty if all cells are whole.
    """
    ndim, samples = cells.size, fluxes[0].shape[1]
    times, inlets = np.full(samples, np.nan), np.full(samples, -1)
    index, position, upwards = np.empty(ndim, np.int64), np.empty(ndim), np.empty(ndim, np.bool_)
    box, flow, bounds = np.empty((ndim, 2)), np.empty((ndim, 2)), np.empty((ndim, 2))
    for s in range(samples):
        time, has_wall = 0.0, len(walls) > 0 and walls[s, 1, 0] > 0
        for axis in range(ndim):
            index[axis], position[axis], upwards[axis] = int(start[axis]), start[axis], True
        outside = _from_wall(walls[s], position) if has_wall else 1.0
        if outside <= 0:
            times[s] = 0.0
            continue
        # The pressure falls from each cell to the next, so a path that is longer than this goes round in a circle.
        for _ in range(cells.prod() + meshes.core.size):
            cell = 0
            for axis in range(ndim):
                cell, face = cell * cells[axis] + index[axis], 0
                for other in range(ndim):
                    face += face_strides[axis, other] * index[other]
                box[axis, 0], box[axis, 1] = index[axis], index[axis] + 1
                flow[axis, 0], flow[axis, 1] = fluxes[axis][face, s], fluxes[axis][face + face_strides[axis, axis], s]
            entry, sink, strongest = np.searchsorted(meshes.cells, cell), -1, 0.0
            while entry < meshes.cells.size and meshes.cells[entry] == cell:
                inlet = meshes.inlets[entry]
                own, rate = (
                    _find_box(meshes, inlet, position, upwards, bounds),
                    rates[inlet, min(s, rates.shape[1] - 1)],
                )
                _add_box(box, flow, bounds, meshes.velocities[own], rate)
                if meshes.core[own] and rate < strongest:
                    sink, strongest = inlet, rate
                entry += 1
            volume = volumes[cell] if len(volumes) else 1.0
            entering, taken = _balance(box, flow)
            if sink < 0:
                taken = pumped[cell, min(s, pumped.shape[1] - 1)] if len(pumped) else 0.0
            step, way = (0.0, -1) if taken > entering / 2 else _cross(box, flow, position, upwards)
            if way < 0:
                if taken > 0:
                    # Wells take most of this box's water, which stays for the pore volume over the flow.
                    times[s], inlets[s] = time + volume / max(entering, taken), sink if sink >= 0 else -2
                break
            step *= volume
            if has_wall:
                before, outside = outside, _from_wall(walls[s], position)
                if outside <= 0:
                    times[s] = time + step * before / (before - outside)
                    break
            time += step
            if position[way] == index[way] + upwards[way]:
                index[way] += 1 if upwards[way] else -1
            if not 0 <= index[way] < cells[way]:
                times[s] = time
                break
    return times, inlets
