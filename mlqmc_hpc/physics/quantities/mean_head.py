"""The mean head in a box."""

from mlqmc_hpc.physics.quantities.mean_pressure import MeanPressure


class MeanHead(MeanPressure):
    """With k as the hydraulic conductivity, the pressure of the equations is the hydraulic head."""
