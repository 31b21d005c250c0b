"""The compiled loops that both engines share."""

import math

import numpy as np
from numpy.typing import NDArray

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.compiled import kernel

_STILL = 1e-11  # of the fastest face of a cell: a smaller velocity is rounding
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_LOG_2_HEAD, _LOG_2_TAIL = 0.6931471803691238, 1.9082149292705877e-10  # the head times an integer is exact


@kernel()
def exponentiate(values: Array) -> None:
    """Replace each x in [−700, 700] by exp(x), to rounding. NumPy's is vectorised only where there is AVX-512."""
    for i in range(values.size):
        shifted = values[i] * (1 / math.log(2.0)) + _ROUNDER
        power = shifted - _ROUNDER
        rest = values[i] - power * _LOG_2_HEAD - power * _LOG_2_TAIL
        # The Padé approximant of degree 6 is (even + odd) / (even − odd).
        square = rest * rest
        even = 1 + square * (5 / 44 + square * (1 / 792 + square * (1 / 665280)))
        odd = rest * (1 / 2 + square * (1 / 66 + square * (1 / 15840)))
        scale = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
        values[i] = scale * (1 + 2 * odd / (even - odd))


@kernel()
def double_axis(coarse: Array, low_slope: float, high_slope: float) -> Array:
    """Linear interpolation of [line, cell, entry] to twice the cells, with so much of the slope at each end."""
    lines, cells, entries = coarse.shape
    fine = np.empty((lines, 2 * cells, entries))
    for line in range(lines):
        for e in range(entries):
            first, last = coarse[line, 0, e], coarse[line, cells - 1, e]
            fine[line, 0, e] = first + low_slope * (first - coarse[line, min(1, cells - 1), e])
            fine[line, 2 * cells - 1, e] = last + high_slope * (last - coarse[line, max(cells - 2, 0), e])
        for cell in range(cells - 1):
            for e in range(entries):
                low, high = coarse[line, cell, e], coarse[line, cell + 1, e]
                fine[line, 2 * cell + 1, e] = 0.75 * low + 0.25 * high
                fine[line, 2 * cell + 2, e] = 0.25 * low + 0.75 * high
    return fine


@kernel()
def face_energy(k: Array, u: Array, shift: int) -> Array:
    """Σ (Δu)² k k′ / (k + k′) for each sample, between the cells of [line, cell, sample] that are `shift` apart."""
    total = np.zeros(k.shape[2])
    for line in range(k.shape[0]):
        for cell in range(k.shape[1] - shift):
            other = np.uint64(cell + shift)
            for s in range(total.size):
                low, high = k[line, cell, s], k[line, other, s]
                total[s] += low * high / (low + high) * (u[line, other, s] - u[line, cell, s]) ** 2
    return total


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
def track(
    k: Array,
    u: Array,
    cells: NDArray[np.int64],
    weights: Array,
    outflows: Array,
    places: NDArray[np.int64],
    pumped: Array,
    start: Array,
) -> Array:
    """Pollock's method. Each sample's travel time over the pore volume of a cell, or NaN if its particle stagnates.

    k and u are [cell, sample], `pumped` is [cell], and `start` is in cells. The flow out through side j from the
    cell with the indices i is `outflows[places[j, -1] + Σ_axis places[j, axis] i[axis], sample]`.
    """
    ndim = cells.size
    strides = np.ones(ndim, np.int64)
    for axis in range(ndim - 2, -1, -1):
        strides[axis] = strides[axis + 1] * cells[axis + 1]
    times = np.full(k.shape[1], np.nan)
    index, position, flow = np.empty(ndim, np.int64), np.empty(ndim), np.empty((ndim, 2))
    for s in range(k.shape[1]):
        time, cell = 0.0, 0
        for axis in range(ndim):
            index[axis] = min(int(start[axis]), cells[axis] - 1)
            position[axis] = start[axis] - index[axis]
            cell += index[axis] * strides[axis]
        # The pressure falls from each cell to the next, so no cell is entered twice.
        for _ in range(k.shape[0]):
            entering = fastest = 0.0
            for axis in range(ndim):
                for high in range(2):
                    sign = 2 * high - 1
                    if 0 <= index[axis] + sign < cells[axis]:
                        other = cell + sign * strides[axis]
                        out = 2 * weights[axis] * (u[cell, s] - u[other, s]) / (1 / k[cell, s] + 1 / k[other, s])
                    else:
                        place = places[2 * axis + high, ndim]
                        for a in range(ndim):
                            place += places[2 * axis + high, a] * index[a]
                        out = outflows[place, s]
                    flow[axis, high] = sign * out
                    entering, fastest = entering + max(-out, 0.0), max(fastest, abs(out))
            if pumped[cell] > entering / 2:
                # The well takes most of this cell's water, which stays for the pore volume over the flow.
                times[s] = time + 1 / max(entering, pumped[cell])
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
