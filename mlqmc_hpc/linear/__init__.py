"""Batches of diffusion equations on a tensor grid, given by their conductances. It knows no physics."""

from mlqmc_hpc.linear.engine import TOLERANCE
from mlqmc_hpc.linear.multigrid import Operator
from mlqmc_hpc.linear.solver import LinearSolver, Solver
from mlqmc_hpc.linear.structure import Structure
from mlqmc_hpc.linear.system import Forcing, System

__all__ = ["TOLERANCE", "Forcing", "LinearSolver", "Operator", "Solver", "Structure", "System"]
