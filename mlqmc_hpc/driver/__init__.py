"""`estimate`: the loop that joins the estimator, the ranks and the run file."""

from mlqmc_hpc.driver.controls import Controls, Observer, Progress
from mlqmc_hpc.driver.estimate import estimate, launch

__all__ = ["Controls", "Observer", "Progress", "estimate", "launch"]
