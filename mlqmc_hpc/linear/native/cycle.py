"""The preconditioner: a symmetric V-cycle with red-black Gauss–Seidel and piecewise-constant interpolation.

The steps on one grid follow each other across it, each one plane behind the last. That gives the same numbers as
taking them in turn, and reads the grid from memory once.
"""

from typing import Any, NamedTuple

from mlqmc_hpc.linear.native.banded import factorise, substitute
from mlqmc_hpc.linear.native.lanes import like, scalars, shifted, where
from mlqmc_hpc.linear.native.layout import LANES
from mlqmc_hpc.linear.native.stencil import (
    Box,
    applied,
    array,
    box,
    diagonal,
    exchange,
    faces,
    inlined,
    leaks,
    neighbours,
    part,
    span,
)
from mlqmc_hpc.linear.native.workspace import INVERSE, PARENTS, RIGHT, VALUES

NO_AXIS = -1


class Hierarchy(NamedTuple):
    """Pointers into a `Workspace`. Its grids are the rows 1 to `last` of the table."""

    last: int
    table: Any
    grids: Any
    lanes: Any
    banded: Any
    band_strides: Any
    parents: Any
    factors: Any


@inlined
def grid_at(h: Hierarchy, row: int) -> Box:
    return box(h.table, row, h.grids, h.lanes)


@inlined
def _halves(row: int) -> int:
    """Half sweeps before and after the coarse correction. Coarse grids are cheap, and a third sweep there pays."""
    return 4 if row == 1 else 6


@part
def prepare(h: Hierarchy) -> None:
    """Derive every grid from the conductances of the first."""
    for row in range(1, h.last):
        g, below = grid_at(h, row), grid_at(h, row + 1)
        for axis in range(3):
            t, stride = faces(g, axis)
            if stride and below.strips < g.strips:
                _join(g, below, t, faces(below, axis)[0], axis, True)
            elif stride:
                _coarsen_faces(g, below, axis, _parents(h, g), shifted(h.factors, g.entry[PARENTS + axis]))
        if g.leak and below.strips < g.strips:
            _join(g, below, leaks(g), leaks(below), NO_AXIS, True)
        elif g.leak:
            _coarsen_leaks(g, below, _parents(h, g))
        _invert_diagonal(g, array(g, INVERSE))
    factorise(grid_at(h, h.last), h.band_strides, h.banded)


@part
def cycle(h: Hierarchy) -> Any:
    """Approximate the first grid's values from its right-hand side. Returns their dot product per lane."""
    for row in range(1, h.last):
        g, below = grid_at(h, row), grid_at(h, row + 1)
        if below.strips < g.strips:
            _join(g, below, array(g, RIGHT), array(below, RIGHT), NO_AXIS, True)
        else:
            _descend(g, below, _parents(h, g), _halves(row))
    g, product = grid_at(h, h.last), like(h.lanes, 0)
    substitute(g, h.band_strides, h.banded, array(g, RIGHT), array(g, VALUES))
    for row in range(h.last - 1, 0, -1):
        g, below = grid_at(h, row), grid_at(h, row + 1)
        if below.strips < g.strips:
            _join(g, below, array(g, VALUES), array(below, VALUES), NO_AXIS, False)
        else:
            product = _ascend(g, below, _parents(h, g), _halves(row))
    return product


@inlined
def _parents(h: Hierarchy, g: Box) -> Any:
    """For each axis, the coarse cell of every cell. The entries before the first and after the last are the ghosts'."""
    return (
        shifted(h.parents, g.entry[PARENTS]),
        shifted(h.parents, g.entry[PARENTS + 1]),
        shifted(h.parents, g.entry[PARENTS + 2]),
    )


@part
def _coarsen_faces(g: Box, below: Box, axis: int, parents: Any, factors: Any) -> None:
    fine, (coarse, stride) = faces(g, axis)[0], faces(below, axis)
    px, py, pz = parents
    for c in range(-stride, span(below)):
        coarse[c] = like(coarse, 0)
    for i in range(-(axis == 0), g.nx):
        for j in range(-(axis == 1), g.ny):
            row, target = i * g.sx + j * g.sy, px[i] * below.sx + py[j] * below.sy
            for k in range(-(axis == 2), g.nz):
                position = i if axis == 0 else j if axis == 1 else k
                if parents[axis][position] != parents[axis][position + 1]:
                    coarse[target + pz[k]] += factors[position] * fine[row + k]


