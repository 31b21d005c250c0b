"""Starting MPI, and the few steps that all ranks take together."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.parallel.launcher import launch
from mlqmc_hpc.parallel.link import doze

T = TypeVar("T")


def mpi_library() -> str | None:
    """The library behind mpi4py, or None. Unless MPI is needed anyway, asking does not start it."""
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0].split())


def world() -> Any:
    """COMM_WORLD under a launcher with several ranks; otherwise None, and MPI is not started."""
    launched = launch()
    if (launched.ranks == 1) if launched else not {"PMIX_RANK", "PALS_RANKID", "PMI_RANK"} & set(os.environ):
        return None
    if (library := mpi_library()) is None:
        raise InputError("several ranks need mpi4py and an MPI library, and this Python has none. See `mlqmc doctor`.")
    from mpi4py import MPI

    # Open MPI would abort with a page of text for each rank, where MPICH starts lonely copies.
    hopeless = (
        launched and launched.launcher == "srun" and library.startswith("Open MPI") and "PMIX_RANK" not in os.environ
    )
    if not hopeless and not MPI.Is_initialized():
        MPI.Init_thread()
    if launched and (hopeless or MPI.COMM_WORLD.size != launched.ranks):
        raise InputError(
            f"{launched.launcher} started {launched.ranks} ranks that {library} cannot join: the launcher does not "
            "match the MPI library, and each rank would run alone. Use the mpiexec of that library, or give srun its "
            "plugin (`srun --mpi=list`; pmix for Open MPI, pmi2 for MPICH). See `mlqmc doctor`."
        )
    return MPI.COMM_WORLD


def is_master(comm: Any) -> bool:
    return comm is None or comm.rank == 0


def meet(comm: Any) -> None:
    """A barrier that uses no CPU."""
    if comm is not None:
        doze(comm.Ibarrier().Test)


def together(comm: Any, step: Callable[[], T]) -> T:
    """Take a step on every rank. If it fails on any, all raise the first rank's error, so that none is left waiting."""
    if comm is None:
        return step()
    from mpi4py import MPI

    failure: Exception | None = None
    try:
        value = step()
    except Exception as error:
        failure = error
    meet(comm)
    first = comm.allreduce(comm.rank if failure else comm.size, op=MPI.MIN)
    if first == comm.size:
        return value
    kind, text = comm.bcast((isinstance(failure, InputError), f"{failure}"), root=first)
    raise (
        failure
        if failure and comm.rank == first
        else InputError(text)
        if kind
        else RuntimeError(f"rank {first}: {text}")
    )


@contextlib.contextmanager
def private(comm: Any, colour: int | None = 0) -> Iterator[Any]:
    """A communicator of the ranks with this colour, whose messages cannot mix with the caller's."""
    if comm is None:
        yield None
        return
    from mpi4py import MPI

    meet(comm)
    own = comm.Split(MPI.UNDEFINED if colour is None else colour, comm.rank)
    try:
        yield None if colour is None else own
    finally:
        if colour is not None:
            own.Free()


def least_share(comm: Any, node_total: int) -> int:
    """Each node's total divided among its ranks: the smallest such share."""
    if comm is None:
        return node_total
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = node_total // node.size
    node.Free()
    return int(comm.allreduce(share, op=MPI.MIN))
