"""Time to the same total error on the outflow problem, on one core, against QMCPy and the paper's MLMC.

qmcpy          CubMLQMC driving banded_model.py with the whole KL expansion on every level
qmcpy-steered  the same, but told false costs that mend its allocation (see qmcpy_peer.py)
qmcpy-reduced  steered, and also handed our reduction of each coarse level to its principal modes
paper          algorithm = "paper" with pseudo-random points, injection and one PETSc solve at a time

The rivals take k at the cell centres. QMCPy runs up to a given level, until its time is up or its standard error is
down to that level's bias, past which a finer level would serve it better. Its total error has both parts. Then
`mlqmc run` is asked for that error, and timed from outside, start-up included, with warm caches: the median of three
seeds. The paper's MLMC would take hours to get as far, so its time is extrapolated from a short run.

QMCPy is installed in an environment of its own. Both sides use 24 randomizations. QMCPy gets measured costs and its
Sobol' points, which serve it better than its folded lattice does (--points lattice).
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from banded_model import cells
from timing import FIELDS, field_keys, mlqmc, on_one_core, warm_outflow

from mlqmc_hpc import load_case
from mlqmc_hpc._support.cache import cache_folder
from mlqmc_hpc.fields.galerkin import continued_cosines
from mlqmc_hpc.points import make_points

# For each rival and field, its finest level.
RIVALS = {"qmcpy": {1: 6, 2: 6, 3: 5, 4: 4}, "qmcpy-steered": {3: 5}, "qmcpy-reduced": {1: 6}, "paper": {1: None}}
SECONDS = 200
QUICK_SECONDS, QUICK_LEVEL = 5, 3
PAPER_EPS, PAPER_TARGET = 0.7, 0.01
RANDOMIZATIONS, BIAS_SAMPLES = 24, 512
QMCPY = "qmcpy==2.4"
PAPER = {
    "estimator.algorithm": "paper",
    "estimator.points": "mc",
    "solver.engine": "petsc",
    "solver.coupling": "injection",
    "solver.batch_cells": 1,
}


def centres(field):
    return load_case("outflow", field_keys(field) | {"solver.coupling": "centres", "solver.engine": "native"}).model


def export_field(field, finest, reduced):
    """The arrays of our own KL expansion, so that both sides sample exactly the same field."""
    gaussian = centres(field).field
    expansion = gaussian.generator.expansion
    arrays = {"blocks": np.array(len(expansion.blocks))}
    for i, block in enumerate(expansion.blocks):
        arrays |= {f"rows_{i}": block.rows, f"columns_{i}": block.columns, f"matrix_{i}": block.matrix}
    for level in range(finest + 1):
        side, dimension = cells(level)[0], gaussian.dimension(level)
        for name, count in zip("xy", expansion.box, strict=True):
            arrays[f"{name}_{side}"] = continued_cosines(count, (np.arange(side) + 0.5) / side)
        if reduced and dimension < len(expansion.eigenvalues):
            parts = [part for part in gaussian.sample(level, np.eye(dimension)) if part is not None]
            arrays[f"reduced_{level}"] = np.vstack([part.reshape(-1, dimension) for part in parts]).T.copy()
    return arrays


def peer_python():
    folder = cache_folder() / f"benchmark-{QMCPY.replace('==', '-')}"
    python, ready = folder / "bin" / "python", folder / "ready"
    if not ready.exists():
        print(f"Installing {QMCPY} in {folder}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", QMCPY], check=True, stdout=sys.stderr)
        ready.touch()
    return python


def bias(field, level):
    """A third of the level's correction, as for second order. A slower decay would leave the rival more bias."""
    model, points, corrections = centres(field), make_points("sobol", 0), []
    # Above level 5 the samples thin out as their cost rises.
    for start in range(0, BIAS_SAMPLES >> 2 * max(level - 5, 0), 16):
        normals = points.normals(level, 0, range(1), range(start, start + 16), model.dimension(level))
        corrections.append(np.subtract(*model.evaluate(level, normals)))
    return abs(float(np.mean(corrections))) / 3


def qmcpy(rival, field, level, seconds, points):
    left = bias(field, level)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "field.npz"
        np.savez(path, **export_field(field, level, rival == "qmcpy-reduced"))
        options = ["--level", level, "--seconds", seconds, "--points", points, "--randomizations", RANDOMIZATIONS]
        options += ["--enough", left, *["--steered"] * (rival != "qmcpy")]
        peer = Path(__file__).resolve().with_name("qmcpy_peer.py")
        result = json.loads(on_one_core(peer_python(), peer, path, *options).output)
    return result | {"bias": left, "rmse": math.hypot(result["standard_error"], left)}


def paper(field):
    """Monte Carlo's time grows at least as 1 / error². Only its sampling is counted, and finer levels are not."""
    keys = field_keys(field) | PAPER
    mlqmc("outflow", keys | {"estimator.finest_level": 5}, "--eps", 10)  # This warms the caches.
    result = mlqmc("outflow", keys, "--eps", PAPER_EPS)
    seconds = result["sampling"] * (result["standard_error"] / PAPER_TARGET) ** 2
    return result | {
        "seconds": seconds,
        "cpu": seconds,
        "rmse": PAPER_TARGET,
        "standard_error": PAPER_TARGET,
        "bias": 0,
    }


def compare(rival, field, level, seconds, points, engines):
    theirs = paper(field) if rival == "paper" else qmcpy(rival, field, level, seconds, points)
    for engine in engines:
        ours = warm_outflow(theirs["rmse"], field_keys(field) | {"solver.engine": engine}, seeds=3)
        yield {
            "rival": rival,
            "extrapolated": rival == "paper",
            "field": field,
            "engine": engine,
            "its standard error": theirs["standard_error"],
            "its bias": theirs["bias"],
            "its error": theirs["rmse"],
            "our error": ours["rmse"],
            "its mean": f"{theirs['mean']:.4f}",
            "our mean": f"{ours['mean']:.4f}",
            "its seconds": theirs["seconds"],
            "our seconds": ours["seconds"],
            "of which sampling": ours["sampling"],
            "ratio": theirs["seconds"] / ours["seconds"],
            "ratio of CPU time": theirs["cpu"] / ours["cpu"],
            "its samples": theirs["samples"],
            "our samples": ours["samples"],
        }


def comparisons(
    quick, rivals=RIVALS, fields=None, seconds=None, level=None, points="sobol", engines=("petsc", "native")
):
    if quick:
        seconds, level = QUICK_SECONDS, QUICK_LEVEL
    for rival in rivals:
        for field in fields or RIVALS[rival]:
            finest = level or RIVALS[rival].get(field, RIVALS["qmcpy"][field])
            yield from compare(rival, field, finest, seconds or SECONDS, points, engines)


def run(quick):
    return comparisons(quick)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help=f"give QMCPy {QUICK_SECONDS} s and level {QUICK_LEVEL}")
    parser.add_argument("--rivals", nargs="+", choices=RIVALS, default=RIVALS)
    parser.add_argument("--fields", nargs="+", type=int, choices=FIELDS)
    parser.add_argument("--engines", nargs="+", choices=("petsc", "native"), default=("petsc", "native"))
    parser.add_argument("--seconds", type=float, help="QMCPy's time")
    parser.add_argument("--level", type=int, help="QMCPy's finest level, at least 2")
    parser.add_argument("--points", choices=("lattice", "sobol"), default="sobol", help="QMCPy's points")
    for row in comparisons(**vars(parser.parse_args())):
        print(json.dumps(row), flush=True)


if __name__ == "__main__":
    main()
