"""The head at a point."""

from mlqmc_hpc.physics.quantities.pressure import Pressure


class Head(Pressure):
    """With k as the hydraulic conductivity, the pressure of the equations is the hydraulic head."""
