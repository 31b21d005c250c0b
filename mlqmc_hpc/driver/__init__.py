"""`estimate`: the loop that joins the estimator, the ranks and the run file."""

from mlqmc_hpc.driver.estimate import estimate, launch
from mlqmc_hpc.driver.run import Controls, Observer, Progress

__all__ = ["Controls", "Observer", "Progress", "estimate", "launch"]
