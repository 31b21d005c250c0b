"""Starting other programs from a rank."""

import contextlib
import os
import re
from collections.abc import Iterator, Mapping

# A program that is linked with MPI and finds these takes itself for a rank of our job, and dies or hangs in MPI_Init.
# The user's own settings of MPI stay, and so does the rank's number, by which models name their scratch folders.
_LAUNCHERS_OWN = re.compile(
    r"""OMPI_(APP_CTX_NUM_PROCS|ARGV|COMMAND|FILE_LOCATION|FIRST_RANKS|NUM_APP_CTX|UNIVERSE_SIZE|WORLD_SIZE)
    | OMPI_MCA_(ess|ess_base_.*|pmix|initial_wdir|num_procs)
    | OMPI_MCA_orte_(app_num|bound_at_launch|ess_.*|.*_uri|.*session_dir|launch|num_nodes|precondition_transports)
    | PMIX_(?!MCA_|INSTALL_PREFIX).* | PMI_(?!RANK$|SIZE$).* | PRTE_LAUNCHED | HYDI_.* | HYDRA_CONTROL_.*
    | MPI_LOCAL(NRANKS|RANKID) | MPIR_CVAR_CH3_INTERFACE_HOSTNAME | PALS_AP(ID|INFO) | SLURM_STEP_ID""",
    re.VERBOSE,
)


def environment_without_launcher(environment: Mapping[str, str] = os.environ) -> dict[str, str]:
    """The environment for a program that a rank starts: pass it as `env` to `subprocess`."""
    return {name: value for name, value in environment.items() if not _LAUNCHERS_OWN.fullmatch(name)}


def drop_launcher_variables() -> dict[str, str]:
    """Take them out of this process's environment, and return them. If it is a rank, MPI must have started."""
    return {name: os.environ.pop(name) for name in list(os.environ) if _LAUNCHERS_OWN.fullmatch(name)}


@contextlib.contextmanager
def launcher_hidden() -> Iterator[None]:
    """Inside the block, whatever starts MPI does so on its own."""
    dropped = drop_launcher_variables()
    try:
        yield
    finally:
        os.environ.update(dropped)
