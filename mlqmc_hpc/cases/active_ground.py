"""What closed cells and faces mean for a case: parts that are cut off, and sides, wells and points without water."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mlqmc_hpc.cases.placed_map import PlacedMap
from mlqmc_hpc.cases.reading import Reading
from mlqmc_hpc.cases.tables.quantity import Quantities
from mlqmc_hpc.cases.tables.source import Sources
from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.readers.text import counted
from mlqmc_hpc.volumes.boundaries import Condition
from mlqmc_hpc.volumes.ground import Ground

Boundary = Mapping[str, Condition]


def flowing_ground(
    placed: PlacedMap, boundary: Boundary, sources: Sources, quantities: Quantities, reading: Reading
) -> Ground:
    """The map without the parts that no side with a pressure holds, whose heads would not be unique."""
    ground = placed.ground
    if not ground.has_seals:
        return ground
    parts = ground.parts
    anchors = [SIDES.index(side) for side, condition in boundary.items() if condition.kind == "pressure"]
    held = parts.reaching(anchors)
    if not anchors:
        cells = _cells_at(placed, sources.wells[0].at) if sources.wells else ()
        held = parts.labels[cells][ground.active[cells]][:1] if cells else parts.largest(ground.active)
    elif not len(held):
        problem = f"has a pressure only on sides where {placed.path} is inactive, so the heads are not fixed."
        raise reading.error("boundary", f"{problem} Make [domain] a window whose sides meet active cells.")
    cut_off = ground.active & ~parts.cells_of(held)
    _check_points(placed, cut_off, sources, quantities, reading)
    _check_sides(placed, held, boundary, sources, quantities, reading)
    if not cut_off.any():
        return ground
    fed = sources.rate != 0 or any(np.setdiff1d(parts.at_side[SIDES.index(side)], held).size for side in boundary)
    (reading.warnings if fed else reading.notes).append(_cut_off_text(placed, cut_off, fed))
    return ground.without(cut_off)


def _cut_off_text(placed: PlacedMap, cut_off: np.ndarray, fed: bool) -> str:
    ground = placed.ground
    first = np.unravel_index(cut_off.argmax(), cut_off.shape)
    at = [
        low + edges[index : index + 2].mean()
        for low, edges, index in zip(placed.origin, ground.edges, first, strict=True)
    ]
    volumes = math.prod(np.ix_(*map(np.diff, ground.edges)), start=np.ones(1))
    count = len(np.unique(ground.parts.labels[cut_off]))
    return (
        f"{placed.path}: left out {counted(count, 'part')} that inactive cells or sealed faces cut off from the flow: "
        f"{100 * volumes[cut_off].sum() / volumes[ground.active].sum():.2g}% of the active ground, such as at "
        f"({', '.join(f'{value:.9g}' for value in at)})."
    ) + " The source or inflow there is left out too." * fed


def _points(sources: Sources, quantities: Quantities) -> Iterator[tuple[str, Sequence[float]]]:
    for index, well in enumerate(sources.wells):
        if not well.screen:  # A screen draws from whichever of its layers are active.
            yield f"source.wells.{index}.at", well.at
    for asked in quantities.asked:
        if asked.table.at:
            yield f"{asked.key}.at", asked.table.at


def _check_points(
    placed: PlacedMap, cut_off: np.ndarray, sources: Sources, quantities: Quantities, reading: Reading
) -> None:
    active = placed.ground.active
    for key, at in _points(sources, quantities):
        cells = _cells_at(placed, at)
        if not active[cells].any():
            raise reading.error(key, f"lies in an inactive cell of {placed.path}; move it, or fill such cells.")
        if not (active[cells] & ~cut_off[cells]).any():
            problem = f"lies in a part of {placed.path} that inactive cells or sealed faces cut off from"
            raise reading.error(key, f"{problem} every side with a pressure, so its head is not fixed; move it.")


def _check_sides(
    placed: PlacedMap, held: np.ndarray, boundary: Boundary, sources: Sources, quantities: Quantities, reading: Reading
) -> None:
    at_side = {side: np.intersect1d(placed.ground.parts.at_side[SIDES.index(side)], held) for side in boundary}
    alone = [
        side
        for side, parts in at_side.items()
        if not any(np.intersect1d(parts, others).size for other, others in at_side.items() if other != side)
    ]
    for side in alone:
        if not at_side[side].size:
            text = f"the {side} side touches no active cell of {placed.path} that water can reach"
        elif len(at_side) > 1:
            text = f"no path through the active cells of {placed.path} joins the {side} side to another open side"
        else:
            continue
        still = sources.rate == 0 and not sources.wells and not callable(boundary[side].value)
        for asked in quantities.asked:
            if asked.table.side == side and (still or not at_side[side].size):
                raise reading.error(f"{asked.key}.side", f"has no flow: {text}. Check the map and [domain].")
        reading.warnings.append(f"{text[0].upper()}{text[1:]}.")


def _cells_at(placed: PlacedMap, at: Sequence[float]) -> tuple[slice, ...]:
    """The cell that holds a point, or all that touch it."""
    cells = []
    for edges, position in zip(placed.ground.edges, np.subtract(at, placed.origin), strict=True):
        slack = 1e-9 * edges[-1]
        first, last = np.searchsorted(edges[1:-1], [position - slack, position + slack])
        cells.append(slice(first, last + 1))
    return tuple(cells)
