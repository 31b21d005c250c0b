"""The compiled entry points: assemble a group of samples, and solve it directly or by conjugate gradients."""

import hashlib
from pathlib import Path
from typing import Any

from mlqmc_hpc.compiled import kernel
from mlqmc_hpc.darcy.native.banded import factorise, substitute
from mlqmc_hpc.darcy.native.conjugate import iterate, residual
from mlqmc_hpc.darcy.native.lanes import load, scalars, store, vectors
from mlqmc_hpc.darcy.native.layout import LANES
from mlqmc_hpc.darcy.native.stencil import Box, array, box, exchange, faces, part
from mlqmc_hpc.darcy.native.workspace import (
    CONVERGED,
    ITERATIONS,
    PRESSURE,
    RESIDUAL,
    RESISTANCE,
    SCRATCH,
    Workspace,
)
from mlqmc_hpc.model import Array


@part
def _transfer(w: Workspace, g: Box, batch: Array, first: int, cells: Any, inward: bool) -> None:
    """Copy the samples from `first` on between batch[cell, sample] and the lanes. Spare lanes keep what they hold."""
    flat, strides, samples = scalars(cells), w.cell_strides, min(LANES // g.strips, batch.shape[1] - first)
    across = g.nx * strides[0]
    for i in range(g.nx):
        for j in range(g.ny):
            for k in range(g.nz):
                here, there = (i * g.sx + j * g.sy + k) * LANES, i * strides[0] + j * strides[1] + k * strides[2]
                if samples == LANES:
                    if inward:
                        cells[here // LANES] = load(batch, there, first)
                    else:
                        store(batch, there, first, cells[here // LANES])
                    continue
                for strip in range(g.strips):
                    for sample in range(samples):
                        if inward:
                            flat[here + sample * g.strips + strip] = batch[there + strip * across, first + sample]
                        else:
                            batch[there + strip * across, first + sample] = flat[here + sample * g.strips + strip]


@part
def _assemble(w: Workspace, g: Box, k: Array, first: int) -> Any:
    """Conductances in units of the largest weight and of the sample's first k, which is returned."""
    resistance, largest = array(w.table, 0, w.fine, RESISTANCE), max(w.weights[0], w.weights[1], w.weights[2])
    _transfer(w, g, k, first, resistance, True)
    for lane in range(LANES):
        w.lanes[SCRATCH, lane] = k[0, min(first + lane // g.strips, k.shape[1] - 1)]
    unit = g.lanes[SCRATCH]
    for i in range(g.nx):
        for j in range(g.ny):
            row = i * g.sx + j * g.sy
            for c in range(row, row + g.nz):
                resistance[c] = unit / resistance[c]
    exchange(g, resistance)
    for axis in range(3):
        t, stride = faces(g, axis)
        weight = 2 * w.weights[axis] / largest
        for i in range(-(axis == 0), g.nx if stride else -1):
            for j in range(-(axis == 1), g.ny):
                row = i * g.sx + j * g.sy
                for c in range(row - (axis == 2), row + g.nz):
                    t[c] = weight / (resistance[c] + resistance[c + stride])
    return unit


def _compile(sources: str) -> tuple[Any, Any]:
    """Numba's cache watches only this file and the closure, so the closure holds a digest of the files called."""

    @kernel(_nrt=False)
    def eliminate(arrays: Any, k: Array, u: Array) -> str:
        w = Workspace(*arrays)
        g, rows = box(w.table, 0, w.fine, w.lanes), vectors(w.banded, 0)
        pressure, right = array(w.table, 0, w.fine, PRESSURE), array(w.table, 0, w.fine, RESIDUAL)
        for first in range(0, k.shape[1], LANES):
            residual(w, g, _assemble(w, g, k, first))
            factorise(g, w.band_strides, rows)
            substitute(g, w.band_strides, rows, right, right)
            _transfer(w, g, u, first, right, False)
        return len(sources)

    @kernel(_nrt=False)
    def multigrid(arrays: Any, k: Array, u: Array, tolerance: float, limit: int, sweeps: Any, converged: Any) -> int:
        w = Workspace(*arrays)
        g, pressure = box(w.table, 0, w.fine, w.lanes), array(w.table, 0, w.fine, PRESSURE)
        iterations, group = 0 * len(sources), LANES // g.strips
        for first in range(0, k.shape[1], group):
            samples = min(group, k.shape[1] - first)
            unit = _assemble(w, g, k, first)
            _transfer(w, g, u, first, pressure, True)
            iterate(w, g, unit, samples, tolerance, limit, sweeps)
            _transfer(w, g, u, first, pressure, False)
            for sample in range(samples):
                converged[first + sample] = w.lanes[CONVERGED, sample * g.strips] > 0
                iterations += int(w.lanes[ITERATIONS, sample * g.strips])
        return iterations

    return eliminate, multigrid


eliminate, multigrid = _compile(
    hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))).hexdigest()
)
