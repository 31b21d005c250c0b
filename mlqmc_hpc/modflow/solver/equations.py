"""MODFLOW's flow equations (Langevin and others, 2017, USGS Techniques and Methods 6-A55), for LANES samples at once.

The residual of a cell is the water that it gains. Each kernel adds to it, and to the matrix in the lanes that are
marked in `refreshing`. The other lanes keep the matrix that they have.
"""

from typing import Any

from mlqmc_hpc.modflow.solver.aquifer import (
    BOTTOM,
    CONVERTIBLE,
    DRAINABLE,
    ELASTIC,
    FLOW_TOP,
    HORIZONTAL,
    STORAGE_CONVERTS,
    TO_BODY,
    TOP,
    VERTICAL,
)
from mlqmc_hpc.modflow.solver.lanes import clipped, in_lanes, inlined, lane_kernel, larger, like, scalars, where
from mlqmc_hpc.modflow.solver.stresses import CONDUCTANCE, FALLS, HIGH, LOW, RAMP_END, RAMP_START, RATE, REFERENCE

NEWTON_SMOOTHING = 1e-6  # MODFLOW rounds the corners of the saturation over this share of the thickness
# The rows of `factors` that come before those of the packages.
ONE, SS, SY, K33, PACKAGES = range(5)


@inlined
def _saturation(head: Any, bottom: float, top: float, smoothing: float) -> Any:
    share = clipped((head - bottom) * (1 / (top - bottom)), 0.0, 1.0)
    if smoothing == 0:
        return share
    low, high = larger(smoothing - share, 0.0), larger(share - (1 - smoothing), 0.0)
    return (share - smoothing / 2 + (low * low - high * high) * (0.5 / smoothing)) * (1 / (1 - smoothing))


@inlined
def _between(head: Any, low: float, high: float, inside: Any) -> Any:
    return where(head - low, where(high - head, inside, 0.0), 0.0)


@lane_kernel
def saturate(properties: Any, all_heads: Any, all_wet: Any, smoothing: float, saturations: Any) -> None:
    heads, wet, saturation = in_lanes(all_heads), in_lanes(all_wet), in_lanes(saturations)
    for cell in range(len(properties)):
        row = properties[cell]
        if row[CONVERTIBLE]:
            saturation[cell] = _saturation(heads[cell], row[BOTTOM], row[TOP], smoothing) * wet[cell]


@lane_kernel
def conduct(graph: Any, state: Any, factors: Any, options: Any, conductances: Any) -> None:
    """With `by_thickness`, a horizontal connection is the harmonic mean of K times the saturated thickness."""
    first, second, kinds, resistances = graph
    multiplier, saturation, wet = in_lanes(state[0]), in_lanes(state[1]), in_lanes(state[2])
    by_thickness, variable_cv, dewatered, bed_factors = options
    conductance, factor = in_lanes(conductances), in_lanes(factors)
    for link in range(len(first)):
        one, other = first[link], second[link]
        near, far = like(conductance, multiplier[one]), like(conductance, multiplier[other])
        near_resistance, far_resistance = (
            like(conductance, resistances[link, 0]),
            like(conductance, resistances[link, 1]),
        )
        if kinds[link] == HORIZONTAL:
            if by_thickness:
                near, far = near * saturation[one], far * saturation[other]
            conductance[link] = near * far / (near_resistance * far + far_resistance * near + 1e-300)
            continue
        if kinds[link] == TO_BODY:
            far = factor[bed_factors[other]]
        elif variable_cv:
            near_resistance *= saturation[one]
            if dewatered:
                far_resistance = where(saturation[other] - (1 - 1e-12), far_resistance, 0.0)
        whole = near * far / (near_resistance * far + far_resistance * near + 1e-300) * (wet[one] * wet[other])
        conductance[link] = whole * factor[K33] if kinds[link] == VERTICAL else whole


@lane_kernel
def obstruct(
    graph: Any, properties: Any, barriers: Any, saturations: Any, factors: Any, by_thickness: bool, conductances: Any
) -> None:
    """A barrier lies in series with its face. A negative characteristic multiplies the face's conductance."""
    links, table, owner = barriers
    saturation, conductance, factor = in_lanes(saturations), in_lanes(conductances), in_lanes(factors)[owner]
    for index in range(len(links)):
        link, characteristic = links[index], table[index, 0]
        if characteristic <= 0:
            conductance[link] *= -characteristic
            continue
        thickness = like(conductance, 0.0)
        for cell in (graph[0][link], graph[1][link]):
            half = (properties[cell, FLOW_TOP] - properties[cell, BOTTOM]) / 2
            thickness += saturation[cell] * half if by_thickness else like(conductance, half)
        barrier = factor * (characteristic * table[index, 1])
        if graph[2][link] == HORIZONTAL:
            barrier *= thickness
        conductance[link] *= barrier / (conductance[link] + barrier + 1e-300)


