"""Time to the same achieved error on the outflow problem, on one core, against QMCPy and the paper's MLMC.

qmcpy          CubMLQMC driving banded_model.py with the whole KL expansion on every level
qmcpy-steered  the same, but told false costs that mend its allocation (see qmcpy_peer.py)
qmcpy-reduced  steered, and also handed our reduction of each coarse level to its principal modes; only on request
paper          algorithm = "paper" with pseudo-random points, injection and one PETSc solve at a time

The rival runs first. Then `mlqmc run` is asked for the error that the rival achieved, and timed from outside, start-up
included, with warm caches; the row holds the median of three seeds, or one seed against the steered QMCPy, where our
runs are long. QMCPy is installed in an environment of its own.
Both sides use 24 randomizations. QMCPy gets measured costs and its Sobol' points, which serve it better than its
folded lattice does (--points lattice). We run with our defaults, and again tuned: lattice and matched coupling.
"""

import argparse
import itertools
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from banded_model import cells

from mlqmc_hpc import load_case
from mlqmc_hpc._support.cache import cache_folder
from mlqmc_hpc.fields.galerkin import continued_cosines

FIELDS = {1: (0.5, 0.5), 2: (0.5, 1.0), 3: (1.0, 0.5), 4: (1.0, 1.0)}
RIVALS = {"qmcpy": (1, 2, 3, 4), "qmcpy-steered": (1, 2, 3, 4), "qmcpy-reduced": (1, 2), "paper": (1, 4)}
USUAL = ("qmcpy", "qmcpy-steered", "paper")
SECONDS, QUICK_SECONDS = 180, 10  # QMCPy's
PAPER_EPS = {1: 0.14, 2: 0.14, 3: 0.19, 4: 0.19}  # five to eight minutes on fields 1 and 4
FINEST_LEVEL, RANDOMIZATIONS = 4, 24
QMCPY = "qmcpy==2.4"
SETTINGS = {"default": {}, "tuned": {"estimator.points": "lattice", "solver.coupling": "matched"}}
PAPER = {
    "estimator.algorithm": "paper",
    "estimator.points": "mc",
    "solver.engine": "petsc",
    "solver.coupling": "injection",
    "solver.batch_cells": 1,
}


def field_keys(field):
    nu, length = FIELDS[field]
    return {"field.nu": nu, "field.length": length}


def on_one_core(*command):
    """Standard output, wall time and CPU time."""
    core = max(os.sched_getaffinity(0))
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    wall, cpu = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(
        [str(word) for word in command],
        capture_output=True,
        text=True,
        env=os.environ | threads | {"PYTHONDONTWRITEBYTECODE": ""},  # bytecode is one of the warm caches
        preexec_fn=lambda: os.sched_setaffinity(0, {core}),
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} ended with {done.returncode}:\n{done.stderr}")
    return done.stdout, time.perf_counter() - wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu


def mlqmc(eps, keys):
    settings = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["run", "outflow", "--eps", eps, "--json", "-o", Path(folder) / "run.h5", *settings]
        text, seconds, cpu = on_one_core(sys.executable, "-m", "mlqmc_hpc", *arguments)
    result = json.loads(text)
    return result["quantities"]["outflow"] | {
        "seconds": seconds,
        "cpu": cpu,
        "sampling": sum(level["seconds"] for level in result["levels"]),
        "samples": [level["samples"] for level in result["levels"]],
    }


def ours(eps, keys, seeds):
    mlqmc(eps if "estimator.finest_level" not in keys else 10 * eps, keys)  # warms the caches of every level
    runs = [mlqmc(eps, keys | {"estimator.seed": seed}) for seed in range(1, seeds + 1)]
    return sorted(runs, key=lambda result: result["seconds"])[seeds // 2]


def export_field(field, finest, reduced):
    """The arrays of our own KL expansion, so that both sides sample exactly the same field."""
    gaussian = load_case("outflow", field_keys(field)).model.field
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


def qmcpy(field, seconds, level, points, rival):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "field.npz"
        np.savez(path, **export_field(field, level, rival == "qmcpy-reduced"))
        options = ["--level", level, "--seconds", seconds, "--points", points, "--randomizations", RANDOMIZATIONS]
        options += ["--steered"] * (rival != "qmcpy")
        return json.loads(on_one_core(peer_python(), Path(__file__).with_name("qmcpy_peer.py"), path, *options)[0])


def paper(field, seconds):
    """Its time grows as 1 / eps², so the tolerance follows a longer or shorter time for QMCPy."""
    keys = field_keys(field) | PAPER
    mlqmc(6, keys | {"estimator.finest_level": 5})  # warms the caches
    return mlqmc(PAPER_EPS[field] * math.sqrt(SECONDS / seconds), keys)


def compare(rival, field, seconds, *, level=FINEST_LEVEL, points="sobol", seeds=3, engines=("petsc", "native")):
    keys = field_keys(field)
    if rival == "paper":
        theirs, measure = paper(field, seconds), "rmse"
    else:
        theirs, measure = qmcpy(field, seconds, level, points, rival), "standard_error"
        keys["estimator.finest_level"] = level
    for settings, engine in itertools.product(SETTINGS, engines):
        own = ours(theirs[measure], keys | SETTINGS[settings] | {"solver.engine": engine}, seeds)
        yield {
            "rival": rival,
            "field": field,
            "engine": engine,
            "our settings": settings,
            "measure": measure,
            "rival error": theirs[measure],
            "our error": own[measure],
            "rival mean": theirs["mean"],
            "our mean": own["mean"],
            "rival seconds": theirs["seconds"],
            "our seconds": own["seconds"],
            "of which sampling": own["sampling"],
            "ratio": theirs["seconds"] / own["seconds"],
            "ratio of CPU time": theirs["cpu"] / own["cpu"],
            "rival samples": theirs["samples"],
            "our samples": own["samples"],
        }


def comparisons(quick, rivals=USUAL, fields=None, seconds=None, **options):
    for rival in rivals:
        for field in fields or RIVALS[rival]:
            allowed = seconds or (QUICK_SECONDS if quick else SECONDS)
            seeds = 3 if rival in ("qmcpy", "paper") and not quick else 1
            yield from compare(rival, field, allowed, seeds=seeds, **options)


def run(quick):
    return comparisons(quick)  # each row is printed as it comes


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help=f"give QMCPy {QUICK_SECONDS} s, and run one seed")
    parser.add_argument("--rivals", nargs="+", choices=RIVALS, default=USUAL)
    parser.add_argument("--fields", nargs="+", type=int, choices=FIELDS)
    parser.add_argument("--engines", nargs="+", choices=("petsc", "native"), default=("petsc", "native"))
    parser.add_argument("--seconds", type=float, help="QMCPy's time; the paper's grows in step")
    parser.add_argument("--level", type=int, default=FINEST_LEVEL, help="the finest level against QMCPy, at least 2")
    parser.add_argument("--points", choices=("lattice", "sobol"), default="sobol", help="QMCPy's points")
    for row in comparisons(**vars(parser.parse_args())):
        print(json.dumps(row), flush=True)


if __name__ == "__main__":
    main()
