"""Starting other programs from a rank."""

import os
from collections.abc import Mapping

# A program that is linked with MPI and finds these takes itself for a rank of our job, and dies or hangs in MPI_Init.
_LAUNCHER_PREFIXES = ("OMPI_", "ORTE_", "OPAL_MCA_", "PRTE_", "PMIX_", "PMI_", "HYDRA_", "HYDI_", "MPI_LOCAL", "PALS_")


def environment_without_launcher(environment: Mapping[str, str] = os.environ) -> dict[str, str]:
    """The environment for a program that a rank starts: pass it as `env` to `subprocess`."""
    return {name: value for name, value in environment.items() if not name.startswith(_LAUNCHER_PREFIXES)}
