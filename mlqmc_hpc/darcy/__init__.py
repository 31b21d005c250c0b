"""Darcy flow through a random field: finite volumes, full multigrid with harvest, and the quantities."""

from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.darcy.model import DarcyModel
from mlqmc_hpc.darcy.petsc.library import petsc_version
from mlqmc_hpc.darcy.problem import (
    BoundaryValue,
    Condition,
    MeanPressure,
    Outflow,
    Pressure,
    Problem,
    Quantity,
    Solver,
    TravelTime,
    Well,
)

__all__ = [
    "SIDES",
    "BoundaryValue",
    "Condition",
    "DarcyModel",
    "MeanPressure",
    "Outflow",
    "Pressure",
    "Problem",
    "Quantity",
    "Solver",
    "TravelTime",
    "Well",
    "petsc_version",
]
