"""Preconditioned conjugate gradients, with a step length and a stopping test for each sample.

The solution and its residual are in double precision. The preconditioner and the search direction may be in single:
their rounding can slow the iteration, but the residual stays that of the solution.
"""

from typing import Any

from mlqmc_hpc.linear.engine import ROUNDING
from mlqmc_hpc.linear.native.cycle import Hierarchy, cycle, grid_at, prepare
from mlqmc_hpc.linear.native.lanes import like, scalars, where
from mlqmc_hpc.linear.native.layout import LANES
from mlqmc_hpc.linear.native.stencil import Box, applied, array, exchange, faces, flow, leaks, part, span
from mlqmc_hpc.linear.native.workspace import (
    ANCHOR,
    CONVERGED,
    DIRECTION,
    HAS_ANCHORS,
    HAS_RHS,
    ITERATIONS,
    RESIDUAL,
    RHS,
    RIGHT,
    SCRATCH,
    SOLUTION,
    VALUES,
)

# The flow's energy is computed again once the steps since the last time may have changed it by this share.
DRIFT = 0.01


@part
def prepare_preconditioner(h: Hierarchy, g: Box, unit: Any) -> None:
    """Its conductances are in each sample's own unit, which keeps them far from the ends of single precision."""
    top = grid_at(h, 1)
    for axis in range(3):
        t, stride = faces(g, axis)
        if stride:
            _round(g, t, 1 / unit, faces(top, axis)[0], -stride)
    if g.leak:
        _round(g, leaks(g), 1 / unit, leaks(top), 0)
    prepare(h)


@part
def iterate(h: Hierarchy, g: Box, unit: Any, samples: int, tolerance: float, limit: int) -> None:
    """Improve the solution, and leave each lane's outcome in the rows CONVERGED and ITERATIONS."""
    top = grid_at(h, 1)
    u, r = array(g, SOLUTION), array(g, RESIDUAL)
    right, z, p = array(top, RIGHT), array(top, VALUES), array(top, DIRECTION)
    floor = ROUNDING / max(tolerance * tolerance, ROUNDING)
    energy, size = residual(g, floor, like(u, 1))
    size = _per_sample(g, size)
    # `right` is the residual times `scale`, which keeps it far from the ends of single precision in any units.
    scale = where(size, 1 / size, 1)
    _round(g, r, scale, right, 0)
    energy = _per_sample(g, energy * scale * (scale * unit))
    zero = like(u, 0)
    active, previous, moved, iterations = zero + 1, zero, zero, zero
    g.lanes[CONVERGED] = zero
    for iteration in range(limit + 1):
        error = _per_sample(g, cycle(h))
        # Rounding can make r·M r negative or NaN. Such a sample stops without having converged.
        met = where(error + 1e-300, where(0.8 * tolerance * tolerance * energy + 1e-300 - error, active, 0), 0)
        g.lanes[CONVERGED] += met
        active = where(error, active - met, 0)
        if iteration == limit or not _any(g, active, samples):
            break
        iterations += active
        curvature = _per_sample(g, _turn(top, z, where(previous, error / previous, 0), p))
        step = where(active * curvature, error / curvature, 0)
        _advance(g, p, step / (scale * unit), u, r, scale, right)
        previous, moved = where(active, error, 0), moved + step * error
        drifted = moved - DRIFT * energy
        if _any(g, drifted, samples):
            energy = where(drifted, _per_sample(g, residual(g, floor, drifted)[0] * scale * (scale * unit)), energy)
            moved = where(drifted, zero, moved)
            _round(g, r, scale, right, 0)
    g.lanes[ITERATIONS] = iterations


@part
def residual(g: Box, floor: float, chosen: Any) -> Any:
    """Compute the residual in the lanes where `chosen` is positive, so that no sample depends on its neighbours.

    Returns per lane the flow's energy, in which sides count half, and the sum of |r|.
    The energy includes `floor` times Σ T u², so that no error is asked for that is below the rounding of u.
    """
    u, r, rhs, anchor = array(g, SOLUTION), array(g, RESIDUAL), array(g, RHS), array(g, ANCHOR)
    has_rhs, has_anchors = g.entry[HAS_RHS], g.entry[HAS_ANCHORS]
    energy = size = level = like(u, 0)
    for i in range(g.nx):
        for j in range(g.ny):
            row = i * g.sx + j * g.sy
            exchange(g, u, row)
            for c in range(row, row + g.nz):
                out, own = flow(g, u, c)
                if g.leak:
                    above = u[c] - anchor[c] if has_anchors else u[c]
                    out += leaks(g)[c] * above
                    own += leaks(g)[c] * (above * above + floor * u[c] * u[c])
                left = rhs[c] - out if has_rhs else 0 - out
                r[c] = where(chosen, left, r[c])
                if floor:
                    energy += own
                    level += (g.tx[c] + g.tz[c] + g.ty[c] if g.sy else g.tx[c] + g.tz[c]) * u[c] * u[c]
                    size += where(left, left, 0 - left)
    return energy / 2 + floor * level, size


@part
def _round(g: Box, source: Any, scale: Any, target: Any, first: int) -> None:
    for c in range(first, span(g)):
        target[c] = like(target, scale * source[c])


@part
def _turn(g: Box, z: Any, share: Any, p: Any) -> Any:
    """p ← z + share · p. Returns p·A p per lane."""
    kept, total = like(p, share), like(g.lanes, 0)
    for i in range(g.nx + 1):
        for j in range(g.ny if i < g.nx else 0):
            row = i * g.sx + j * g.sy
            for c in range(row, row + g.nz):
                p[c] = where(kept, z[c] + kept * p[c], z[c])
            exchange(g, p, row)
        for j in range(g.ny if i > 0 else 0):
            row, partial = (i - 1) * g.sx + j * g.sy, like(p, 0)
            for c in range(row, row + g.nz):
                partial += p[c] * applied(g, p, c)
            total += partial
    return total


@part
def _advance(g: Box, p: Any, step: Any, u: Any, r: Any, scale: Any, right: Any) -> None:
    for i in range(g.nx):
        for j in range(g.ny):
            row = i * g.sx + j * g.sy
            for c in range(row, row + g.nz):
                u[c] = where(step, u[c] + step * p[c], u[c])
                r[c] = left = r[c] - step * applied(g, p, c)
                right[c] = like(right, scale * left)


@part
def _per_sample(g: Box, values: Any) -> Any:
    """In each lane, the sum over the strips of its sample."""
    g.lanes[SCRATCH] = values
    flat = scalars(g.lanes)
    for first in range(SCRATCH * LANES, (SCRATCH + 1) * LANES - g.strips + 1, g.strips):
        total = 0.0
        for lane in range(first, first + g.strips):
            total += flat[lane]
        for lane in range(first, first + g.strips):
            flat[lane] = total
    return g.lanes[SCRATCH]


@part
def _any(g: Box, values: Any, samples: int) -> bool:
    g.lanes[SCRATCH] = values
    flat, found = scalars(g.lanes), False
    for sample in range(samples):
        found |= flat[SCRATCH * LANES + sample * g.strips] > 0
    return found
