"""The compiled transport: MUSCL–Hancock steps of each cell's own length, a sample to a vector lane.

Time runs from 0 to 1 within a call, and flows are in movable pore volumes of a whole cell. Each cell halves its step
until it is stable. At the start of a step it sets the rate of water through every face by which fluid leaves it, and
that rate holds until its next step. The water that has passed a face is then `offset + rate × time`, and a saturation
follows from the sum of these over the cell's faces. So water is conserved exactly, whatever steps the neighbours take.

The grid has one more entry along each axis than it has cells. An entry holds its cell and the cell's low faces.
"""

from typing import Any

import numpy as np

from mlqmc_hpc._support.compiled import kernel
from mlqmc_hpc.linear.native.lanes import like, scalars, shifted, where
from mlqmc_hpc.linear.native.stencil import inlined, part
from mlqmc_hpc.physics.two_phase.lanes import WIDTH, as_vectors, interpolate, larger, smaller

# An entry's vectors. FRACTION is the fractional flow at the start of the cell's step. DILUTION is one over the cell's
# volume, and SPEED is that times the slope of the fractional flow. ROOM is the volume over what passes in a step.
SATURATION, FRACTION, SPEED, STEP, ROOM, INJECTION, DILUTION = range(7)
# Then come three vectors for the cell's sources and sinks, and three for its low face along each axis.
SOURCES, FACES = 7, 10
FLOW, RATE, OFFSET = range(3)

MOST_HALVINGS = 28
# Smaller saturations do not flow. Ahead of the front they would otherwise decay into subnormal numbers, which are slow.
_TRACE = 1e-30


@inlined
def _load_face(entry: Any, face: int, outer: Any, flow: Any, inwards: float) -> None:
    """What enters through a side is water. All other rates are set by the cell upstream in its first step."""
    entry[face + FLOW] = flow
    entry[face + OFFSET] = like(entry, 0)
    entry[face + RATE] = where(inwards * flow, flow, 0) if outer else like(entry, 0)


@part
def _load(entry: Any, given: Any, pitch: int, strides: Any, sides: int, scale: Any, fastest: float) -> int:
    """Fill in a cell from given[row × pitch], its flows by axis and then its injection. Return its most halvings."""
    ndim = len(strides)
    entering = entry[INJECTION] = scale * given[ndim * pitch]
    leaving = like(entry, 0)
    for axis in range(ndim):
        low = scale * given[axis * pitch]
        high = scale * given[(axis + strides[axis] * (ndim + 2)) * pitch]
        _load_face(entry, FACES + 3 * axis, sides >> 2 * axis & 1, low, 1.0)
        _load_face(entry, FACES + 3 * axis + strides[axis] * (FACES + 3 * ndim), sides >> 2 * axis & 2, high, -1.0)
        entering += larger(low, 0) - smaller(high, 0)
        leaving += larger(high, 0) - smaller(low, 0)
    # The sink is whatever balances the cell: the wells that produce, and the residual of the pressure solve.
    # Saturations then keep their bounds at any tolerance.
    entry[SOURCES + FLOW] = entering - leaving
    entry[SOURCES + RATE] = entry[FRACTION] = like(entry, 0)
    passing = entry[ROOM] = larger(entering, leaving) * entry[DILUTION]
    most, lanes = 0.0, scalars(shifted(entry, ROOM))
    for lane in range(WIDTH):
        most = max(most, fastest * lanes[lane])
    step, halvings = like(entry, 1), 0
    while most > 1 and halvings < MOST_HALVINGS:
        step = where(fastest * passing * step - 1, 0.5 * step, step)
        most *= 0.5
        halvings += 1
    entry[STEP] = step
    entry[ROOM] = 1 / larger(passing * step, _TRACE)
    return halvings


@inlined
def _passed(entry: Any, face: int, time: float) -> Any:
    return entry[face + OFFSET] + entry[face + RATE] * time


@inlined
def _gain(entry: Any, axis: int, stride: int, time: float) -> Any:
    return _passed(entry, FACES + 3 * axis, time) - _passed(entry, FACES + 3 * axis + stride, time)


