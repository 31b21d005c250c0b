"""Starting this command again under mpiexec, for a scaling study that was started without it."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.parallel.signals import SIGNALS
from mlqmc_hpc.parallel.status import STATUS, Phase
from mlqmc_hpc.result import EXIT_CODES


def relaunch(ranks: int, words: Sequence[str]) -> int:
    """The ranks print for themselves. Any stop reaches them as SIGUSR1, the one signal on which mpiexec waits."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
    if (mpiexec := shutil.which(name := os.environ.get("MLQMC_MPIEXEC") or "mpiexec", path=path)) is None:
        raise InputError(f"there is no {name} to start {ranks} ranks with. Load your MPI, or set MLQMC_MPIEXEC.")
    command = [mpiexec, "-n", str(ranks), sys.executable, "-m", "mlqmc_hpc", *words]
    told = False
    STATUS.enter(Phase.OUR_CODE)  # the ranks have watchdogs of their own
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True) as process:
        while process.returncode is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.5)
            if SIGNALS.received and not told:
                process.send_signal(signal.SIGUSR1)
                told = True
    if told and process.returncode:
        return EXIT_CODES["interrupted"]
    return process.returncode if 0 <= process.returncode <= max(EXIT_CODES.values()) else EXIT_CODES["failed"]
