"""Finding and starting PETSc, so that it leaves the rest of the program alone."""

import contextlib
import ctypes
import functools
import os
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

from mlqmc_hpc._support.programs import launcher_hidden
from mlqmc_hpc.errors import InputError

# On its own, Open MPI would start a daemon and probe every network, which takes half a second.
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}


@functools.cache
def _binary() -> ctypes.CDLL | None:
    """petsc4py's extension and what it links to. Importing it instead would start PETSc and MPI."""
    try:
        from petsc4py.lib import getPathArchPETSc

        folder = Path(*getPathArchPETSc())
        files = [file for suffix in EXTENSION_SUFFIXES if (file := folder / f"PETSc{suffix}").exists()]
        return ctypes.CDLL(str(files[0])) if files else None
    except (ImportError, OSError):
        return None


def petsc_version() -> str | None:
    """The version of the PETSc that petsc4py can load, if any. Starts neither PETSc nor MPI."""
    if (binary := _binary()) is None:
        return None
    parts = [ctypes.c_int64() for _ in range(3)]  # wide enough for either size of PetscInt
    binary.PetscGetVersionNumber(*map(ctypes.byref, parts), None)
    return ".".join(str(part.value) for part in parts)


@functools.cache
def start() -> Any:
    """The PETSc module, started on this rank alone, with no signal handler and without the command line."""
    import petsc4py

    mpi: Any = sys.modules.get("mpi4py.MPI")
    running = mpi is not None and mpi.Is_initialized()
    added = {name: value for name, value in _ALONE.items() if not running and name not in os.environ}
    os.environ.update(added)
    try:
        # A step of a launcher that offers no MPI would abort a start that takes itself for one of its ranks.
        with contextlib.nullcontext() if running else launcher_hidden():
            petsc4py.init(
                ["mlqmc", "-no_signal_handler", "-options_left", "0"], comm=mpi.COMM_SELF if running else None
            )
    finally:
        for name in added:
            del os.environ[name]
    from petsc4py import PETSc

    if PETSc.ScalarType.__name__ != "float64":
        raise InputError('this PETSc is not built for real double precision: use one that is, or engine = "native"')
    return PETSc


def free_dropped() -> None:
    """Since 3.18, petsc4py only queues the objects that Python drops. Free those of this rank alone."""
    petsc = start()
    if hasattr(petsc, "garbage_cleanup"):
        petsc.garbage_cleanup(petsc.COMM_SELF)


def is_used(option: str) -> bool:
    """Whether PETSc has read an option, named without its dash. Older versions of petsc4py do not wrap this call."""
    binary, used = _binary(), ctypes.c_int()
    assert binary is not None
    binary.PetscOptionsUsed(None, option.encode(), ctypes.byref(used))
    return bool(used.value)
