"""Darcy flow through a random field: finite volumes, full multigrid with harvest, and the quantities."""

from mlqmc_hpc.darcy.problem import (
    SIDES,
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
