"""Leaving the process, whatever threads and exit handlers the model has left behind."""

import atexit
import os
import sys
import threading
import time

from mlqmc_hpc.parallel.processes import flush_output

THREAD_PATIENCE, HANDLER_PATIENCE = 2.0, 10.0  # seconds


def prepare_exit(exit_code: int) -> None:
    """Python's exit waits for every thread and for the children of `multiprocessing`. This bounds that wait."""
    flush_output()
    handlers_began = threading.Event()
    atexit.register(handlers_began.set)  # the last to be registered is the first to be called
    threading.Thread(target=_force_exit, args=(exit_code, handlers_began), daemon=True).start()


def _force_exit(exit_code: int, handlers_began: threading.Event) -> None:
    """In an ordinary exit, Python has ended this thread long before it acts."""
    if handlers_began.wait(THREAD_PATIENCE):
        time.sleep(HANDLER_PATIENCE)
    else:
        handlers = threading.Thread(target=atexit._run_exitfuncs, daemon=True)
        handlers.start()
        handlers.join(HANDLER_PATIENCE)
    flush_output()
    # A launcher takes a rank that leaves without this for a crash.
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized() and not mpi.Is_finalized():
        mpi.Finalize()
    os._exit(exit_code)
