"""Arrays [x, y(, z), sample] from one level to the next."""

import math

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.darcy.scheme import Scheme, along


def interpolate(values: Array, scheme: Scheme) -> Array:
    """Multilinear, onto the next finer grid. The slope goes on to a side that is open, and ends at a closed one."""
    from mlqmc_hpc.darcy.kernels import double_axis

    for axis in reversed(range(scheme.grid.ndim)):
        shape = values.shape
        slopes = [
            0.25 if side.conductance or side.drive.any() or side.inflow.any() else 0.0
            for side in scheme.sides[2 * axis : 2 * axis + 2]
        ]
        lines = np.ascontiguousarray(values).reshape(math.prod(shape[:axis]), shape[axis], -1)
        values = double_axis(lines, *slopes).reshape(*shape[:axis], 2 * shape[axis], *shape[axis + 1 :])
    return values


def average(values: Array) -> Array:
    """The mean over each cell of the next coarser grid."""
    for axis in range(values.ndim - 1):
        values = values[along(axis, slice(0, None, 2))] + values[along(axis, slice(1, None, 2))]
    values *= 0.5 ** (values.ndim - 1)
    return np.ascontiguousarray(values)
