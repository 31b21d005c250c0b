"""Covariances and generators of Gaussian fields."""

from mlqmc_hpc.fields.covariance import Covariance
from mlqmc_hpc.fields.field import Field
from mlqmc_hpc.fields.fitting import Fit, fit
from mlqmc_hpc.fields.gaussian import make_field
from mlqmc_hpc.fields.mean import MeanMap
from mlqmc_hpc.fields.measurements import MAX_WELLS, Measurements
from mlqmc_hpc.fields.variograms import Variogram, variogram

__all__ = [
    "MAX_WELLS",
    "Covariance",
    "Field",
    "Fit",
    "MeanMap",
    "Measurements",
    "Variogram",
    "fit",
    "make_field",
    "variogram",
]
