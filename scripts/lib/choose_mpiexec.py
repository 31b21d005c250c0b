"""Find the mpiexec that belongs to mpi4py's library, by trying: another one starts lonely copies in silence."""

import os
import shutil
import subprocess
import sys

import mpi4py
from launch import CHOSEN_MPIEXEC, environment

PROGRAM = "from mpi4py import MPI; raise SystemExit(MPI.COMM_WORLD.size != 2)"


def fits(mpiexec: str) -> bool:
    command = [mpiexec, "-n", "2", sys.executable, "-c", PROGRAM]
    silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen(command, env=environment(), **silent) as process:
        try:
            return process.wait(timeout=60) == 0
        except subprocess.TimeoutExpired:
            process.terminate()
            return False


def main() -> None:
    # Wheels and conda put mpiexec in the prefix of PREFIX/lib/pythonX.Y/site-packages/mpi4py.
    folders = [os.path.normpath(f"{mpi4py.__path__[0]}/../../../../bin"), *os.get_exec_path()]
    names = ("mpiexec", "mpiexec.openmpi", "mpiexec.mpich", "mpirun")
    found = filter(None, (shutil.which(name, path=folder) for name in names for folder in folders))
    chosen = next(filter(fits, dict.fromkeys(found)), "")
    CHOSEN_MPIEXEC.write_text(chosen)
    if not chosen:
        print("No mpiexec here starts two ranks of this MPI; `mlqmc doctor` says more.", file=sys.stderr)


main()
