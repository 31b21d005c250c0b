"""Start programs as a user would, alone or under mpiexec, always with a time-out."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
# Taken at import, before MPI can start in this process and leave its own variables behind.
ENVIRONMENT = os.environ | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def python_command(*arguments, ranks=None):
    if ranks and not MPIEXEC:
        pytest.skip("mpiexec is not installed")
    return [*([MPIEXEC, "-n", str(ranks)] if ranks else []), sys.executable, *map(str, arguments)]


def start(command, cwd=None, env=None):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=cwd, env=ENVIRONMENT | (env or {}), text=True, **pipes)


def finish(process, timeout=180):
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.terminate()  # mpiexec ends its ranks on SIGTERM; SIGKILL would orphan them
        try:
            process.communicate(timeout=15)
        finally:
            process.kill()
        raise
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def python(*arguments, ranks=None, cwd=None, env=None, timeout=180):
    return finish(start(python_command(*arguments, ranks=ranks), cwd, env), timeout)


def mlqmc(*arguments, **options):
    return python("-m", "mlqmc_hpc", *arguments, **options)
