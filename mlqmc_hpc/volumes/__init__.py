"""Cell-centred finite volumes on a box: conductances, boundaries, wells and fluxes."""

from mlqmc_hpc.volumes.boundaries import Condition
from mlqmc_hpc.volumes.geometry import BoundaryValue, Point
from mlqmc_hpc.volumes.medium import Media, Medium, WithInputs
from mlqmc_hpc.volumes.problem import Problem
from mlqmc_hpc.volumes.scheme import Scheme, discretise
from mlqmc_hpc.volumes.state import State
from mlqmc_hpc.volumes.wells import Well

__all__ = [
    "BoundaryValue",
    "Condition",
    "Media",
    "Medium",
    "Point",
    "Problem",
    "Scheme",
    "State",
    "Well",
    "WithInputs",
    "discretise",
]
