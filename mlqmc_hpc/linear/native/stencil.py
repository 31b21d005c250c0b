"""A view of one grid in the workspace, and the finite-volume stencil on it."""

from typing import Any, NamedTuple

from numba.extending import register_jitable

from mlqmc_hpc.linear.native.lanes import like, rotated, shifted, where
from mlqmc_hpc.linear.native.workspace import CELLS, COLUMNS, HAS_HIGH, HAS_LOW, LEAK, SIZE, START, STRIDES, STRIPS

# Parts of a kernel. They allocate nothing, so they can do without reference counts.
part = register_jitable(error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
inlined = register_jitable(error_model="numpy", _nrt=False, no_cfunc_wrapper=True, forceinline=True)


class Box(NamedTuple):
    """Cell (i, j, k) has the index c = i sx + j sy + k, and tx[c] is the conductance between it and c + sx.

    In 2D, sy is 0 and ty is not used. `leak` is the offset from tx to the leaks, and 0 if there are none. `entry` is
    the grid's row of the workspace's table.
    """

    nx: int
    ny: int
    nz: int
    sx: int
    sy: int
    strips: int
    leak: int
    tx: Any
    ty: Any
    tz: Any
    entry: Any
    lanes: Any


@inlined
def box(table: Any, row: int, memory: Any, lanes: Any) -> Box:
    entry = shifted(table, row * COLUMNS)
    tx, size, sy = shifted(memory, entry[START]), entry[SIZE], entry[STRIDES + 1]
    ty, tz = shifted(tx, 2 * size), shifted(tx, size)
    nx, ny, nz = entry[CELLS], entry[CELLS + 1], entry[CELLS + 2]
    return Box(nx, ny, nz, entry[STRIDES], sy, entry[STRIPS], entry[LEAK], tx, ty, tz, entry, lanes)


@inlined
def array(g: Box, which: int) -> Any:
    """One of the arrays that follow the conductances."""
    return shifted(g.tx, (which + (3 if g.sy else 2)) * g.entry[SIZE])


@inlined
def leaks(g: Box) -> Any:
    return shifted(g.tx, g.leak)


@inlined
def span(g: Box) -> int:
    """One more than the index of the last cell."""
    return (g.nx - 1) * g.sx + (g.ny - 1) * g.sy + g.nz


@inlined
def faces(g: Box, axis: int) -> Any:
    """The conductances along an axis, and its stride."""
    if axis == 0:
        return g.tx, g.sx
    return (g.ty, g.sy) if axis == 1 else (g.tz, 1)


@inlined
def neighbours(g: Box, u: Any, c: int) -> Any:
    """Σ T u over the neighbours."""
    total = g.tx[c] * u[c + g.sx] + g.tx[c - g.sx] * u[c - g.sx] + g.tz[c] * u[c + 1] + g.tz[c - 1] * u[c - 1]
    if g.sy:
        total += g.ty[c] * u[c + g.sy] + g.ty[c - g.sy] * u[c - g.sy]
    return total


@inlined
def _along(t: Any, u: Any, c: int, stride: int) -> Any:
    here = like(t, u[c])
    high, low = here - u[c + stride], here - u[c - stride]
    return t[c] * high + t[c - stride] * low, t[c] * high * high + t[c - stride] * low * low


@inlined
def flow(g: Box, u: Any, c: int) -> Any:
    """Σ T (u_c − u_n) and Σ T (u_c − u_n)² over the faces, in the precision of T. Differences keep the digits."""
    x, z = _along(g.tx, u, c, g.sx), _along(g.tz, u, c, 1)
    if g.sy:
        y = _along(g.ty, u, c, g.sy)
        return x[0] + z[0] + y[0], x[1] + z[1] + y[1]
    return x[0] + z[0], x[1] + z[1]


@inlined
def applied(g: Box, u: Any, c: int) -> Any:
    """The matrix times u, in one cell."""
    out = flow(g, u, c)[0]
    if g.leak:
        out += leaks(g)[c] * u[c]
    return out


@inlined
def diagonal(g: Box, c: int) -> Any:
    total = g.tx[c] + g.tx[c - g.sx] + g.tz[c] + g.tz[c - 1]
    if g.sy:
        total += g.ty[c] + g.ty[c - g.sy]
    if g.leak:
        total += leaks(g)[c]
    return total


@inlined
def exchange(g: Box, u: Any, row: int) -> None:
    """Copy the ends of the row that starts at this index to the ghost cells of the strips beside it."""
    if g.strips > 1:
        end = row + g.nz
        u[row - 1] = where(g.lanes[HAS_LOW], rotated(u[end - 1], -1), u[row - 1])
        u[end] = where(g.lanes[HAS_HIGH], rotated(u[row], 1), u[end])
