"""Banded elimination, for small grids and for the coarsest grid of the hierarchy.

Row p holds the conductance from unknown p to the sides and its anchor, those to the next `band` unknowns, and its
right-hand side. The pivot is the sum of the conductances. Nothing is subtracted, so no contrast can cancel digits.
"""

from typing import Any

from mlqmc_hpc.linear.native.lanes import like, where
from mlqmc_hpc.linear.native.stencil import Box, faces, leaks, part


@part
def factorise(g: Box, strides: Any, rows: Any) -> None:
    """Leaves 1 / pivot at the start of each row, or zero for a cell that is joined to nothing."""
    count, band, zero = g.nx * g.ny * g.nz, max(strides[0], strides[1], strides[2]), like(rows, 0)
    width = band + 2
    for entry in range(count * width):
        rows[entry] = zero
    for axis in range(3):
        t, stride = faces(g, axis)
        last = (g.nx, g.ny, g.nz)[axis] - 1
        for i in range(g.nx if stride else 0):
            for j in range(g.ny):
                for k in range(g.nz):
                    c, row = i * g.sx + j * g.sy + k, (i * strides[0] + j * strides[1] + k * strides[2]) * width
                    position = i if axis == 0 else j if axis == 1 else k
                    if position == 0:
                        rows[row] += t[c - stride]
                    rows[row if position == last else row + strides[axis]] += t[c]
    for i in range(g.nx if g.leak else 0):
        for j in range(g.ny):
            for k in range(g.nz):
                rows[(i * strides[0] + j * strides[1] + k * strides[2]) * width] += leaks(g)[i * g.sx + j * g.sy + k]
    for p in range(count):
        row, reach = p * width, min(band, count - 1 - p)
        pivot = leak = rows[row]
        for d in range(1, reach + 1):
            pivot += rows[row + d]
        rows[row] = inverse = where(pivot, 1 / pivot, 0)
        for d in range(1, reach + 1):
            share, target = rows[row + d] * inverse, row + d * width
            rows[target] += share * leak
            for e in range(1, reach + 1 - d):
                rows[target + e] += share * rows[row + d + e]


@part
def substitute(g: Box, strides: Any, rows: Any, right: Any, values: Any) -> None:
    count, band = g.nx * g.ny * g.nz, max(strides[0], strides[1], strides[2])
    width = band + 2
    for i in range(g.nx):
        for j in range(g.ny):
            for k in range(g.nz):
                p = i * strides[0] + j * strides[1] + k * strides[2]
                rows[(p + 1) * width - 1] = right[i * g.sx + j * g.sy + k]
    for p in range(count):
        row, own = p * width, (p + 1) * width - 1
        share = rows[own] * rows[row]
        for d in range(1, min(band, count - 1 - p) + 1):
            rows[own + d * width] += share * rows[row + d]
    for p in range(count - 1, -1, -1):
        row, own = p * width, (p + 1) * width - 1
        total = rows[own]
        for d in range(min(band, count - 1 - p), 0, -1):
            total += rows[row + d] * rows[own + d * width]
        rows[own] = total * rows[row]
    for i in range(g.nx):
        for j in range(g.ny):
            for k in range(g.nz):
                p = i * strides[0] + j * strides[1] + k * strides[2]
                values[i * g.sx + j * g.sy + k] = rows[(p + 1) * width - 1]
