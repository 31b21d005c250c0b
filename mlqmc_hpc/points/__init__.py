"""Pseudo-random, lattice and Sobol' points, addressed by index."""

from mlqmc_hpc.points.sets import PointSet, make_points

__all__ = ["PointSet", "make_points"]
