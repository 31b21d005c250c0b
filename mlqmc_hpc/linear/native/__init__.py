"""The engine that needs no PETSc: multigrid in numba, one sample or one strip of a sample in each vector lane."""

from mlqmc_hpc.linear.native.engine import NativeEngine

__all__ = ["NativeEngine"]
