"""The `mlqmc` command."""

import atexit
import gc
import os
import sys
import time
import traceback
from collections.abc import Sequence

from mlqmc_hpc.cli.parser import command_module, command_of, parse
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.parallel.launcher import launch
from mlqmc_hpc.parallel.signals import SIGNALS

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_SAMPLING = ("run", "study")


def main(arguments: Sequence[str] | None = None) -> int:
    began, launched = time.monotonic(), launch()
    speaks = launched is None or launched.rank == 0
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))  # before NumPy loads
    os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")  # a lone rank needs no daemon, and starts sooner
    gc.set_threshold(100_000)  # imports make many objects and little garbage
    atexit.register(gc.freeze)  # collecting the garbage of every module at exit takes a fifth of a short run
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    comm = None
    try:
        words = list(sys.argv[1:] if arguments is None else arguments)
        if command_of(words) in _SAMPLING:
            SIGNALS.install()
        args = parse(words, speaks)
        args.began, args.words = began, words
        from mlqmc_hpc.parallel.world import meet, world

        comm = None if args.command == "doctor" else world()
        speaks = comm.rank == 0 if comm else speaks
        code = 0
        if speaks or args.command in (*_SAMPLING, "doctor"):
            code = command_module(args.command).main(args, comm)
        sys.stdout.flush()
    except (InputError, SampleError) as error:
        code = 2 if isinstance(error, InputError) else 1
        if speaks:
            print(f"mlqmc: {error}", file=sys.stderr, flush=True)
        elif comm is None:
            time.sleep(1)  # the launcher ends all the ranks when one fails, so let the first have its say
    except KeyboardInterrupt:
        code = 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 141
    except Exception:
        if comm is None:
            raise
        traceback.print_exc()
        comm.Abort(1)  # the other ranks would wait for ever
    if comm is not None:
        meet(comm)
    return code
