"""The compiled entry points: load each group of samples, and solve it directly or by conjugate gradients."""

import hashlib
from pathlib import Path
from typing import Any

from mlqmc_hpc._support.arrays import Array, Mask
from mlqmc_hpc._support.compiled import kernel
from mlqmc_hpc.linear.native.banded import factorise, substitute
from mlqmc_hpc.linear.native.conjugate import iterate, prepare_preconditioner, residual
from mlqmc_hpc.linear.native.cycle import Hierarchy
from mlqmc_hpc.linear.native.lanes import like, scalars, shifted, vectors
from mlqmc_hpc.linear.native.layout import LANES
from mlqmc_hpc.linear.native.loading import Group, load_cells, load_forcing, load_system, store_cells
from mlqmc_hpc.linear.native.stencil import array, box, inlined
from mlqmc_hpc.linear.native.workspace import CONVERGED, ITERATIONS, RESIDUAL, SCRATCH, SOLUTION, STRIPS, Workspace


@inlined
def _copy(memory: Any, number: int) -> Any:
    """The vectors of a group's own copy, or of the only one."""
    return shifted(vectors(scalars(memory)), number * memory.shape[1] if len(memory) > 1 else 0)


def _compile(sources: int) -> tuple[Any, Any]:
    """Numba's cache watches only this file and the closure, so each closure holds a digest of the files called.

    Unless told to `assemble`, the kernels use the matrices and factors that the workspace holds.
    """

    @kernel(_nrt=False, no_cfunc_wrapper=True)
    def eliminate(arrays: Any, system: Any, weights: Any, assemble: bool, forcing: Any, u: Array) -> None:
        _ = sources
        w, columns = Workspace(*arrays), u.shape[1]
        strides = scalars(w.band_strides)
        for first in range(0, columns, LANES):
            g = box(scalars(w.table), 0, _copy(w.problem, first // LANES), vectors(scalars(w.lanes)))
            rows, right = _copy(w.banded, first // LANES), array(g, RESIDUAL)
            group = Group(first, min(LANES, columns - first), scalars(w.batch_strides))
            if assemble:
                load_system(g, group, system, weights)
                factorise(g, strides, rows)
            load_forcing(g, group, forcing, first == 0 or len(w.problem) > 1)
            residual(g, 0.0, like(right, 1))
            substitute(g, strides, rows, right, right)
            store_cells(g, group, right, u)

    @kernel(_nrt=False, no_cfunc_wrapper=True)
    def multigrid(
        arrays: Any,
        system: Any,
        weights: Any,
        assemble: bool,
        forcing: Any,
        u: Array,
        units: Array,
        tolerance: float,
        limit: int,
        converged: Mask,
    ) -> int:
        _ = sources
        w, columns = Workspace(*arrays), u.shape[1]
        table, lanes, strips = scalars(w.table), vectors(scalars(w.lanes)), w.table[0, STRIPS]
        band_strides, parents, factors = scalars(w.band_strides), scalars(w.parents), vectors(scalars(w.factors))
        iterations = 0
        for number, first in enumerate(range(0, columns, LANES // strips)):
            g, grids, banded = (
                box(table, 0, _copy(w.problem, number), lanes),
                _copy(w.grids, number),
                _copy(w.banded, number),
            )
            h = Hierarchy(len(w.table) - 1, table, grids, lanes, banded, band_strides, parents, factors)
            group = Group(first, min(LANES // strips, columns - first), scalars(w.batch_strides))
            for lane in range(LANES):
                w.lanes[SCRATCH, lane] = units[first + min(lane // strips, group.samples - 1)]
            unit = lanes[SCRATCH]
            if assemble:
                load_system(g, group, system, weights)
                prepare_preconditioner(h, g, unit)
            load_forcing(g, group, forcing, first == 0 or len(w.problem) > 1)
            load_cells(g, group, u, array(g, SOLUTION))
            iterate(h, g, unit, group.samples, tolerance, limit)
            store_cells(g, group, array(g, SOLUTION), u)
            for sample in range(group.samples):
                converged[first + sample] = w.lanes[CONVERGED, sample * strips] > 0
                iterations += int(w.lanes[ITERATIONS, sample * strips])
        return iterations

    return eliminate, multigrid


_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
eliminate, multigrid = _compile(int.from_bytes(hashlib.sha256(_SOURCES).digest()[:7]))