@lane_kernel
def exchange(
    graph: Any, properties: Any, flow_state: Any, cell_state: Any, matrix: Any, options: Any, all_flows: Any
) -> None:
    """The flows between cells. It comes first, and clears the residual. `all_flows` is empty if not wanted."""
    first, second, kinds = scalars(graph[0]), scalars(graph[1]), scalars(graph[2])
    conductance, saturation = in_lanes(flow_state[0]), in_lanes(flow_state[1])
    fixed, heads, residual = cell_state[0], in_lanes(cell_state[1]), in_lanes(cell_state[3])
    leak, refresh, flows = in_lanes(cell_state[4]), in_lanes(cell_state[5])[0], in_lanes(all_flows)
    entries, mirrors, weights = scalars(matrix[0]), scalars(matrix[1]), in_lanes(matrix[2])
    newton, perched, with_matrix = options
    zero = like(leak, 0.0)
    for cell in range(len(properties)):
        residual[cell] = like(residual, 0.0)
        if with_matrix:
            leak[cell] = where(refresh, zero, leak[cell])
    for link in range(len(graph[0])):
        one, other = first[link], second[link]
        drop, whole = heads[one] - heads[other], conductance[link]
        flow = whole * drop
        forward = backward = like(leak, whole)
        if newton and kinds[link] == HORIZONTAL and (properties[one, CONVERTIBLE] or properties[other, CONVERTIBLE]):
            upstream = where(drop, saturation[one], saturation[other])
            if with_matrix:
                # The floor keeps a row of dry cells from making the matrix singular.
                both, full = forward * like(leak, larger(upstream, 1e-7)), like(leak, flow)
                rising = _between(like(leak, upstream), 0.0, 1 - 1e-7, full)
                forward = both + larger(rising, 0.0) * (1 / (properties[one, TOP] - properties[one, BOTTOM]))
                backward = both + larger(0.0 - rising, 0.0) * (1 / (properties[other, TOP] - properties[other, BOTTOM]))
            flow *= upstream
        elif perched and kinds[link] == VERTICAL and properties[other, CONVERTIBLE]:
            gap = properties[other, TOP] - heads[other]
            flow = where(gap, whole * (heads[one] - properties[one, BOTTOM]), flow)
            backward = where(gap, zero, backward)
        residual[one] -= flow
        residual[other] += flow
        if len(all_flows):
            flows[link] = flow
        if not with_matrix:
            continue
        if fixed[one] or fixed[other]:
            leak[one] += where(refresh, zero if fixed[one] else forward, 0.0)
            leak[other] += where(refresh, zero if fixed[other] else backward, 0.0)
            forward = backward = zero
        entry = entries[link]
        weights[entry] = where(refresh, backward, weights[entry])
        weights[mirrors[entry]] = where(refresh, forward, weights[mirrors[entry]])


@lane_kernel
def apply_terms(terms: Any, below: Any, factors: Any, cell_state: Any, all_flows: Any) -> None:
    """The terms of `stresses`. `all_flows` is empty unless they are wanted."""
    cells, owners, table = terms
    fixed, heads, wet, residual = (
        cell_state[0],
        in_lanes(cell_state[1]),
        in_lanes(cell_state[2]),
        in_lanes(cell_state[3]),
    )
    leak, refresh, flows, factor = (
        in_lanes(cell_state[4]),
        in_lanes(cell_state[5])[0],
        in_lanes(all_flows),
        in_lanes(factors),
    )
    for term in range(len(cells)):
        row, cell = table[term], cells[term]
        left, total = factor[owners[term]], like(heads, 0.0)
        while cell >= 0 and not fixed[cell]:
            share, head = left * wet[cell], heads[cell]
            flow = share * row[RATE]
            if row[CONDUCTANCE] != 0 or row[RAMP_END] > row[RAMP_START]:
                conductance = share * row[CONDUCTANCE]
                flow -= conductance * (clipped(head, row[LOW], row[HIGH]) - row[REFERENCE])
                slope = _between(head, row[LOW], row[HIGH], conductance)
                if row[RAMP_END] > row[RAMP_START]:
                    steepness = 1 / (row[RAMP_END] - row[RAMP_START])
                    x = clipped((head - row[RAMP_START]) * steepness, 0.0, 1.0)
                    ramp = x * x * (3 - 2 * x)
                    flow, slope = flow * ramp, slope * ramp - flow * x * (1 - x) * (6 * steepness)
                leak[cell] += where(refresh, like(leak, larger(slope, 0.0)), 0.0)
            residual[cell] += flow
            total += flow
            left -= share
            cell = below[cell] if row[FALLS] else -1
        if len(all_flows):
            flows[term] = total


@inlined
def _stored(row: Any, head: Any, elastic: Any, drainable: Any, smoothing: float, confined_only: bool) -> Any:
    """The water in a cell, up to a constant, and its derivative by the head."""
    if not row[STORAGE_CONVERTS]:
        return elastic * (head - row[BOTTOM]), elastic
    bottom, top = row[BOTTOM], row[TOP]
    saturation = _saturation(head, bottom, top, smoothing)
    volume, slope = drainable * saturation, _between(head, bottom, top + 1e-12, drainable * (1 / (top - bottom)))
    if confined_only:
        return volume + elastic * larger(head - top, 0.0), slope + where(head - top, elastic, 0.0)
    volume += elastic * saturation * (head - bottom - saturation * ((top - bottom) / 2))
    return volume, slope + elastic * saturation


@lane_kernel
def store(properties: Any, factors: Any, options: Any, length: float, volumes: Any, cell_state: Any) -> None:
    """Release from storage over a step of this length. With a length of 0, note the volumes at the step's start."""
    fixed, heads, wet, residual = (
        cell_state[0],
        in_lanes(cell_state[1]),
        in_lanes(cell_state[2]),
        in_lanes(cell_state[3]),
    )
    leak, refresh, before, factor = (
        in_lanes(cell_state[4]),
        in_lanes(cell_state[5])[0],
        in_lanes(volumes),
        in_lanes(factors),
    )
    smoothing, confined_only = options
    for cell in range(len(properties)):
        row = properties[cell]
        volume, slope = _stored(
            row, heads[cell], factor[SS] * row[ELASTIC], factor[SY] * row[DRAINABLE], smoothing, confined_only
        )
        if length == 0:
            before[cell] = volume
        elif not fixed[cell]:
            rate = like(heads, wet[cell]) * (1 / length)
            residual[cell] += (before[cell] - volume) * rate
            leak[cell] += where(refresh, like(leak, slope * rate), 0.0)
