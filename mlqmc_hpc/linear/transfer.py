"""Moving a solution to a finer grid, and a problem to a coarser one."""

import math
import weakref

import numpy as np

from mlqmc_hpc._support.arrays import Array, along
from mlqmc_hpc.linear.coarsening import AxisMerge, Merge, merge_cells, merge_faces
from mlqmc_hpc.linear.structure import Structure
from mlqmc_hpc.linear.system import Forcing, System

_STENCILS: weakref.WeakKeyDictionary[AxisMerge, tuple[np.ndarray, np.ndarray, Array]] = weakref.WeakKeyDictionary()


def interpolate(coarse: Array, merge: Merge, structure: Structure) -> Array:
    """Values [x, y(, z), sample] on the structure's grid, from those on the grid that the merge leads to."""
    if structure.active is None:
        return _multilinear(coarse, merge)
    active = structure.active[..., None]
    known = merge_cells(merge, active * 1.0) > 0
    return _multilinear(coarse * known, merge) * (active / np.where(active, _multilinear(known * 1.0, merge), 1.0))


def average(values: Array) -> Array:
    """The mean of values [x, y(, z), sample] over each cell of the grid with half as many cells along every axis."""
    for axis in range(values.ndim - 1):
        values = values[along(axis, slice(0, None, 2))] + values[along(axis, slice(1, None, 2))]
    values *= 0.5 ** (values.ndim - 1)
    return np.ascontiguousarray(values)


def coarse_system(system: System, merge: Merge, structure: Structure) -> System:
    """Faces side by side add, and so do leaks."""
    leak = None if system.leak is None else merge_cells(merge, system.leak)
    return System(merge_faces(merge, system.faces, structure.weights), leak)


def coarse_forcing(forcing: Forcing, system: System, merge: Merge) -> Forcing:
    """Sources add, the sides' values are averaged, and anchors are averaged by the strength of their leaks."""
    rhs = None if forcing.rhs is None else merge_cells(merge, forcing.rhs)
    sides = tuple(
        None if side is None else merge_cells(merge, side) / merge_cells(merge, np.ones((*side.shape[:-1], 1)))
        for side in forcing.sides
    )
    if forcing.anchors is None or system.leak is None:
        return Forcing(rhs, sides)
    leak = merge_cells(merge, system.leak)
    return Forcing(rhs, sides, merge_cells(merge, system.leak * forcing.anchors) / np.where(leak > 0, leak, 1.0))


def _multilinear(values: Array, merge: Merge) -> Array:
    from mlqmc_hpc.linear.kernels import interpolate_axis

    for number, axis in reversed(list(enumerate(merge.axes))):
        shape = values.shape
        if axis not in _STENCILS:
            _STENCILS[axis] = _stencil(axis)
        lines = np.ascontiguousarray(values).reshape(math.prod(shape[:number]), shape[number], -1)
        values = interpolate_axis(lines, *_STENCILS[axis]).reshape(*shape[:number], -1, *shape[number + 1 :])
    return values


def _stencil(axis: AxisMerge) -> tuple[np.ndarray, np.ndarray, Array]:
    """Each fine cell's coarse cell, the nearest other one, and that one's share.

    The interpolation is linear in resistance, so a drop stays at its barrier. The slope goes on to an open side, and
    ends at a closed one.
    """
    parents, last = axis.parents, axis.coarse_cells - 1
    inner, is_open = axis.resistances[1:-1], np.isfinite(axis.resistances)
    largest = inner.max(initial=1e-300, where=is_open[1:-1])
    positions = np.append(0, np.cumsum(np.minimum(inner, 1e6 * largest) / largest))
    centres = np.bincount(parents, positions) / np.bincount(parents)
    other = parents + np.where(positions < centres[parents], -1, 1)
    for beyond, inward, side_is_open in ((-1, min(1, last), is_open[0]), (last + 1, max(last - 1, 0), is_open[-1])):
        outside = other == beyond
        other[outside] = inward if side_is_open else parents[outside]
    distances = centres[other] - centres[parents]
    shares = (positions - centres[parents]) / np.where(distances != 0, distances, np.inf)
    return parents.astype(np.uint32), other.astype(np.uint32), np.clip(shares, -0.25, 0.5)
