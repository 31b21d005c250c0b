"""Today's solver beside that of another checkout, such as the first release: same samples, values and times.

Both draw k at the cell centres. Two programs take turns, and the least processor time of each counts.
Usage: against_release.py FOLDER, for example after `git archive 38a6ff1 | tar -x -C FOLDER`.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from solving import ENGINES, best_seconds, normals, print_rows

# isort: split
import numpy as np

from mlqmc_hpc import load_case

PROBLEMS = {
    "outflow": ("outflow", {}, (0, 1, 2, 3, 5)),
    "centre pressure": ("centre-pressure", {}, (0, 2, 4)),
    "cube": ("outflow", {"domain": {"size": [1.0] * 3, "cells": [4] * 3}, "field.nu": 2.5}, (0, 2)),
    "travel time": ("outflow", {"quantity": {"kind": "travel_time", "at": [0.1, 0.5], "porosity": 0.2}}, (1, 3)),
}


def serve():
    """Answer each line of input with the values and the time of one full call."""
    models = {}
    for line in sys.stdin:
        name, engine, level = json.loads(line)
        case, keys, _ = PROBLEMS[name]
        if (name, engine) not in models:
            models[name, engine] = load_case(case, keys | {"solver.engine": engine, "solver.coupling": "centres"}).model
        model = models[name, engine]

        def call(model=model, level=level):
            return model.evaluate(level, normals(model, level, model.batch(level)))

        print(json.dumps([np.array(call())[:, :8].tolist(), best_seconds({"call": call}, 1, 2)["call"]]), flush=True)


def ask(server, *question):
    print(json.dumps(question), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def run(other, repeats):
    if hasattr(os, "sched_setaffinity"):  # cores differ in speed from moment to moment, so both programs get the same
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    servers = [
        subprocess.Popen(
            [sys.executable, __file__, "--serve", "."],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONPATH": str(tree)},
        )
        for tree in (Path(__file__).resolve().parents[2], other.resolve())
    ]
    for engine in ENGINES:
        for name, (_, _, levels) in PROBLEMS.items():
            for level in levels:
                turns = [[ask(server, name, engine, level) for server in servers] for _ in range(repeats)]
                ours, theirs = (np.array(values) for values, _ in turns[0])
                now, then = np.min([[seconds for _, seconds in turn] for turn in turns], axis=0)
                difference = float(f"{abs(ours - theirs).max() / abs(theirs).max():.1g}")
                row = {"engine": engine, "problem": name, "level": level, "difference": difference}
                yield row | {"ms": round(1e3 * now, 2), "time / other's": round(now / then, 2)}
    for server in servers:
        server.communicate(timeout=60)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=4)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve()
    else:
        print_rows(run(arguments.folder, arguments.repeats))
