"""The preconditioner: a symmetric V-cycle with red-black Gauss–Seidel and piecewise-constant interpolation."""

from typing import Any

from mlqmc_hpc.darcy.native.banded import factorise, substitute
from mlqmc_hpc.darcy.native.lanes import like, scalars, vectors
from mlqmc_hpc.darcy.native.layout import LANES
from mlqmc_hpc.darcy.native.stencil import Box, array, box, exchange, faces, flow, neighbours, part
from mlqmc_hpc.darcy.native.workspace import FACTORS, HALVED, INVERSE, RIGHT, VALUES, Workspace


@part
def prepare(w: Workspace) -> None:
    """Derive every tier from the conductances of the first."""
    table, last = w.table, len(w.table) - 1
    for tier in range(1, last):
        g, below = box(table, tier, w.tiers, w.lanes), box(table, tier + 1, w.tiers, w.lanes)
        for axis in range(3):
            t, stride = faces(g, axis)
            if stride and below.strips < g.strips:
                _join(g, t, faces(below, axis)[0], -g.sx if axis == 0 else -g.sy - 1, True)
            elif stride:
                _coarsen(g, below, axis, table[tier, HALVED:], w.factors, table[tier, FACTORS + axis])
        _invert_diagonal(g, array(table, tier, w.tiers, INVERSE))
    factorise(box(table, last, w.tiers, w.lanes), w.band_strides, vectors(w.banded, 0))


@part
def cycle(w: Workspace, sweeps: Any) -> None:
    """Approximate the first tier's values from its right-hand side."""
    table, last = w.table, len(w.table) - 1
    for tier in range(1, last):
        g, below = box(table, tier, w.tiers, w.lanes), box(table, tier + 1, w.tiers, w.lanes)
        right, coarse = array(table, tier, w.tiers, RIGHT), array(table, tier + 1, w.tiers, RIGHT)
        if below.strips < g.strips:
            _join(g, right, coarse, -g.sy - 1, True)
            continue
        inverse, values = array(table, tier, w.tiers, INVERSE), array(table, tier, w.tiers, VALUES)
        _start(g, inverse, right, values)
        for half in range(1, 2 * sweeps[tier]):
            _relax(g, inverse, right, values, half & 1)
        _restrict(g, below, table[tier, HALVED:], right, values, coarse)
    right, values = array(table, last, w.tiers, RIGHT), array(table, last, w.tiers, VALUES)
    substitute(box(table, last, w.tiers, w.lanes), w.band_strides, vectors(w.banded, 0), right, values)
    for tier in range(last - 1, 0, -1):
        g, below = box(table, tier, w.tiers, w.lanes), box(table, tier + 1, w.tiers, w.lanes)
        values, coarse = array(table, tier, w.tiers, VALUES), array(table, tier + 1, w.tiers, VALUES)
        if below.strips < g.strips:
            _join(g, values, coarse, -g.sy - 1, False)
            continue
        inverse, right = array(table, tier, w.tiers, INVERSE), array(table, tier, w.tiers, RIGHT)
        _interpolate(g, below, table[tier, HALVED:], values, coarse)
        for half in range(2 * sweeps[tier] - 1, -1, -1):
            _relax(g, inverse, right, values, half & 1)


@part
def _coarsen(g: Box, below: Box, axis: int, halved: Any, factors: Any, first: int) -> None:
    fine, (coarse, stride) = faces(g, axis)[0], faces(below, axis)
    hx, hy, hz = halved[0], halved[1], halved[2]
    for c in range(-stride, (below.nx - 1) * below.sx + (below.ny - 1) * below.sy + below.nz):
        coarse[c] = like(coarse, 0)
    for i in range(-(axis == 0), g.nx):
        for j in range(-(axis == 1), g.ny):
            row, target = i * g.sx + j * g.sy, (i >> hx) * below.sx + (j >> hy) * below.sy
            for k in range(-(axis == 2), g.nz):
                factor = factors[first + (i if axis == 0 else j if axis == 1 else k)]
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
def _restrict(g: Box, below: Box, halved: Any, right: Any, values: Any, coarse: Any) -> None:
    """Sum the residual over each coarse cell. The black cells have just been relaxed and have none."""
    exchange(g, values)
    hx, hy, hz = halved[0], halved[1], halved[2]
    for c in range((below.nx - 1) * below.sx + (below.ny - 1) * below.sy + below.nz):
        coarse[c] = like(coarse, 0)
    for i in range(g.nx):
        for j in range(g.ny):
            row, target = i * g.sx + j * g.sy, (i >> hx) * below.sx + (j >> hy) * below.sy
            for k in range((i + j) & 1, g.nz, 2):
                coarse[target + (k >> hz)] += right[row + k] - flow(g, values, row + k)[0]


@part
def _interpolate(g: Box, below: Box, halved: Any, values: Any, coarse: Any) -> None:
    """Correct the red cells. The black ones are relaxed next, which overwrites them."""
    hx, hy, hz = halved[0], halved[1], halved[2]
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
