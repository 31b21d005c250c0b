"""Covariances and generators of Gaussian fields."""

from mlqmc_hpc.fields.covariance import Covariance
from mlqmc_hpc.fields.field import Field
from mlqmc_hpc.fields.gaussian import make_field
from mlqmc_hpc.fields.mean import MeanMap
from mlqmc_hpc.fields.measurements import MAX_WELLS, Measurements

__all__ = ["MAX_WELLS", "Covariance", "Field", "MeanMap", "Measurements", "make_field"]