@inlined
def _saturation(entry: Any, strides: Any, time: float) -> Any:
    size = FACES + 3 * len(strides)
    s = _passed(entry, SOURCES, time) + _gain(entry, 0, strides[0] * size, time)
    s += _gain(entry, 1, strides[1] * size, time)
    if len(strides) == 3:
        s += _gain(entry, 2, size, time)
    return s * entry[DILUTION]


@inlined
def _begin_step(entry: Any, strides: Any, table: Any, intervals: int, time: float, due: float) -> None:
    """Lanes whose step is longer than `due` are in the middle of it, and keep their fractional flow."""
    s = entry[SATURATION] = smaller(larger(_saturation(entry, strides, time), 0), 1)
    fraction, rise = interpolate(table, s * intervals)
    entry[SPEED] = rise * intervals * entry[DILUTION]
    entry[FRACTION] += where(due - entry[STEP], where(s - _TRACE, fraction, 0) - entry[FRACTION], 0)


@inlined
def _slope(entry: Any, axis: int, stride: int, sides: int) -> tuple[Any, Any]:
    """The change of the fractional flow over half the cell, by van Leer's limiter, and that times the flows.

    Where water enters, the fractional flow is 1 on the side itself, half a cell away. Without that slope the error of
    the recovery is over three times as large. Beside an outlet or a closed face there is no slope.
    """
    here, low_flow, high_flow = entry[FRACTION], entry[FACES + 3 * axis], entry[FACES + 3 * axis + stride]
    low = where(low_flow, 2 * (here - 1), 0) if sides >> 2 * axis & 1 else here - entry[FRACTION - stride]
    high = where(0 - high_flow, 2 * (1 - here), 0) if sides >> 2 * axis & 2 else entry[FRACTION + stride] - here
    product, both_open = low * high, low_flow * high_flow
    slope = where(product * both_open * both_open, product / (low + high), 0)
    return slope, slope * (low_flow + high_flow)


@inlined
def _set_rate(entry: Any, face: int, change: Any, rate: Any, time: float) -> None:
    """In the lanes where `change` is positive. The water that has passed so far stays as it is.

    A choice between the new rate and the old would compile to a masked store, which is slow on some processors.
    """
    rise = where(change, rate - entry[face + RATE], 0)
    entry[face + RATE] += rise
    entry[face + OFFSET] -= rise * time


@inlined
def _send(entry: Any, axis: int, stride: int, middle: Any, slope: Any, limits: Any, starting: Any, time: float) -> None:
    low, high = FACES + 3 * axis, FACES + 3 * axis + stride
    fraction = smaller(larger(middle - slope, limits[0]), limits[1])
    _set_rate(entry, low, smaller(0 - entry[low], starting), entry[low] * fraction, time)
    fraction = smaller(larger(middle + slope, limits[0]), limits[1])
    _set_rate(entry, high, smaller(entry[high], starting), entry[high] * fraction, time)


@inlined
def _set_outflows(entry: Any, strides: Any, sides: int, sloped: bool, time: float, due: float) -> None:
    size = FACES + 3 * len(strides)
    middle, starting = entry[FRACTION], due - entry[STEP]
    x_slope = y_slope = z_slope = z_loss = like(entry, 0)
    if sloped:
        x_slope, x_loss = _slope(entry, 0, strides[0] * size, sides)
        y_slope, y_loss = _slope(entry, 1, strides[1] * size, sides)
        if len(strides) == 3:
            z_slope, z_loss = _slope(entry, 2, size, sides)
        # Hancock's predictor takes the fractional flow to the middle of the step.
        middle += 0.5 * entry[STEP] * entry[SPEED] * (entry[INJECTION] * (1 - middle) - x_loss - y_loss - z_loss)
    # Within these limits a step takes no more water and no more oil than the cell holds, whatever flows in.
    limits = larger(1 - (1 - entry[SATURATION]) * entry[ROOM], 0), smaller(entry[SATURATION] * entry[ROOM], 1)
    _send(entry, 0, strides[0] * size, middle, x_slope, limits, starting, time)
    _send(entry, 1, strides[1] * size, middle, y_slope, limits, starting, time)
    if len(strides) == 3:
        _send(entry, 2, size, middle, z_slope, limits, starting, time)
    produced = entry[SOURCES + FLOW] * smaller(larger(middle, limits[0]), limits[1])
    _set_rate(entry, SOURCES, starting, entry[INJECTION] - produced, time)


