"""MODFLOW models on one core, against plain Monte Carlo with one run of mf6 for each sample.

Plain Monte Carlo is not run. Its time is computed: the measured time of a run, with its output cut down as ours is,
times the (spread / tolerance)² runs that it needs. Our time is the whole command's, and includes reading the model and
choosing the levels. All times are CPU times. The models are those in MLQMC_PUBLIC_DATA.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from mlqmc_hpc import load_case
from mlqmc_hpc.errors import SampleError

# The cell of the head, about its spread, the share of the spread to reach, and the field's variance. With 0.5, the
# quadtree model has no solution in some samples, since its wells take more water than can reach them.
MODELS = {
    "freyberg_1layer_steady": ([1, 9, 2], 2.19, 1 / 300, 0.5),
    "freyberg_3layer_transient": ([1, 10, 2], 0.20, 1 / 100, 0.5),
    "advgw_tidal": ([1, 5, 5], 1.0, 1 / 100, 0.5),
    "lake_variable_spacing": ([3, 4, 4], 0.26, 1 / 100, 0.5),
    "freyberg_quadtree_disv": ([3, 2000], 0.0053, 1 / 60, 0.05),
}
CASE = """
modflow = {{ simulation = {folder} }}
field = {{ covariance = "exponential", length = 1000.0, variance = {variance} }}
quantity = [{{ kind = "head", cell = {cell}, eps = {eps} }}]
"""


def _seconds():
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def _seconds_of_a_run(case, runs):
    """Over samples that converge with the model's own settings, the best case for plain Monte Carlo."""
    model, times = load_case(case).model, []
    for seed in range(10 * runs):
        draw = model.draw(np.random.default_rng(seed).standard_normal((1, model.dimension(0))))
        began = _seconds()
        try:
            needed_remedy = model.finest.solve(draw)[-1, 0]
        except SampleError:
            continue
        times += [] if needed_remedy else [_seconds() - began]
        if len(times) == runs:
            break
    return float(np.mean(times))


def _compare(name, data, folder, quick):
    cell, spread, share, variance = MODELS[name]
    case, eps = folder / f"{name}.toml", spread * (0.1 if quick else share)
    case.write_text(CASE.format(folder=json.dumps(str(data / name)), cell=cell, eps=eps, variance=variance))
    began = _seconds()
    command = [sys.executable, "-m", "mlqmc_hpc", "run", case, "--json", "-o", case.with_suffix(".h5")]
    environment = os.environ | {"MLQMC_CACHE": str(folder / "cache")}
    result = json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)
    ours, one_run, head = _seconds() - began, _seconds_of_a_run(case, 2 if quick else 6), result["quantities"]["head"]
    plain = one_run * (head["std"] / eps) ** 2
    return {
        "model": name,
        "head": f"{head['mean']:.4f} ± {head['rmse']:.2g}",
        "tolerance / spread": f"1/{head['std'] / eps:.0f}",
        "samples by level": ", ".join(str(level["samples"]) for level in result["levels"]),
        "ours (s)": ours,
        "one mf6 run (s)": one_run,
        "plain MC, computed (s)": plain,
        "ratio": plain / ours,
    }


def run(quick, names=tuple(MODELS)):
    if not (data := os.environ.get("MLQMC_PUBLIC_DATA")):
        print("MLQMC_PUBLIC_DATA does not name the folder of public data, so this part is left out.")
        return
    with tempfile.TemporaryDirectory() as folder:
        for name in names[:1] if quick else names:
            yield _compare(name, Path(data).resolve() / "modflow", Path(folder), quick)


if __name__ == "__main__":
    for row in run(False, sys.argv[1:] or tuple(MODELS)):
        print(row, flush=True)
