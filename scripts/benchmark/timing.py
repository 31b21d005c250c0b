"""Whole runs of `mlqmc`, timed from outside on one core."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

FIELDS = {1: (0.5, 0.5), 2: (0.5, 1.0), 3: (1.0, 0.5), 4: (1.0, 1.0)}
CHECKOUT = Path(__file__).resolve().parents[2]
INTERRUPTED = 3


@dataclass(frozen=True)
class Finished:
    output: str
    seconds: float
    cpu: float
    megabytes: float


def field_keys(field):
    nu, length = FIELDS[field]
    return {"field.nu": nu, "field.length": length}


def on_one_core(*command, environment=None):
    """The program runs in an empty folder, so that it imports what PYTHONPATH names."""
    core = max(os.sched_getaffinity(0))
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    own = threads | {"PYTHONDONTWRITEBYTECODE": ""}  # Bytecode is one of the warm caches.
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        with subprocess.Popen(
            [str(word) for word in command],
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            cwd=folder,
            env=os.environ | own | (environment or {}),
            preexec_fn=lambda: os.sched_setaffinity(0, {core}),
        ) as program:
            output = program.stdout.read()
            _, status, usage = os.wait4(program.pid, 0)
            program.returncode = os.waitstatus_to_exitcode(status)
        seconds = time.perf_counter() - began
        if program.returncode not in (0, INTERRUPTED):
            errors.seek(0)
            raise RuntimeError(f"{' '.join(map(str, command))} ended with {program.returncode}:\n{errors.read()}")
    return Finished(output, seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def mlqmc(case, keys, *options, tree=CHECKOUT, environment=None):
    """The first quantity's result, with the run's status, times, peak memory and samples."""
    settings = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    command = [sys.executable, "-m", "mlqmc_hpc", "run", case, "--json", "-o", "run.h5", *settings, *options]
    done = on_one_core(*command, environment={"PYTHONPATH": str(tree)} | (environment or {}))
    result = json.loads(done.output)
    return next(iter(result["quantities"].values())) | {
        "status": result["status"],
        "seconds": done.seconds,
        "cpu": done.cpu,
        "megabytes": done.megabytes,
        "sampling": sum(level["seconds"] for level in result["levels"]),
        "samples": [level["samples"] for level in result["levels"]],
        "cells": result["levels"][-1]["cells"],
    }


def median_run(runs):
    return sorted(runs, key=lambda result: result["seconds"])[len(runs) // 2]


def warm_outflow(eps, keys, seeds):
    """The run of median time among some seeds, after one more has filled the caches."""
    mlqmc("outflow", keys, "--eps", eps)
    return median_run([mlqmc("outflow", keys | {"estimator.seed": seed}, "--eps", eps) for seed in range(seeds)])
