"""The `mlqmc` command."""

import atexit
import gc
import os
import sys
import time
import traceback
from collections.abc import Sequence

from mlqmc_hpc._support.programs import drop_launcher_variables
from mlqmc_hpc.cli.parser import command_module, command_of, parse
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.parallel.launcher import Launch, launch
from mlqmc_hpc.parallel.memory import out_of_memory
from mlqmc_hpc.parallel.shutdown import prepare_exit
from mlqmc_hpc.parallel.signals import SIGNALS
from mlqmc_hpc.parallel.status import STATUS
from mlqmc_hpc.parallel.watchdog import fork_watchdog
from mlqmc_hpc.parallel.world import abort, meet, world

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_SAMPLING = ("run", "study")


def main(arguments: Sequence[str] | None = None) -> int:
    """Given arguments, this is a call inside another program, and it neither forks nor prepares the exit."""
    began, launched = time.monotonic(), launch()
    words = list(sys.argv[1:] if arguments is None else arguments)
    _prepare_process()
    if command_of(words) in _SAMPLING:
        SIGNALS.install()
    runs_a_model = arguments is None and command_of(words) in (*_SAMPLING, "repeat")
    if runs_a_model and os.environ.get("MLQMC_WATCHDOG") != "0":
        fork_watchdog(launched)
    code = 1
    try:
        code = _carry_out(words, began, launched)
    except SystemExit as exit:  # after --help or --version
        code = exit.code if isinstance(exit.code, int) else int(exit.code is not None)
        raise
    finally:
        STATUS.finish(code)
        if runs_a_model:
            prepare_exit(code)
    return code


def _prepare_process() -> None:
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))  # before NumPy loads
    os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")  # a lone rank needs no daemon, and starts sooner
    gc.set_threshold(100_000)  # imports make many objects and little garbage
    atexit.register(gc.freeze)  # collecting the garbage of every module at exit takes a fifth of a short run
    for stream in (sys.stdout, sys.stderr):
        # A line goes out in one piece, so that a launcher cannot mix it with another.
        stream.reconfigure(errors="backslashreplace", write_through=False, line_buffering=True)  # type: ignore[union-attr]


def _carry_out(words: list[str], began: float, launched: Launch | None) -> int:
    comm, speaks = None, launched is None or launched.rank == 0
    try:
        args = parse(words, speaks)
        args.began, args.words = began, words
        if args.command != "doctor":
            comm = world()
            drop_launcher_variables()  # for PETSc on a lone rank, and for the programs that a model starts
        speaks = comm.rank == 0 if comm else speaks
        code = 0
        if speaks or args.command in (*_SAMPLING, "doctor") or (args.command == "repeat" and comm):
            code = command_module(args.command).main(args, comm)
        sys.stdout.flush()
    except (InputError, SampleError, MemoryError) as error:
        code = 1 if isinstance(error, SampleError) else 2
        if speaks or isinstance(error, MemoryError):
            message = out_of_memory(error) if isinstance(error, MemoryError) else error
            print(f"mlqmc: {message}", file=sys.stderr, flush=True)
        elif comm is None:
            time.sleep(1)  # the launcher ends all the ranks when one fails, so let the first have its say
        if comm is not None and isinstance(error, MemoryError):
            abort(comm, code)
    except KeyboardInterrupt:
        code = 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 141
    except Exception:
        if comm is None:
            raise
        traceback.print_exc()
        abort(comm, 1)  # the other ranks would wait for ever
    if comm is not None:
        meet(comm)
    return code
