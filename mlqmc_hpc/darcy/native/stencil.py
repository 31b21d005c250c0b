"""A view of one grid in the workspace, and the finite-volume stencil on it."""

from typing import Any, NamedTuple

from numba.extending import register_jitable

from mlqmc_hpc.darcy.native.lanes import like, rotated, vectors, where
from mlqmc_hpc.darcy.native.workspace import CELLS, HAS_HIGH, HAS_LOW, SIZE, START, STRIDES, STRIPS

# Parts of a kernel. They allocate nothing, so they can do without reference counts.
part = register_jitable(error_model="numpy", _nrt=False)
inlined = register_jitable(error_model="numpy", _nrt=False, forceinline=True)


class Box(NamedTuple):
    """Cell (i, j, k) has the index c = i sx + j sy + k, and tx[c] is the conductance between it and c + sx.

    In 2D, sy is 0 and ty is not used.
    """

    nx: int
    ny: int
    nz: int
    sx: int
    sy: int
    strips: int
    tx: Any
    ty: Any
    tz: Any
    lanes: Any


@inlined
def box(table: Any, row: int, memory: Any, lanes: Any) -> Box:
    start, size, sy = table[row, START], table[row, SIZE], table[row, STRIDES + 1]
    return Box(
        table[row, CELLS],
        table[row, CELLS + 1],
        table[row, CELLS + 2],
        table[row, STRIDES],
        sy,
        table[row, STRIPS],
        vectors(memory, start),
        vectors(memory, start + 2 * size if sy else start),
        vectors(memory, start + size),
        vectors(lanes, 0),
    )


@inlined
def array(table: Any, row: int, memory: Any, which: int) -> Any:
    faces = 3 if table[row, STRIDES + 1] else 2
    return vectors(memory, table[row, START] + (faces + which) * table[row, SIZE])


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
def flow(g: Box, u: Any, c: int) -> Any:
    """Σ T (u_c − u_n) and Σ T (u_c − u_n)² over the faces, in the precision of T. Differences keep the digits."""
    here = like(g.tx, u[c])
    out = energy = like(g.tx, 0)
    for axis in range(3):
        t, stride = faces(g, axis)
        if stride:
            high, low = here - u[c + stride], here - u[c - stride]
            out += t[c] * high + t[c - stride] * low
            energy += t[c] * high * high + t[c - stride] * low * low
    return out, energy


@part
def exchange(g: Box, u: Any) -> None:
    """Copy the edges of each strip to the ghost cells of the strips beside it."""
    if g.strips > 1:
        has_low, has_high, end = g.lanes[HAS_LOW], g.lanes[HAS_HIGH], g.nx * g.sx
        for c in range((g.ny - 1) * g.sy + g.nz):
            u[c - g.sx] = where(has_low, rotated(u[end - g.sx + c], -1), u[c - g.sx])
            u[end + c] = where(has_high, rotated(u[c], 1), u[end + c])
