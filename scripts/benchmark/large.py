"""One large 3D sample: wall time per fine cell of drawing it and of all of it, and the peak memory of a rank.

Each row is a program of its own, and its memory includes Python, the libraries and the field. The last column
compares with 256² on the same engine or, for two ranks, with one.
"""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path
from timeit import timeit

from solving import ENGINES, normals, peak_megabytes, print_rows

from mlqmc_hpc import load_case

CUBE = {"domain.size": [1.0] * 3, "domain.cells": [4] * 3, "field.energy": 1}
SHAPES = {
    "square": {"field.energy": 1},
    "cube": CUBE,
    "thin layers": CUBE | {"domain.size": [20.0, 20.0, 1.0], "field.length": [20.0, 20.0, 1.0]},
    "rough": CUBE | {"field.nu": 0.5, "field.length": 0.05},
}
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
ENVIRONMENT = os.environ | {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}


def measure(shape, level, engine, ranks):
    comm = None
    if ranks > 1:
        from mpi4py.MPI import COMM_WORLD as comm
    keys = {"solver.engine": engine, "solver.ranks_per_sample": ranks, "solver.group_cells": 1}
    model = load_case("outflow", SHAPES[shape] | keys).model
    rows, cells = model.batch(level) if shape == "square" else 1, math.prod(model.cells(level))
    estimate = model.memory(level)
    value = model.evaluate(level, normals(model, level, rows), comm=comm)[0][0, 0]
    iterations, peak = model.work.cell_iterations / (rows * cells), peak_megabytes()
    drawing = timeit(lambda: model.field.media.draw(level, normals(model, level, rows)), number=1)
    seconds = timeit(lambda: model.evaluate(level, normals(model, level, rows), comm=comm), number=1)
    peak = max(comm.allgather(peak)) if comm else peak
    if not comm or comm.rank == 0:
        row = {"problem": shape, "cells": " × ".join(map(str, model.cells(level))), "engine": engine, "ranks": ranks}
        row |= {"ns per cell": round(1e9 * seconds / (rows * cells)), "drawing": round(1e9 * drawing / (rows * cells))}
        row["iterations"] = round(iterations, 1)
        print(json.dumps(row | {"MB": peak, "estimated MB": round(estimate / 1e6), "outflow": value}))


def launch(shape, level, engine, ranks=1):
    command = [sys.executable, __file__, "--measure", json.dumps([shape, level, engine, ranks])]
    command = [MPIEXEC, "-n", str(ranks), *command] if ranks > 1 else command
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, env=ENVIRONMENT, timeout=900).stdout)


def run(quick):
    finest, rows = 3 if quick else 5, []
    for engine in ENGINES:
        flat = launch("square", 6, engine)
        grids = [("cube", finest), ("thin layers", finest), ("rough", finest)]
        own = [flat, *(launch(shape, level, engine) for shape, level in grids)]
        rows += [
            row | {"compared": f"{row['ns per cell'] / flat['ns per cell']:.1f}× the time per cell"} for row in own
        ]
        if engine == "petsc" and MPIEXEC:
            one, two = own[1], launch("cube", finest, engine, 2)
            compared = (
                f"{one['ns per cell'] / two['ns per cell']:.2f}× as fast, {two['MB'] / one['MB']:.0%} of the memory, "
                f"outflow within {abs(two['outflow'] / one['outflow'] - 1):.0e}"
            )
            rows.append(two | {"compared": compared})
    return [{name: value for name, value in row.items() if name != "outflow"} for row in rows]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="32³ instead of 128³")
    parser.add_argument("--measure", type=json.loads, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(*arguments.measure)
    else:
        print_rows(run(arguments.quick))
