"""Which launcher started this process."""

import contextlib
import os
import time
from dataclasses import dataclass
from pathlib import Path

# The launchers' variables for the size and the rank. mpiexec comes first: inside a job it inherits srun's.
_LAUNCHERS = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("a PMI launcher (MPICH's or Intel's mpiexec, or srun --mpi=pmi2)", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


@dataclass(frozen=True)
class Launch:
    launcher: str
    ranks: int
    rank: int


def launch() -> Launch | None:
    """What the launcher says, without starting MPI."""
    if is_interactive():
        return None
    for launcher, size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return Launch(launcher, int(os.environ[size]), int(os.environ[rank]))
    return None


def is_interactive() -> bool:
    """Whether this was typed into the shell of `srun --pty`, whose other tasks are not running the command.

    Every step that is started from that shell inherits its variable, but only the shell's own task has a terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    if {"OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"} & set(os.environ):  # mpiexec, started from that shell
        return False
    try:
        task = Path("/proc", str(int(os.environ.get("SLURM_TASK_PID", ""))))
        # A task with a script or a command to run has the others running the same.
        is_a_prompt = all(word.startswith(b"-") for word in (task / "cmdline").read_bytes().split(b"\0")[1:-1])
        return is_a_prompt and os.readlink(task / "fd/0").startswith("/dev/pts/")
    except (OSError, ValueError):
        return True


def step_has_pmix() -> bool:
    """A step without the plugin may still inherit the variables of the step that it was started from."""
    namespace, step = os.environ.get("PMIX_NAMESPACE", ""), os.environ.get("SLURM_STEP_ID")
    inherited = namespace.startswith("slurm.pmix.") and step is not None and not namespace.endswith(f".{step}")
    return "PMIX_RANK" in os.environ and not inherited


def abort_through_hydra(exit_code: int) -> None:
    """MPI_Abort for a process without MPI. MPICH's mpiexec would else give the code of the ranks that it kills."""
    if "MPI_LOCALNRANKS" in os.environ and os.environ.get("PMI_FD", "").isdigit():
        with contextlib.suppress(OSError):
            os.write(int(os.environ["PMI_FD"]), f"cmd=abort exitcode={exit_code}\n".encode())
            time.sleep(2)  # mpiexec ends this process meanwhile
