"""The compiled entry points: assemble a group of samples, and solve it directly or by conjugate gradients."""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.compiled import kernel
from mlqmc_hpc.darcy.native.banded import factorise, substitute
from mlqmc_hpc.darcy.native.conjugate import iterate, residual
from mlqmc_hpc.darcy.native.cycle import Hierarchy
from mlqmc_hpc.darcy.native.lanes import copy_lanes, scalars, shifted, vectors
from mlqmc_hpc.darcy.native.layout import LANES
from mlqmc_hpc.darcy.native.stencil import Box, array, box, exchange, faces, part
from mlqmc_hpc.darcy.native.workspace import CONVERGED, ITERATIONS, PRESSURE, RESIDUAL, RESISTANCE, SCRATCH, Workspace


class Group(NamedTuple):
    """The samples that share the lanes: the first of them and their number, in a batch [cell, sample] of `columns`."""

    first: int
    samples: int
    columns: int
    cell_strides: Any


@part
def _transfer(g: Box, group: Group, batch: Any, cells: Any, inward: bool) -> None:
    """Copy the group between the batch and the lanes. Spare lanes keep what they hold, and nothing reads them."""
    strides, columns = group.cell_strides, group.columns
    across, step = g.nz * strides[2] * columns, strides[2] * columns
    for i in range(g.nx):
        for j in range(g.ny):
            lanes = scalars(shifted(cells, i * g.sx + j * g.sy))
            row = shifted(batch, (i * strides[0] + j * strides[1]) * columns + group.first)
            if group.samples == LANES:
                for k in range(g.nz):
                    here, there = shifted(lanes, k * LANES), shifted(row, k * step)
                    copy_lanes(there if inward else here, here if inward else there)
                continue
            for strip in range(g.strips):
                for sample in range(group.samples):
                    here, there = shifted(lanes, sample * g.strips + strip), shifted(row, strip * across + sample)
                    source, target = (there, here) if inward else (here, there)
                    read, write = (step, LANES) if inward else (LANES, step)
                    for k in range(g.nz):
                        target[k * write] = source[k * read]


@part
def _assemble(g: Box, group: Group, k: Any, weights: Any) -> Any:
    """Conductances in units of the largest weight and of the sample's first k, which is returned."""
    resistance, largest = array(g, RESISTANCE), max(weights[0], weights[1], weights[2])
    _transfer(g, group, k, resistance, True)
    for lane in range(LANES):
        scalars(g.lanes)[SCRATCH * LANES + lane] = k[group.first + min(lane // g.strips, group.samples - 1)]
    unit = g.lanes[SCRATCH]
    for i in range(g.nx):
        for j in range(g.ny):
            row = i * g.sx + j * g.sy
            for c in range(row, row + g.nz):
                resistance[c] = unit / resistance[c]
            exchange(g, resistance, row)
    for axis in range(3):
        t, stride = faces(g, axis)
        weight = 2 * weights[axis] / largest
        for i in range(-(axis == 0), g.nx if stride else -1):
            for j in range(-(axis == 1), g.ny):
                row = i * g.sx + j * g.sy
                for c in range(row - (axis == 2), row + g.nz):
                    t[c] = weight / (resistance[c] + resistance[c + stride])
    return unit


def _compile(sources: int) -> tuple[Any, Any]:
    """Numba's cache watches only this file and the closure, so each closure holds a digest of the files called."""

    @kernel(_nrt=False, no_cfunc_wrapper=True)
    def eliminate(arrays: Any, k: Array, u: Array) -> None:
        _ = sources
        w, columns = Workspace(*arrays), k.shape[1]
        g = box(scalars(w.table), 0, vectors(scalars(w.fine)), vectors(scalars(w.lanes)))
        rows, strides, right = vectors(scalars(w.banded)), scalars(w.band_strides), array(g, RESIDUAL)
        for first in range(0, columns, LANES):
            group = Group(first, min(LANES, columns - first), columns, scalars(w.cell_strides))
            residual(g, _assemble(g, group, scalars(k), scalars(w.weights)))
            factorise(g, strides, rows)
            substitute(g, strides, rows, right, right)
            _transfer(g, group, scalars(u), right, False)

    @kernel(_nrt=False, no_cfunc_wrapper=True)
    def multigrid(arrays: Any, k: Array, u: Array, tolerance: float, limit: int, converged: Any) -> int:
        _ = sources
        w, columns = Workspace(*arrays), k.shape[1]
        table, lanes = scalars(w.table), vectors(scalars(w.lanes))
        g, tiers, banded = box(table, 0, vectors(scalars(w.fine)), lanes), scalars(w.tiers), scalars(w.banded)
        h = Hierarchy(
            len(w.table) - 1, table, vectors(tiers), lanes, vectors(banded), scalars(w.band_strides), scalars(w.factors)
        )
        iterations = 0
        for first in range(0, columns, LANES // g.strips):
            group = Group(first, min(LANES // g.strips, columns - first), columns, scalars(w.cell_strides))
            unit = _assemble(g, group, scalars(k), scalars(w.weights))
            _transfer(g, group, scalars(u), array(g, PRESSURE), True)
            iterate(h, g, unit, group.samples, tolerance, limit)
            _transfer(g, group, scalars(u), array(g, PRESSURE), False)
            for sample in range(group.samples):
                converged[first + sample] = w.lanes[CONVERGED, sample * g.strips] > 0
                iterations += int(w.lanes[ITERATIONS, sample * g.strips])
        return iterations

    return eliminate, multigrid


_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
eliminate, multigrid = _compile(int.from_bytes(hashlib.sha256(_SOURCES).digest()[:7]))
