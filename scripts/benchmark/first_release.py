"""Time to the same tolerance, bias included, against the first release: whole commands on one core with PETSc.

The release takes k at the cell centres. Each time is the median over some seeds, with warm caches. The cold start is
today's CPU time with no cached kernels or fields, less its warm time. The release is unpacked from this repository.
"""

import argparse
import json
import subprocess
import tempfile

from timing import CHECKOUT, field_keys, median_run, mlqmc, warm_outflow

from mlqmc_hpc._support.cache import cache_folder

RELEASE = "38a6ff1"
OUR_SEEDS = 5
# The case's keys, the tolerance, and the release's seeds.
PROBLEMS = {
    "field 1": (field_keys(1), 0.01, 1),
    "field 2": (field_keys(2), 0.01, 3),
    "field 1, whole": (field_keys(1) | {"field.energy": 1, "estimator.max_level": 10}, 0.02, 1),
    "field 3": (field_keys(3), 0.01, 3),
    "field 4": (field_keys(4), 0.001, 3),
}
# The release's bias on the whole field falls only as the cells' width, and would need 4096² cells.
PATIENCE = 120


def released(keys, *options):
    folder = cache_folder() / f"benchmark-{RELEASE}"
    if not (folder / "mlqmc_hpc").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(
            ["git", "archive", RELEASE, "mlqmc_hpc"], cwd=CHECKOUT, check=True, capture_output=True
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return mlqmc("outflow", keys, *options, tree=folder, environment={"MLQMC_CACHE": str(folder / "cache")})


def warm_release(name, keys):
    """Its caches outlast this program, so this is done once."""
    done = cache_folder() / f"benchmark-{RELEASE}" / f"warm {name}"
    if not done.exists():
        released(keys | {"estimator.finest_level": 8, "estimator.randomizations": 2}, "--eps", 100)
        done.touch()


def cold_seconds(keys, eps):
    with tempfile.TemporaryDirectory() as folder:
        empty = {"MLQMC_CACHE": folder, "NUMBA_CACHE_DIR": folder}
        cold, warm = (mlqmc("outflow", keys, "--eps", eps, environment=empty)["cpu"] for _ in range(2))
    return cold - warm


def compare(name, quick=False, cold=True):
    keys, eps, seeds = PROBLEMS[name]
    keys, eps = keys | {"solver.engine": "petsc"}, eps * (10 if quick else 1)
    warm_release(name, keys)
    options = ("--eps", eps, "--time-limit", PATIENCE)
    theirs = median_run([released(keys | {"estimator.seed": seed}, *options) for seed in range(seeds)])
    ours = warm_outflow(eps, keys, 1 if quick else OUR_SEEDS)
    return {
        "problem": name,
        "eps": eps,
        "its status": theirs["status"],
        "its mean": f"{theirs['mean']:.3f} ± {theirs['rmse']:.2g}",
        "our mean": f"{ours['mean']:.3f} ± {ours['rmse']:.2g}",
        "its seconds": theirs["seconds"],
        "our seconds": ours["seconds"],
        "ratio": theirs["seconds"] / ours["seconds"],
        "ratio of sampling": theirs["sampling"] / ours["sampling"],
        "cold start": cold_seconds(keys, eps) if cold else None,
    }


def run(quick):
    return (compare(name, quick) for name in PROBLEMS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument("--quick", action="store_true", help="ten times the tolerance")
    parser.add_argument("--warm-only", action="store_true", help="leave out the cold start")
    arguments = parser.parse_args()
    for problem in arguments.problems:
        print(json.dumps(compare(problem, arguments.quick, not arguments.warm_only), ensure_ascii=False), flush=True)
