"""Starting MPI, and the few steps that all ranks take together."""

import contextlib
import os
import socket
import sys
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, TypeVar

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.parallel.launcher import is_interactive, launch, step_has_pmix
from mlqmc_hpc.parallel.link import wait_until
from mlqmc_hpc.parallel.memory import out_of_memory
from mlqmc_hpc.parallel.processes import flush_output
from mlqmc_hpc.parallel.status import STATUS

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
    unknown_launcher = {"PMIX_RANK", "PALS_RANKID", "PMI_RANK"} & set(os.environ)
    if is_interactive() or (launched.ranks == 1 if launched else not unknown_launcher):
        return None
    if (library := mpi_library()) is None:
        raise InputError("several ranks need mpi4py and an MPI library, and this Python has none. See `mlqmc doctor`.")
    from mpi4py import MPI

    # Open MPI would abort with a page of text for each rank, where MPICH starts lonely copies.
    hopeless = launched and launched.launcher == "srun" and library.startswith("Open MPI") and not step_has_pmix()
    if not hopeless and not MPI.Is_initialized():
        # mpi4py would ask for THREAD_MULTIPLE, for which Open MPI may give up its fastest transport.
        level = os.environ.get("MPI4PY_RC_THREAD_LEVEL", "serialized")
        MPI.Init_thread(getattr(MPI, f"THREAD_{level.upper()}", MPI.THREAD_SERIALIZED))
    if launched and (hopeless or MPI.COMM_WORLD.size != launched.ranks):
        raise InputError(
            f"{launched.launcher} started {launched.ranks} ranks that {library} cannot join: the launcher does not "
            "match the MPI library, and each rank would run alone. Use the mpiexec of that library, or give srun its "
            "plugin (`srun --mpi=list`; pmix for Open MPI, pmi2 for MPICH). See `mlqmc doctor`."
        )
    return MPI.COMM_WORLD


def abort(comm: Any, exit_code: int) -> NoReturn:
    """End all the ranks, whatever they are doing."""
    flush_output()
    STATUS.shared.aborted = True
    STATUS.finish(exit_code)
    comm.Abort(exit_code)
    os._exit(exit_code)


def this_rank(comm: Any) -> str:
    return f"rank {comm.rank} (host {socket.gethostname()})"


def is_master(comm: Any) -> bool:
    return comm is None or comm.rank == 0


def meet(comm: Any) -> None:
    """A barrier that uses no CPU."""
    if comm is not None:
        wait_until(comm.Ibarrier().Test)


def from_master(comm: Any, value: T) -> T:
    return value if comm is None else comm.bcast(value)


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
    if isinstance(failure, MemoryError):
        failure = out_of_memory(failure)
    bad_input, who, text = comm.bcast((isinstance(failure, InputError), this_rank(comm), str(failure)), root=first)
    if bad_input:
        raise InputError(text if first == 0 else f"{who}, but not rank 0: {text}") from None
    raise failure if failure and comm.rank == first else RuntimeError(f"{who}: {text}")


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
