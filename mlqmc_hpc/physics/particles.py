"""Pollock's method: in each cell, every component of the velocity is linear along its own axis."""

import math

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
def track(fluxes: tuple[Array, ...], cells: Indices, face_strides: Indices, pumped: Array, start: Array) -> Array:
    """Each sample's travel time over the pore volume of a cell, or NaN if its particle stagnates.

    `fluxes[axis]` is [face, sample], and the low face of the cell with the indices i is Σ face_strides[axis] · i.
    `pumped` is [cell, sample], with one column if all samples share it, and `start` is in cells.
    """
    ndim = cells.size
    strides = np.ones(ndim, np.int64)
    for axis in range(ndim - 2, -1, -1):
        strides[axis] = strides[axis + 1] * cells[axis + 1]
    times = np.full(fluxes[0].shape[1], np.nan)
    index, position, flow = np.empty(ndim, np.int64), np.empty(ndim), np.empty((ndim, 2))
    for s in range(fluxes[0].shape[1]):
        time, cell = 0.0, 0
        for axis in range(ndim):
            index[axis] = min(int(start[axis]), cells[axis] - 1)
            position[axis] = start[axis] - index[axis]
            cell += index[axis] * strides[axis]
        # The pressure falls from each cell to the next, so no cell is entered twice.
        for _ in range(pumped.shape[0]):
            entering = fastest = 0.0
            for axis in range(ndim):
                face = 0
                for other in range(ndim):
                    face += face_strides[axis, other] * index[other]
                low, high = fluxes[axis][face, s], fluxes[axis][face + face_strides[axis, axis], s]
                flow[axis, 0], flow[axis, 1] = low, high
                entering += max(low, 0.0) + max(-high, 0.0)
                fastest = max(fastest, abs(low), abs(high))
            taken = pumped[cell, min(s, pumped.shape[1] - 1)]
            if taken > entering / 2:
                # The well takes most of this cell's water, which stays for the pore volume over the flow.
                times[s] = time + 1 / max(entering, taken)
                break
            step, way, upwards = math.inf, -1, False
            for axis in range(ndim):
                velocity = flow[axis, 0] + (flow[axis, 1] - flow[axis, 0]) * position[axis]
                if abs(velocity) <= _STILL * fastest:
                    flow[axis] = 0.0
                needed = _time_to_face(position[axis], flow[axis, 0], flow[axis, 1])
                if needed < step:
                    step, way, upwards = needed, axis, velocity > 0
            if way < 0:
                break
            time += step
            for axis in range(ndim):
                slope = flow[axis, 1] - flow[axis, 0]
                velocity = flow[axis, 0] + slope * position[axis]
                moved = velocity * (math.expm1(slope * step) / slope if slope else step)
                position[axis] = min(max(position[axis] + moved, 0.0), 1.0)
            index[way] += 1 if upwards else -1
            cell += strides[way] if upwards else -strides[way]
            position[way] = 0.0 if upwards else 1.0
            if not 0 <= index[way] < cells[way]:
                times[s] = time
                break
    return times
