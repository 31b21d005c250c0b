"""Which launcher started this process."""

import os
from dataclasses import dataclass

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
    for launcher, size, rank in _LAUNCHERS:
        interactive = launcher == "srun" and "SLURM_PTY_PORT" in os.environ
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit() and not interactive:
            return Launch(launcher, int(os.environ[size]), int(os.environ[rank]))
    return None
