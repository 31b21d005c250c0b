"""Arrays whose last axis holds LANES samples, which the kernels treat as one number.

No lane ever reads another, so a sample's result does not depend on the samples beside it.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from mlqmc_hpc._support.compiled import kernel
from mlqmc_hpc.linear.native.lanes import like, scalars, shifted, vectors, where
from mlqmc_hpc.linear.native.layout import LANES

__all__ = ["LANES", "like", "scalars", "shifted", "where"]  # passed on, with all that is defined below

# Kernels that allocate nothing can do without reference counts, which would cost more than their arithmetic.
lane_kernel = kernel(_nrt=False)
inlined = register_jitable(error_model="numpy", _nrt=False, no_cfunc_wrapper=True, forceinline=True)


def lane_array(count: int, dtype: Any = np.float64, fill: float = 0.0) -> Any:
    """[count, LANES], aligned to whole vectors. Kernels may take no other array as lanes."""
    width = LANES * np.dtype(dtype).itemsize
    memory = np.zeros((count + 1) * width, np.uint8)
    start = -memory.ctypes.data % width
    array = memory[start : start + count * width].view(dtype).reshape(count, LANES)
    if fill:
        array[:] = fill
    return array


@inlined
def in_lanes(array: Any) -> Any:
    return vectors(scalars(array))


@inlined
def larger(vector: Any, other: Any) -> Any:
    return where(vector - other, vector, other)


@inlined
def smaller(vector: Any, other: Any) -> Any:
    return where(other - vector, vector, other)


@inlined
def clipped(vector: Any, low: Any, high: Any) -> Any:
    return smaller(larger(vector, low), high)


@inlined
def size(vector: Any) -> Any:
    return where(vector, vector, 0.0 - vector)
