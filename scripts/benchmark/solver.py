"""The solve, level by level, on the paper's outflow problem and field 1, in ns per cell on one core.

solve    one grid from a guess of zero to a tolerance of 1e-8, assembly included: plain PCMG (the faster of two
         set-ups), the batched PETSc engine and the native engine
sample   a whole sample per fine cell: drawing it (points, field, exponential), and solving its fine and coarse problem
         as a run does, with the harvest and the outflow from the energy, which plain PCMG has not
memory   the peak of a rank that has evaluated full batches on every level up to 512²
"""

import argparse
import functools
import subprocess
import sys

from solving import ENGINES, Drawn, best_seconds, normals, outflow_model, peak_megabytes, print_rows

# isort: split
import numpy as np
import plain_pcmg

from mlqmc_hpc.linear import TOLERANCE, LinearSolver, Solver
from mlqmc_hpc.physics.steady import steady_state
from mlqmc_hpc.volumes import Medium, discretise
from mlqmc_hpc.volumes.kernels import exponentiate
from mlqmc_hpc.volumes.medium import harmonic_faces

IN_A_ROW = 3  # as in a run; a short call straight after another side's would mostly time cold caches


def solve_row(level, repeats):
    model = outflow_model()
    scheme, rows = discretise(model.problem, level), model.batch(level)
    k = np.exp(model.field.sample(level, normals(model, level, rows))[0])

    def solve(solver):
        medium = Medium((harmonic_faces(k, 0), harmonic_faces(k, 1)))
        return steady_state(scheme, medium, solver, TOLERANCE, guess=np.zeros(k.shape))

    sides = {name: functools.partial(solve, LinearSolver(Solver(name))) for name in ENGINES}
    singles = [np.ascontiguousarray(k[..., row]) for row in range(min(rows, 64, max(2, 65536 // scheme.grid.count)))]
    if "petsc" in ENGINES:
        for variant in plain_pcmg.VARIANTS:
            sides[variant] = lambda variant=variant: [plain_pcmg.outflow(single, variant) for single in singles]
            ours = sides["petsc"]().outflow(scheme.sides[1]).sum(axis=(0, 1))
            np.testing.assert_allclose(sides[variant](), ours[: len(singles)], rtol=1e-5)
    seconds = best_seconds(sides, repeats, IN_A_ROW)
    times = {name: 1e9 * seconds[name] / k.size for name in ENGINES}
    ratios = {}
    if "petsc" in ENGINES:
        plain = 1e9 * min(seconds[variant] for variant in plain_pcmg.VARIANTS) / (len(singles) * scheme.grid.count)
        times = {"plain PCMG": plain} | times
        ratios = {"plain / petsc": plain / times["petsc"], "petsc / native": times["petsc"] / times["native"]}
    row = {"table": "solve", "cells": f"{4 << level}²"} | {name: round(value) for name, value in times.items()}
    return row | {name: round(value, 1) for name, value in ratios.items()}


def sample_row(level, repeats):
    model = outflow_model()
    rows = model.batch(level)
    z = normals(model, level, rows)

    def draw():
        for log_k in model.field.sample(level, normals(model, level, rows))[: 1 + bool(level)]:
            exponentiate(log_k.reshape(-1))

    sides = {"points, field, exp": draw}
    for name in ENGINES:
        solving = outflow_model(engine=name)
        solving.field = Drawn(*model.field.sample(level, z))
        sides[name] = functools.partial(solving.evaluate, level, z)
    cells, few = (4 << level) ** 2, min(rows, 64, max(2, 65536 >> (2 * level + 4)))
    pair = model.field.sample(level, z[:few])[: 1 + bool(level)]
    singles = [np.exp(log_k[..., row]) for row in range(few) for log_k in pair]
    variants = plain_pcmg.VARIANTS if "petsc" in ENGINES and level <= 6 else ()
    plain = {name: lambda name=name: [plain_pcmg.outflow(single, name) for single in singles] for name in variants}
    seconds = best_seconds(sides | plain, repeats, IN_A_ROW if level <= 6 else 1)
    row = {"table": "sample", "cells": f"{4 << level}²"}
    row |= {name: round(1e9 * seconds[name] / (rows * cells)) for name in sides}
    if not plain:
        return row | {"plain PCMG": None, "plain / petsc": None}
    each = min(seconds[name] for name in plain) / few
    return row | {"plain PCMG": round(1e9 * each / cells), "plain / petsc": round(each * rows / seconds["petsc"], 1)}


def hold_all_levels(engine, finest):
    model = outflow_model(engine=engine)
    for level in range(finest + 1):
        for rows in (model.batch(level), model.batch(level) - 1, 2, 1):
            model.evaluate(level, normals(model, level, max(rows, 1)))
    print(peak_megabytes())


def memory_row(finest):
    row = {"table": "memory", "cells": f"{4 << finest}²"}
    for engine in ENGINES:
        command = [sys.executable, __file__, "--hold", engine, str(finest)]
        row[f"{engine} MB"] = int(subprocess.run(command, check=True, capture_output=True, timeout=600).stdout)
    return row


def run(quick):
    repeats = 2 if quick else 4
    rows = [solve_row(level, repeats) for level in ((0, 2, 4) if quick else range(7))]
    rows += [sample_row(level, repeats) for level in ((0, 3, 5) if quick else range(9))]
    return [*rows, memory_row(5 if quick else 7)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="fewer and smaller grids")
    parser.add_argument("--hold", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.hold:
        hold_all_levels(arguments.hold[0], int(arguments.hold[1]))
    else:
        print_rows(run(arguments.quick))
