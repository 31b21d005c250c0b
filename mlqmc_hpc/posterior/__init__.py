"""Conditioning on measured heads or on a likelihood, by importance sampling with exact weights."""

from mlqmc_hpc.posterior.likelihood import LikelihoodPosterior
from mlqmc_hpc.posterior.model import Posterior

__all__ = ["LikelihoodPosterior", "Posterior"]
