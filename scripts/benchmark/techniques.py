"""What each technique gives on its own: the defaults against the same run with that one technique changed.

All runs estimate the outflow in this process, warm, on one core. They are compared by CPU time × error², bias
included, averaged geometrically over seeds. Samples come in doublings, so the seeds' tolerances spread over a factor of
two. Runs that would take too long get a looser tolerance, which hardly changes the product. "cost" is the product over
that of the defaults.
"""

import argparse
import json
import os
import sys
import time
from statistics import geometric_mean

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from timing import field_keys, mlqmc, on_one_core

from mlqmc_hpc import estimate, load_case

SEEDS = 5
EPS = {1: 0.02, 4: 0.006}
# The case's keys, the options of `estimate`, and a factor on the tolerance.
VARIANTS = {
    "defaults": ({}, {}, 1),
    "one sample at a time": ({"solver.batch_cells": 1}, {}, 5),
    "pseudo-random points": ({}, {"points": "mc"}, 3),
    "lattice points": ({}, {"points": "lattice"}, 1),
    "cell centres": ({"solver.coupling": "centres"}, {}, 2),
    "cell centres, matched": ({"solver.coupling": "matched"}, {}, 2),
    "no importance sampling": ({}, {"tilt": False}, 1),
    "no harvest": ({"solver.harvest": False}, {}, 1),
    "the whole field": ({"field.energy": 1}, {}, 1),
    "native engine": ({"solver.engine": "native"}, {}, 1),
}


def techniques(quick):
    for field, eps in EPS.items():
        models, runs = {}, {name: [] for name in VARIANTS}
        for name, (keys, _, _) in VARIANTS.items():
            models[name] = load_case("outflow", field_keys(field) | keys).model
            estimate(models[name], fixed_points=[1] * 7, randomizations=2)  # This sets every level up.
        for seed in range(1 if quick else SEEDS):
            for name, (_, options, looser) in VARIANTS.items():
                start = time.process_time()
                tolerance = eps * looser * (4 if quick else 2 ** (seed / SEEDS - 0.5))
                result = estimate(models[name], eps=tolerance, seed=seed, **options)
                runs[name].append((time.process_time() - start, result.quantities["outflow"].rmse))
        means = {name: [geometric_mean(column) for column in zip(*own, strict=True)] for name, own in runs.items()}
        product = {name: seconds * error**2 for name, (seconds, error) in means.items()}
        for name, (seconds, error) in means.items():
            cost = product[name] / product["defaults"]
            yield {"field": field, "variant": name, "seconds": seconds, "error": error, "cost": cost}


def start_up(quick):
    commands = {
        "mlqmc --help": lambda: on_one_core(sys.executable, "-m", "mlqmc_hpc", "--help").seconds,
        "mlqmc run outflow --eps 0.5": lambda: mlqmc("outflow", {}, "--eps", 0.5)["seconds"],
    }
    for name, seconds in commands.items():
        yield {"command": name, "seconds": min(seconds() for _ in range(2 if quick else 5))}


def run(quick):
    return [*techniques(quick), *start_up(quick)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed and four times the tolerance")
    for row in run(parser.parse_args().quick):
        print(json.dumps(row))
