"""What happens to the heads between two linear solves: damping, drying and rewetting."""

from typing import Any

from mlqmc_hpc.modflow.solver.aquifer import BOTTOM, CONVERTIBLE, FLOORED, TOP, VERTICAL, WETTING
from mlqmc_hpc.modflow.solver.lanes import clipped, in_lanes, lane_kernel, larger, like, size, smaller, where

# The rows of the array that steers the lanes.
RUNNING, CHANGE, CONVERTED, RATIO, BOOST = range(5)


@lane_kernel
def take_residual(cell_state: Any, single: Any) -> None:
    fixed, residual, right = cell_state[0], in_lanes(cell_state[3]), in_lanes(single)
    for cell in range(len(fixed)):
        right[cell] = like(right, 0.0) if fixed[cell] else like(right, residual[cell])


@lane_kernel
def advance(
    properties: Any, cell_state: Any, changes: Any, history: Any, damping: Any, newton: bool, steering: Any
) -> None:
    """Add the changes in the running lanes, and note each lane's largest. A change that turns round is damped more.

    BOOST is the share of the change that is added once more, and RATIO that of this change to the last one.
    """
    fixed, heads, wet = cell_state[0], in_lanes(cell_state[1]), in_lanes(cell_state[2])
    change, weights, last, lanes = in_lanes(changes), in_lanes(history[0]), in_lanes(history[1]), in_lanes(steering)
    is_first, start, on_turn, growth = damping
    running, largest, check = lanes[RUNNING], like(change, 0.0), like(change, 0.0)
    overlap, square, boost = like(change, 0.0), like(change, 0.0), like(change, lanes[BOOST])
    for cell in range(len(fixed)):
        if fixed[cell]:
            continue
        step = where(wet[cell], change[cell], 0.0)
        largest, check = larger(size(step), largest), check + step
        weight = like(change, start)
        if not is_first:
            weight = where(0.0 - step * last[cell], weights[cell] * on_turn, smaller(weights[cell] + growth, 1.0))
        overlap, square = overlap + step * last[cell], square + last[cell] * last[cell]
        weights[cell], last[cell] = weight, step
        old = heads[cell]
        new, further = old + step * weight, like(heads, step * weight * boost)
        if properties[cell, CONVERTIBLE] and not newton:
            further = larger(further, smaller(0.2 * (properties[cell, BOTTOM] - new), 0.0))  # it must dry no cell
        new += further
        if newton and properties[cell, CONVERTIBLE] and properties[cell, FLOORED]:
            # Below its bottom the cell could pass no water on, and Newton's method would lose its way.
            bottom, thickness = properties[cell, BOTTOM], properties[cell, TOP] - properties[cell, BOTTOM]
            height = larger(old - bottom, 1e-6 * thickness)
            new = clipped(new, bottom + 0.2 * height, bottom + 10 * height + 0.1 * thickness)
        heads[cell] = where(running, new, old)
    lanes[RATIO] = like(lanes, overlap / square)
    # A NaN would pass unseen through the maximum.
    lanes[CHANGE] = like(lanes, largest + 0.0 * check)


@lane_kernel
def dry_out(properties: Any, cell_state: Any, steering: Any) -> None:
    """A dry cell keeps its bottom as its head, which is what storage starts from if it is wetted again."""
    fixed, heads, wet, lanes = cell_state[0], in_lanes(cell_state[1]), in_lanes(cell_state[2]), in_lanes(steering)
    running, converted = like(wet, lanes[RUNNING]), like(wet, lanes[CONVERTED])
    for cell in range(len(fixed)):
        if properties[cell, CONVERTIBLE] and not fixed[cell]:
            bottom = properties[cell, BOTTOM]
            stays = where(running, where(heads[cell] - bottom, wet[cell], 0.0), wet[cell])
            converted += wet[cell] - stays
            wet[cell], heads[cell] = stays, where(stays, heads[cell], bottom)
    lanes[CONVERTED] = like(lanes, converted)


@lane_kernel
def rewet(graph: Any, properties: Any, cell_state: Any, settings: Any, was_wet: Any, steering: Any) -> None:
    """A dry cell is wetted by the cell below, or by one beside it if its WETDRY is positive."""
    heads, wet, before, lanes = in_lanes(cell_state[1]), in_lanes(cell_state[2]), in_lanes(was_wet), in_lanes(steering)
    factor, from_threshold = settings
    running, converted = like(wet, lanes[RUNNING]), like(wet, 0.0)
    for link in range(len(graph[0])):
        is_vertical = graph[2][link] == VERTICAL
        for end in range(1 if is_vertical else 2):
            cell, neighbour = (graph[0][link], graph[1][link]) if end == 0 else (graph[1][link], graph[0][link])
            threshold, bottom = properties[cell, WETTING], properties[cell, BOTTOM]
            if graph[2][link] > VERTICAL or threshold == 0 or (threshold < 0 and not is_vertical):
                continue
            height = heads[neighbour] - bottom
            wetted = where(height - abs(threshold) + 1e-12, running * before[neighbour] * (1.0 - wet[cell]), 0.0)
            rise = like(heads, abs(threshold)) if from_threshold else height
            heads[cell] = where(wetted, bottom + factor * rise, heads[cell])
            wet[cell] += wetted
            converted += wetted
    lanes[CONVERTED] += converted
