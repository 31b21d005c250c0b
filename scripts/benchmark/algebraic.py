"""Geometric against algebraic multigrid: ns per fine cell of a whole sample's solves, and iterations per cell.

SPE10 needs MLQMC_PUBLIC_DATA to name a folder with PERM_SPE10MODEL1.INC.
"""

import argparse
import functools
import os
from pathlib import Path

from solving import CENTRES, ENGINES, PAPER_FIELDS, Drawn, best_seconds, normals, outflow_model, print_rows

# isort: split
import numpy as np

from mlqmc_hpc import load_case
from mlqmc_hpc.darcy import DarcyModel, Outflow, Solver
from mlqmc_hpc.linear.petsc import library

SOLVERS = {"geometric": "", "GAMG": "-pc_type gamg", "hypre": "-pc_type hypre"}


def problems(quick):
    """Name, model and level."""
    for field in (1,) if quick else PAPER_FIELDS:
        yield f"field {field}", outflow_model(field), 4 if quick else 6
    rough = {"field.covariance": "exponential", "field.length": 0.02, "field.variance": 9.0}
    yield "variance 9, length 0.02", load_case("outflow", CENTRES | rough).model, 4 if quick else 6
    if folder := os.environ.get("MLQMC_PUBLIC_DATA"):
        given = {"file": str(Path(folder, "PERM_SPE10MODEL1.INC").resolve()), "name": "PERMX", "cells": [100, 20]}
        keys = {"domain.size": [2500.0, 50.0], "domain.cells": [100, 20], "field.variance": 0.0, "field.map": given}
        for level in (1,) if quick else (1, 3):
            yield "SPE10", load_case("outflow", CENTRES | keys).model, level


def run(quick):
    if "petsc" not in ENGINES:
        return []
    has_hypre = library.start().Sys.hasExternalPackage("hypre")
    rows = []
    for name, given, level in problems(quick):
        z = normals(given, level, 2)
        field, cells = Drawn(*given.field.sample(level, z)), np.prod(given.cells(level))
        models = {
            solver: DarcyModel(given.problem, field, [Outflow("outflow", "east")], Solver("petsc", True, options))
            for solver, options in SOLVERS.items()
            if has_hypre or solver != "hypre"
        }
        row = {"problem": name, "cells": " × ".join(map(str, given.cells(level)))}
        values = [model.evaluate(level, z) for model in models.values()]
        np.testing.assert_allclose(values, [values[0]] * len(values), rtol=1e-6)
        work = {solver: model.work.cell_iterations / (2 * cells) for solver, model in models.items()}
        sides = {solver: functools.partial(model.evaluate, level, z) for solver, model in models.items()}
        for solver, seconds in best_seconds(sides, 1 if quick else 2).items():
            row |= {f"{solver} ns": round(1e9 * seconds / (2 * cells)), f"{solver} iterations": round(work[solver], 1)}
        rows.append(row)
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="fewer and smaller grids")
    print_rows(run(parser.parse_args().quick))
