"""The preconditioner: a symmetric V-cycle with red-black Gauss–Seidel and piecewise-constant interpolation."""

from typing import Any, NamedTuple

from mlqmc_hpc.darcy.native.banded import factorise, substitute
from mlqmc_hpc.darcy.native.lanes import like, scalars, shifted
from mlqmc_hpc.darcy.native.layout import LANES
from mlqmc_hpc.darcy.native.stencil import Box, array, box, exchange, faces, flow, inlined, neighbours, part, span
from mlqmc_hpc.darcy.native.workspace import FACTORS, HALVED, INVERSE, RIGHT, VALUES


class Hierarchy(NamedTuple):
    """Pointers into a `Workspace`. Its tiers are the rows 1 to `last` of the table."""

    last: int
    table: Any
    tiers: Any
    lanes: Any
    banded: Any
    band_strides: Any
    factors: Any


@inlined
def tier(h: Hierarchy, row: int) -> Box:
    return box(h.table, row, h.tiers, h.lanes)


@part
def prepare(h: Hierarchy) -> None:
    """Derive every tier from the conductances of the first."""
    for row in range(1, h.last):
        g, below = tier(h, row), tier(h, row + 1)
        for axis in range(3):
            t, stride = faces(g, axis)
            if stride and below.strips < g.strips:
                _join(g, t, faces(below, axis)[0], -g.sx if axis == 0 else -g.sy - 1, True)
            elif stride:
                _coarsen(g, below, axis, shifted(h.factors, g.entry[FACTORS + axis]))
        _invert_diagonal(g, array(g, INVERSE))
    factorise(tier(h, h.last), h.band_strides, h.banded)


@part
def cycle(h: Hierarchy, sweeps: Any) -> None:
    """Approximate the first tier's values from its right-hand side."""
    for row in range(1, h.last):
        g, below = tier(h, row), tier(h, row + 1)
        inverse, right, values = array(g, INVERSE), array(g, RIGHT), array(g, VALUES)
        if below.strips < g.strips:
            _join(g, right, array(below, RIGHT), -g.sy - 1, True)
            continue
        _start(g, inverse, right, values)
        for half in range(1, 2 * sweeps[row]):
            _relax(g, inverse, right, values, half & 1)
        _restrict(g, below, right, values, array(below, RIGHT))
    g = tier(h, h.last)
    substitute(g, h.band_strides, h.banded, array(g, RIGHT), array(g, VALUES))
    for row in range(h.last - 1, 0, -1):
        g, below = tier(h, row), tier(h, row + 1)
        inverse, right, values = array(g, INVERSE), array(g, RIGHT), array(g, VALUES)
        if below.strips < g.strips:
            _join(g, values, array(below, VALUES), -g.sy - 1, False)
            continue
        _interpolate(g, below, values, array(below, VALUES))
        for half in range(2 * sweeps[row] - 1, -1, -1):
            _relax(g, inverse, right, values, half & 1)


@part
def _coarsen(g: Box, below: Box, axis: int, factors: Any) -> None:
    fine, (coarse, stride) = faces(g, axis)[0], faces(below, axis)
    hx, hy, hz = g.entry[HALVED], g.entry[HALVED + 1], g.entry[HALVED + 2]
    for c in range(-stride, span(below)):
        coarse[c] = like(coarse, 0)
    for i in range(-(axis == 0), g.nx):
        for j in range(-(axis == 1), g.ny):
            row, target = i * g.sx + j * g.sy, (i >> hx) * below.sx + (j >> hy) * below.sy
            for k in range(-(axis == 2), g.nz):
                factor = factors[i if axis == 0 else j if axis == 1 else k]
                if factor:
                    coarse[target + (k >> hz)] += factor * fine[row + k]


@part
def _invert_diagonal(g: Box, inverse: Any) -> None:
    for i in range(g.nx):
        for j in range(g.ny):
            row = i * g.sx + j * g.sy
            for c in range(row, row + g.nz):
                diagonal = g.tx[c] + g.tx[c - g.sx] + g.tz[c] + g.tz[c - 1]
                inverse[c] = 1 / (diagonal + g.ty[c] + g.ty[c - g.sy] if g.sy else diagonal)


@part
def _start(g: Box, inverse: Any, right: Any, values: Any) -> None:
    """Relax the red cells from zero."""
    for i in range(g.nx):
        for j in range(g.ny):
            row = i * g.sx + j * g.sy
            for c in range(row + ((i + j) & 1), row + g.nz, 2):
                values[c] = right[c] * inverse[c]


@part
def _relax(g: Box, inverse: Any, right: Any, values: Any, colour: int) -> None:
    exchange(g, values)
    for i in range(g.nx):
        for j in range(g.ny):
            row = i * g.sx + j * g.sy
            for c in range(row + ((i + j + colour) & 1), row + g.nz, 2):
                values[c] = (right[c] + neighbours(g, values, c)) * inverse[c]


@part
def _restrict(g: Box, below: Box, right: Any, values: Any, coarse: Any) -> None:
    """Sum the residual over each coarse cell. The black cells have just been relaxed and have none."""
    exchange(g, values)
    hx, hy, hz = g.entry[HALVED], g.entry[HALVED + 1], g.entry[HALVED + 2]
    for c in range(span(below)):
        coarse[c] = like(coarse, 0)
    for i in range(g.nx):
        for j in range(g.ny):
            row, target = i * g.sx + j * g.sy, (i >> hx) * below.sx + (j >> hy) * below.sy
            for k in range((i + j) & 1, g.nz, 2):
                coarse[target + (k >> hz)] += right[row + k] - flow(g, values, row + k)[0]


@part
def _interpolate(g: Box, below: Box, values: Any, coarse: Any) -> None:
    """Correct the red cells. The black ones are relaxed next, which overwrites them."""
    hx, hy, hz = g.entry[HALVED], g.entry[HALVED + 1], g.entry[HALVED + 2]
    for i in range(g.nx):
        for j in range(g.ny):
            row, source = i * g.sx + j * g.sy, (i >> hx) * below.sx + (j >> hy) * below.sy
            for k in range((i + j) & 1, g.nz, 2):
                values[row + k] += coarse[source + (k >> hz)]


@part
def _join(g: Box, cut: Any, whole: Any, first: int, down: bool) -> None:
    """Copy an array from the strips to the same grid in one piece, or back."""
    strips, joined, length = scalars(cut), scalars(whole), g.nx * g.sx
    for sample in range(LANES // g.strips):
        for strip in range(g.strips):
            for c in range(first, length - g.sy - 1):
                here, there = c * LANES + sample * g.strips + strip, (strip * length + c) * LANES + sample
                if down:
                    joined[there] = strips[here]
                else:
                    strips[here] = joined[there]