@part
def _sort(cells: Any, halvings: Any, order: Any, ends: Any) -> int:
    """A counting sort, with the fastest cells first, into `order` and `ends`. Returns the most halvings."""
    for count in range(len(ends)):
        ends[count] = 0
    most = first = 0
    for position in range(len(cells)):
        ends[halvings[position]] += 1
        most = max(most, halvings[position])
    for count in range(most, -1, -1):
        ends[count], first = first, first + ends[count]
    for position in range(len(cells)):
        order[ends[halvings[position]]] = cells[position]
        ends[halvings[position]] += 1
    return most


@part
def _march(
    entries: Any, strides: Any, order: Any, ends: Any, most: int, table: Any, intervals: int, sloped: bool
) -> None:
    """order[: ends[n]] are the cells with at least n halvings, each as 64 × its entry + its sides."""
    size = FACES + 3 * len(strides)
    for tick in range(1 << most):
        halvings, rest = most, tick
        while halvings and not rest & 1:
            halvings -= 1
            rest >>= 1
        time, due = tick / (1 << most), 1.5 / (1 << halvings)
        for position in range(ends[halvings]):
            _begin_step(shifted(entries, (order[position] >> 6) * size), strides, table, intervals, time, due)
        for position in range(ends[halvings]):
            cell = order[position]
            _set_outflows(shifted(entries, (cell >> 6) * size), strides, cell & 63, sloped, time, due)


@inlined
def _water_out(entry: Any, strides: Any, sides: int, before: Any, production: Any) -> Any:
    """The water that has left the domain from a cell, through its wells and sides."""
    water = where(production, before + entry[INJECTION] - _passed(entry, SOURCES, 1.0), 0)
    for axis in range(len(strides) if sides else 0):
        if sides >> 2 * axis & 1:
            water -= smaller(_passed(entry, FACES + 3 * axis, 1.0), 0)
        if sides >> 2 * axis & 2:
            water += larger(_passed(entry, FACES + 3 * axis + strides[axis] * (FACES + 3 * len(strides)), 1.0), 0)
    return water


@kernel()
def advance(saturations: Any, flows: Any, scales: Any, grid: Any, curve: Any, work: Any, produced: Any) -> bool:
    """Move saturations [entry, sample] on by flows [entry, row, sample] times scales [sample].

    The rows are the flow through the low face along each axis, the injection and the production. `grid` holds the
    active cells as in `_march`, their volumes and the strides. `curve` holds the table of the fractional flow, its
    largest slope over the Courant number, and whether to use slopes. The water that leaves is added to `produced`.
    Returns False if a cell needs too many steps.
    """
    (cells, volumes, strides), (table, fastest, sloped) = grid, curve
    size, rows, pitch = FACES + 3 * len(strides), flows.shape[1], flows.shape[2] // WIDTH
    entries = as_vectors(work)
    halvings, order = np.empty(len(cells), np.int8), np.empty(len(cells), np.int64)
    ends = np.empty(MOST_HALVINGS + 2, np.int64)
    for group in range(pitch):
        s, given = shifted(as_vectors(saturations), group), shifted(as_vectors(flows), group)
        for position in range(len(cells)):
            index, sides = cells[position] >> 6, cells[position] & 63
            entry = shifted(entries, index * size)
            entry[SOURCES + OFFSET] = s[index * pitch] * volumes[position]
            entry[DILUTION] = like(entry, 1 / volumes[position])
            own = shifted(given, index * rows * pitch)
            halvings[position] = _load(entry, own, pitch, strides, sides, as_vectors(scales)[group], fastest)
        most = _sort(cells, halvings, order, ends)
        if most == MOST_HALVINGS:
            return False
        _march(entries, strides, scalars(order), scalars(ends), most, scalars(table), len(table) - 2, sloped)
        water = like(entries, 0)
        for position in range(len(cells)):
            index, sides = cells[position] >> 6, cells[position] & 63
            entry = shifted(entries, index * size)
            production = given[(index * rows + rows - 1) * pitch]
            water += _water_out(entry, strides, sides, s[index * pitch] * volumes[position], production)
            s[index * pitch] = _saturation(entry, strides, 1.0)
        as_vectors(produced)[group] += water
    return True
