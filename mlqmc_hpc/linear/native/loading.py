"""Copying a group of samples between the caller's arrays [entry, sample] and the lanes."""

from typing import Any, NamedTuple

from mlqmc_hpc.linear.native.lanes import like, load_lanes, scalars, shifted, store_lanes
from mlqmc_hpc.linear.native.layout import LANES
from mlqmc_hpc.linear.native.stencil import Box, array, faces, inlined, leaks, part
from mlqmc_hpc.linear.native.workspace import ANCHOR, HAS_ANCHORS, HAS_RHS, OF_CELLS, OF_FACES, OF_SIDES, RHS, SOLUTION


class Group(NamedTuple):
    """The samples that share the lanes: the first of them and their number. Spare lanes keep what they hold."""

    first: int
    samples: int
    batch_strides: Any


@part
def load_system(g: Box, group: Group, system: Any, weights: Any) -> None:
    """`system` is the faces across the kernels' three axes, then the leaks."""
    for axis in range(3):
        t, stride = faces(g, axis)
        if stride:
            counts = (g.nx + (axis == 0), g.ny + (axis == 1), g.nz + (axis == 2))
            source, columns = scalars(system[axis]), system[axis].shape[1]
            _load(g, group, OF_FACES + axis, counts, source, columns, scalars(weights[axis]), True, shifted(t, -stride))
    if g.leak:
        load_cells(g, group, system[3], leaks(g))


@part
def load_forcing(g: Box, group: Group, forcing: Any, is_fresh: bool) -> None:
    """`forcing` is the six sides, the right-hand side and the anchors.

    What all samples share stays in the lanes from one group to the next, unless the workspace `is_fresh`.
    """
    counts = (g.nx, g.ny, g.nz)
    for side in range(6):
        axis, values = side // 2, forcing[side]
        stride = faces(g, axis)[1]
        if stride and (is_fresh or values.shape[1] > 1):
            ghosts = shifted(array(g, SOLUTION), stride * counts[axis] if side % 2 else -stride)
            plane = (1 if axis == 0 else g.nx, 1 if axis == 1 else g.ny, 1 if axis == 2 else g.nz)
            _load(g, group, OF_SIDES + axis, plane, scalars(values), values.shape[1], scalars(values), False, ghosts)
    rhs, anchors = forcing[6], forcing[7]
    g.entry[HAS_RHS], g.entry[HAS_ANCHORS] = rhs.shape[0] > 0, anchors.shape[0] > 0 and g.leak > 0
    if g.entry[HAS_RHS] and (is_fresh or rhs.shape[1] > 1):
        load_cells(g, group, rhs, array(g, RHS))
    if g.entry[HAS_ANCHORS] and (is_fresh or anchors.shape[1] > 1):
        load_cells(g, group, anchors, array(g, ANCHOR))


@inlined
def load_cells(g: Box, group: Group, values: Any, cells: Any) -> None:
    _load(g, group, OF_CELLS, (g.nx, g.ny, g.nz), scalars(values), values.shape[1], scalars(values), False, cells)


@part
def store_cells(g: Box, group: Group, cells: Any, values: Any) -> None:
    strides, columns = shifted(group.batch_strides, 3 * OF_CELLS), values.shape[1]
    step = strides[2] * columns
    for i in range(g.nx):
        for j in range(g.ny):
            lanes = shifted(cells, i * g.sx + j * g.sy)
            row = shifted(scalars(values), (i * strides[0] + j * strides[1]) * columns + group.first)
            if group.samples == LANES:
                for k in range(g.nz):
                    store_lanes(shifted(row, k * step), lanes[k])
                continue
            for strip in range(g.strips):
                for sample in range(group.samples):
                    source = shifted(scalars(lanes), sample * g.strips + strip)
                    target = shifted(row, strip * g.nz * step + sample)
                    for k in range(g.nz):
                        target[k * step] = source[k * LANES]


@part
def _load(
    g: Box, group: Group, kind: int, counts: Any, source: Any, columns: int, weights: Any, weighted: bool, target: Any
) -> None:
    """A source with one column serves every sample. A weight of zero gives zero, whatever the source holds."""
    strides = shifted(group.batch_strides, 3 * kind)
    step, is_shared = strides[2], columns == 1
    for i in range(counts[0]):
        for j in range(counts[1]):
            lanes, start = shifted(target, i * g.sx + j * g.sy), i * strides[0] + j * strides[1]
            row = shifted(source, start * columns + (0 if is_shared else group.first))
            if g.strips == 1 and (is_shared or group.samples == LANES):
                for k in range(counts[2]):
                    weight = weights[start + k * step] if weighted else 1.0
                    if weight == 0:
                        lanes[k] = like(lanes, 0)
                    elif is_shared:
                        lanes[k] = like(lanes, weight * row[k * step])
                    else:
                        lanes[k] = weight * load_lanes(shifted(row, k * step * columns))
                continue
            for strip in range(g.strips):
                first = strip * g.nz * step
                for sample in range(group.samples):
                    here = shifted(scalars(lanes), sample * g.strips + strip)
                    there = shifted(row, first * columns + (0 if is_shared else sample))
                    if weighted:
                        _copy_weighted(there, step * columns, shifted(weights, start + first), step, here, counts[2])
                    else:
                        for k in range(counts[2]):
                            here[k * LANES] = there[k * step * columns]


@inlined
def _copy_weighted(source: Any, stride: int, weights: Any, step: int, lane: Any, count: int) -> None:
    for k in range(count):
        weight = weights[k * step]
        lane[k * LANES] = weight * source[k * stride] if weight > 0 else 0.0
