"""Darcy flow through a random field in a box, as a `Model`."""

from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.darcy.model import DarcyModel
from mlqmc_hpc.linear import Solver
from mlqmc_hpc.linear.petsc.library import petsc_version
from mlqmc_hpc.physics.quantities import Quantity
from mlqmc_hpc.physics.quantities.mean_pressure import MeanPressure
from mlqmc_hpc.physics.quantities.outflow import Outflow
from mlqmc_hpc.physics.quantities.pressure import Pressure
from mlqmc_hpc.physics.quantities.travel_time import TravelTime
from mlqmc_hpc.volumes import BoundaryValue, Condition, Problem, Well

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
