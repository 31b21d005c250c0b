"""What each technique gives on its own: the defaults against the same run with that one technique changed.

All runs estimate the outflow on level 3 in this process, warm, on one core. They are compared by CPU time × standard
error², averaged geometrically over seeds. Samples come in doublings, so the seeds' tolerances spread over a factor of
two. Runs that would take too long get a looser tolerance; that does not change the product for pseudo-random points.
"cost" is the product over that of the defaults.
"""

import argparse
import importlib.util
import json
import os
import sys
import time
from pathlib import Path
from statistics import geometric_mean

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from banded_model import Expansion
from rivals import export_field, field_keys, mlqmc, on_one_core

from mlqmc_hpc import estimate, load_case

LEVEL, SEEDS = 3, 8
EPS = {1: 0.04, 4: 0.008}


class Unreduced:
    """The field with every KL term on every level."""

    def __init__(self, field, arrays):
        self._field = field
        self._levels = [Expansion(arrays, level) for level in range(LEVEL + 1)]

    def __getattr__(self, name):
        return getattr(self._field, name)

    def dimension(self, level):
        return self._levels[level].dimension

    def cost(self, level):
        return self._field.cost(level) + 0.04 * (self.dimension(level) - self._field.dimension(level))

    def sample(self, level, normals):
        parts = [np.ascontiguousarray(np.moveaxis(part, 0, -1)) for part in self._levels[level](normals)]
        return parts[0], parts[1] if level else None


def equal_weights_vector():
    spec = importlib.util.spec_from_file_location("make_lattice", Path(__file__).parents[1] / "make_lattice.py")
    builder = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(builder)
    return builder.generating_vector(dimension=1280, power=14, scale=0.05, decay=0)


def variants():
    """Name → (case keys, options of `estimate`, factor on the tolerance)."""
    return {
        "defaults": ({}, {}, 1),
        "pseudo-random points": ({}, {"points": "mc"}, 6),
        "lattice points": ({}, {"points": "lattice"}, 1),
        "lattice points, equal weights": ({}, {"points": "lattice", "lattice_vector": equal_weights_vector()}, 1),
        "matched coupling": ({"solver.coupling": "matched"}, {}, 1),
        "no tilt": ({}, {"tilt": False}, 1),
        "no dimension reduction": ({}, {}, 1),
        "one sample at a time": ({"solver.batch_cells": 1}, {}, 4),
        "no harvest": ({"solver.harvest": False}, {}, 1),
        "native engine": ({"solver.engine": "native"}, {}, 1),
    }


def techniques(quick):
    chosen = variants()
    for field, eps in EPS.items():
        models, runs = {}, {name: [] for name in chosen}
        for name, (keys, options, _) in chosen.items():
            model = models[name] = load_case("outflow", field_keys(field) | keys).model
            if name == "no dimension reduction":
                model.field = Unreduced(model.field, export_field(field, LEVEL, reduced=False))
            estimate(model, eps=100.0, finest_level=LEVEL, **options)
        for seed in range(1 if quick else SEEDS):
            for name, (_, options, looser) in chosen.items():
                start = time.process_time()
                tolerance = eps * looser * (2 if quick else 2 ** (seed / SEEDS - 0.5))
                result = estimate(models[name], eps=tolerance, finest_level=LEVEL, seed=seed, **options)
                runs[name].append((time.process_time() - start, result.quantities["outflow"].standard_error))
        means = {name: [geometric_mean(column) for column in zip(*own, strict=True)] for name, own in runs.items()}
        product = {name: seconds * error**2 for name, (seconds, error) in means.items()}
        for name, (seconds, error) in means.items():
            cost = product[name] / product["defaults"]
            yield {"field": field, "variant": name, "seconds": seconds, "standard error": error, "cost": cost}


def start_up(quick):
    commands = {
        "mlqmc --help": lambda: on_one_core(sys.executable, "-m", "mlqmc_hpc", "--help")[1],
        "mlqmc run outflow --eps 0.5": lambda: mlqmc(0.5, {})["seconds"],
    }
    for name, seconds in commands.items():
        yield {"command": name, "seconds": min(seconds() for _ in range(2 if quick else 5))}


def run(quick: bool) -> list[dict]:
    return [*techniques(quick), *start_up(quick)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed and twice the tolerance")
    for row in run(parser.parse_args().quick):
        print(json.dumps(row))
