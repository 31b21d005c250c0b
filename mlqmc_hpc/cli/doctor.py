"""`mlqmc doctor`."""

import os
import shutil
import socket
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

from mlqmc_hpc._support.cache import cache_folder
from mlqmc_hpc._support.compiled import kernel_folder
from mlqmc_hpc.cli.arguments import add_json
from mlqmc_hpc.cli.caches import cache_advice
from mlqmc_hpc.cli.common import print_json
from mlqmc_hpc.darcy import petsc_version
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.modflow.files.program import describe_program
from mlqmc_hpc.parallel.launcher import launch
from mlqmc_hpc.parallel.memory import node_memory
from mlqmc_hpc.parallel.world import mpi_library, world
from mlqmc_hpc.store import hdf5_version
from mlqmc_hpc.version import VERSION


def add_arguments(parser: ArgumentParser) -> None:
    add_json(parser)


def main(args: Namespace, comm: Any) -> int:
    """Exits with 2 on a mismatch. A missing optional part only gets advice."""
    mismatches, launched = [], launch()
    try:
        comm = world()
    except InputError as error:
        mismatches.append(str(error))
    caches = {socket.gethostname(): cache_advice()}
    for part in comm.allgather(caches) if comm else ():
        caches |= part
    if comm.rank if comm else launched and launched.rank:
        return 0
    library, petsc = mpi_library(), petsc_version()
    mpiexec, family = _mpiexec()
    blas = [entry for entry in threadpool_info() if entry["user_api"] == "blas"]
    if library and family and not launched and (family == "Open MPI") != library.startswith("Open MPI"):
        mismatches.append(
            f"{mpiexec} is {family}'s, but mpi4py uses {library}. Put that library's mpiexec first on PATH."
        )
    advice = {
        "Without mpi4py and an MPI library, runs use one core. Install them: pip install mpi4py mpich": not library,
        "There is no mpiexec on PATH. Load your MPI's module, or use srun.": library and not mpiexec,
        "Without petsc4py the native engine is used; docs/install.md says how to add PETSc.": not petsc,
        "NumPy has no tuned BLAS, which slows the fields down. Install OpenBLAS.": not blas and sys.platform == "linux",
    }
    found = {
        "mlqmc-hpc": VERSION,
        "python": f"{sys.version.split()[0]} ({sys.executable})",
        **{name: version(name) for name in ("numpy", "scipy", "numba")},
        "mpi": library,
        "mpiexec": mpiexec and f"{mpiexec} ({family or 'unknown kind'})",
        "petsc": petsc,
        "hdf5": hdf5_version(),
        "modflow": describe_program(),
        "engine": "petsc" if petsc else "native",
        "ranks": comm.size if comm else 1,
        "cores": os.cpu_count(),
        "threads": max((entry["num_threads"] for entry in blas), default=1),
        "memory": f"{node_memory() / 1e9:.1f} GB",
        "cache": str(cache_folder()),
        "kernels": str(kernel_folder() or "") or None,
    }
    tips = [text for text, applies in advice.items() if applies]
    tips += [f"On {host}: {text}" if len(caches) > 1 else text for host, texts in caches.items() for text in texts]
    if args.json:
        print_json(found | {"problems": mismatches, "advice": tips})
    else:
        names = {
            "mpi": "MPI",
            "petsc": "PETSc",
            "hdf5": "HDF5",
            "modflow": "MODFLOW 6",
            "threads": "threads a rank",
            "kernels": "compiled code",
        }
        print("\n".join(f"{names.get(name, name):<16}{value or 'not found'}" for name, value in found.items()))
        print("", *([f"problem: {text}" for text in mismatches] + tips or ["Everything is in order."]), sep="\n")
    return 2 if mismatches else 0


def _mpiexec() -> tuple[str | None, str | None]:
    """The launcher beside this Python or on PATH, and whose it is."""
    path = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}")
    if path is None:
        return None, None
    try:
        text = subprocess.run([path, "--version"], capture_output=True, text=True, timeout=20).stdout
    except (OSError, subprocess.SubprocessError):
        return path, None
    marks = {"OpenRTE": "Open MPI", "Open MPI": "Open MPI", "HYDRA": "MPICH", "Intel": "Intel MPI"}
    return path, next((family for mark, family in marks.items() if mark in text), None)
