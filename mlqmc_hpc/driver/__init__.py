"""`estimate`: the loop that joins the estimator, the ranks and the run file."""

from mlqmc_hpc.driver.controls import CONTROL_KEYS, Controls, Observer, Progress
from mlqmc_hpc.driver.estimate import estimate, launch

__all__ = ["CONTROL_KEYS", "Controls", "Observer", "Progress", "estimate", "launch"]
