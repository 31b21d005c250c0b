"""Rough, short and 3D fields to the default tolerance of 1%: whole commands on one core.

The first run fills the field's cache, and the second is warm. The Borden aquifer's 1188 measurements are
borden_K.csv in the folder that MLQMC_PUBLIC_DATA names; without it that case is left out.
"""

import argparse
import json
import os
import tempfile
from pathlib import Path

from timing import mlqmc

CASES = Path(__file__).resolve().with_name("hard_cases")
NAMES = ("square", "cube", "borden", "travel")
_ONCE_FROM = 100  # A run of so many seconds is not repeated; the set-up is a small part of it.


def measure(name, quick=False):
    keys = {"estimator.rel_eps": 0.2} if quick else {}
    if name == "borden":
        keys["field.measurements.file"] = Path(os.environ["MLQMC_PUBLIC_DATA"]).resolve() / "borden_K.csv"
    with tempfile.TemporaryDirectory() as folder:
        first = mlqmc(CASES / f"{name}.toml", keys, environment={"MLQMC_CACHE": folder})
        repeated = first["cpu"] < _ONCE_FROM
        warm = mlqmc(CASES / f"{name}.toml", keys, environment={"MLQMC_CACHE": folder}) if repeated else first
    return {
        "case": name,
        "status": warm["status"],
        "mean": f"{warm['mean']:.5g} ± {warm['rmse']:.2g}",
        "finest cells": " × ".join(map(str, warm["cells"])),
        "CPU seconds": warm["cpu"],
        "set-up": first["cpu"] - warm["cpu"] if repeated else None,
        "MB": first["megabytes"],
    }


def run(quick):
    return (measure(name, quick) for name in NAMES if name != "borden" or "MLQMC_PUBLIC_DATA" in os.environ)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="+", choices=NAMES)
    for case in parser.parse_args().cases:
        print(json.dumps(measure(case), ensure_ascii=False), flush=True)
