"""u′ = −a u for a random a, with a choice of ways to fail. They strike wherever the normal is above 2."""

import ctypes
import faulthandler
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np

RANK = int(os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ.get("PMI_RANK") or os.environ.get("SLURM_PROCID") or 0)


def deadlock():
    """In compiled code and holding the interpreter lock, so that no handler or thread of Python can run."""
    Path(f"stuck-{RANK}").touch()
    lock, libc = ctypes.create_string_buffer(64), ctypes.PyDLL(None)
    libc.pthread_mutex_lock(lock)
    libc.pthread_mutex_lock(lock)


def crash():
    faulthandler.disable()  # pytest's would fill the screen
    ctypes.string_at(0)


def diverge():
    raise RuntimeError("Newton did not converge")


def leave_things_behind():
    threading.Thread(target=time.sleep, args=(1e6,)).start()
    multiprocessing.Process(target=time.sleep, args=(1e6,)).start()
    Path(f"child-{RANK}").write_text(str(subprocess.Popen(["sleep", "1000000"], start_new_session=True).pid))


FAULTS = {
    "raise": diverge,
    "sleep": lambda: time.sleep(1e6),
    "deadlock": deadlock,
    "exit": lambda: ctypes.CDLL(None).exit(0),
    "quit": lambda: os._exit(0),
    "crash": crash,
}


class Flaky:
    """FAULT names the fault, and FAULT_RANK and FAULT_TIMES confine it. They are no part of the model's identity."""

    quantities = ("remaining",)

    def __init__(self):
        self._fault = os.environ.get("FAULT")
        if self._fault == "hang-at-start":
            deadlock()
        if self._fault == "leftovers":
            leave_things_behind()

    def identity(self):
        return {}

    def dimension(self, level):
        return 1

    def describe(self):
        if self._fault == "greedy":
            hoard = []
            for _ in range(100):
                hoard.append(np.ones(10_000_000, np.uint8))
                time.sleep(0.02)
            Path("sated").touch()
        if self._fault == "vast":
            np.empty(10_000_000_000, np.uint8)
        return {}

    def cost(self, level):
        return 2.0**level

    def evaluate(self, level, normals):
        if self._fault == "mpi-child" and not Path(f"started-{RANK}").exists():
            program = "from mpi4py import MPI; assert MPI.COMM_WORLD.size == 1"
            subprocess.run([sys.executable, "-c", program], check=True, env=dict(os.environ))
            Path(f"started-{RANK}").touch()
        if "FAULT_RANK" in os.environ and int(os.environ["FAULT_RANK"]) != RANK:
            time.sleep(0.002 * len(normals))  # so that the faulty rank gets its share
        elif self._fault in FAULTS and (normals > 2).any() and self._strikes():
            FAULTS[self._fault]()
        fine, coarse = ((1 - (1 + 0.2 * normals) / steps) ** steps for steps in (2 ** (level + 2), 2 ** (level + 1)))
        return fine, coarse if level else np.zeros_like(fine)

    def _strikes(self):
        with open("strikes", "a") as strikes:
            strikes.write("x")
        return os.path.getsize("strikes") <= float(os.environ.get("FAULT_TIMES", "inf"))


def write_case(folder, eps=0.002):
    """With a copy of this file beside it, which a test may edit."""
    (folder / "flaky.py").write_text(Path(__file__).read_text())
    (folder / "flaky.toml").write_text(f'[model]\npython = "flaky.py:Flaky"\n[estimator]\neps = {eps}\n')
    return "flaky.toml"


def has_ended(pid):
    """Waits a little. A process that nobody has reaped counts as ended."""
    for _ in range(100):
        try:
            if Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z":
                return True
        except OSError:
            return True
        time.sleep(0.1)
    return False
