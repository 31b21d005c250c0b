"""Water that displaces oil: both incompressible and immiscible, with no capillarity or gravity."""

from mlqmc_hpc.physics.two_phase.fluids import Fluids
from mlqmc_hpc.physics.two_phase.state import FloodState, Waterflood

__all__ = ["FloodState", "Fluids", "Waterflood"]