@part
def _coarsen_leaks(g: Box, below: Box, parents: Any) -> None:
    fine, coarse = leaks(g), leaks(below)
    px, py, pz = parents
    for c in range(span(below)):
        coarse[c] = like(coarse, 0)
    for i in range(g.nx):
        for j in range(g.ny):
            row, target = i * g.sx + j * g.sy, px[i] * below.sx + py[j] * below.sy
            for k in range(g.nz):
                coarse[target + pz[k]] += fine[row + k]


@part
def _invert_diagonal(g: Box, inverse: Any) -> None:
    """A cell that is joined to nothing gets zero, so its value stays zero."""
    for i in range(g.nx):
        for j in range(g.ny):
            row = i * g.sx + j * g.sy
            for c in range(row, row + g.nz):
                total = diagonal(g, c)
                inverse[c] = where(total, 1 / total, 0)


@inlined
def _relax(g: Box, i: int, colour: int) -> None:
    inverse, right, values = array(g, INVERSE), array(g, RIGHT), array(g, VALUES)
    for j in range(g.ny if 0 <= i < g.nx else 0):
        row = i * g.sx + j * g.sy
        c = row + ((i + j + colour) & 1)
        while c < row + g.nz:
            values[c] = (right[c] + neighbours(g, values, c)) * inverse[c]
            c += 2
        exchange(g, values, row)


@part
def _descend(g: Box, below: Box, parents: Any, halves: int) -> None:
    """Relax from zero, red first, and sum the residual over each coarse cell. Black cells, relaxed last, have none."""
    inverse, right, values, coarse = array(g, INVERSE), array(g, RIGHT), array(g, VALUES), array(below, RIGHT)
    px, py, pz = parents
    for c in range(span(below)):
        coarse[c] = like(coarse, 0)
    for front in range(g.nx + halves):
        for j in range(g.ny if front < g.nx else 0):
            row = front * g.sx + j * g.sy
            for c in range(row + ((front + j) & 1), row + g.nz, 2):
                values[c] = right[c] * inverse[c]
            exchange(g, values, row)
        for half in range(1, halves):
            _relax(g, front - half, half)
        i = front - halves
        for j in range(g.ny if i >= 0 else 0):
            row, target = i * g.sx + j * g.sy, px[i] * below.sx + py[j] * below.sy
            for k in range((i + j) & 1, g.nz, 2):
                coarse[target + pz[k]] += right[row + k] - applied(g, values, row + k)


@part
def _ascend(g: Box, below: Box, parents: Any, halves: int) -> Any:
    """Correct the red cells and relax, black first. Returns the dot product of the values and the right-hand side."""
    right, values, coarse = array(g, RIGHT), array(g, VALUES), array(below, VALUES)
    px, py, pz = parents
    product = like(g.lanes, 0)
    for front in range(g.nx + halves):
        for j in range(g.ny if front < g.nx else 0):
            row, source = front * g.sx + j * g.sy, px[front] * below.sx + py[j] * below.sy
            for k in range((front + j) & 1, g.nz, 2):
                values[row + k] += coarse[source + pz[k]]
            exchange(g, values, row)
        for half in range(1, halves + 1):
            _relax(g, front - half, half)
        i = front - halves
        for j in range(g.ny if i >= 0 else 0):
            row, partial = i * g.sx + j * g.sy, like(values, 0)
            for c in range(row, row + g.nz):
                partial += right[c] * values[c]
            product += partial
    return product


@part
def _join(g: Box, whole: Box, cut: Any, joined: Any, axis: int, down: bool) -> None:
    """Copy an array from the strips to the same grid in one piece, or back, with the low faces of an axis."""
    for i in range(-(axis == 0), g.nx):
        for j in range(-(axis == 1), g.ny):
            strips = scalars(shifted(cut, i * g.sx + j * g.sy))
            row = scalars(shifted(joined, i * whole.sx + j * whole.sy))
            for sample in range(LANES // g.strips):
                for strip in range(g.strips):
                    for k in range(-(axis == 2), g.nz):
                        here, there = k * LANES + sample * g.strips + strip, (strip * g.nz + k) * LANES + sample
                        if down:
                            row[there] = strips[here]
                        else:
                            strips[here] = row[there]
