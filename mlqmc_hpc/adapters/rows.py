"""`evaluate` for simulators that compute one value of one sample at a time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.failures import COARSE_SIDE, FINE_SIDE, ModelError, OneSideError
from mlqmc_hpc.errors import SampleError

Side = Callable[[Array], Array]  # from a sample's normals to its quantities; raises SampleError


def evaluate_rows(normals: Array, quantities: int, fine: Side, coarse: Side | None) -> tuple[Array, Array]:
    """`coarse` is None on level 0. A failure names its row and its side."""
    values = np.zeros((2, len(normals), quantities))
    for row, sample in enumerate(normals):
        side = FINE_SIDE
        try:
            values[FINE_SIDE, row] = fine(sample)
            if coarse:
                side = COARSE_SIDE
                values[COARSE_SIDE, row] = coarse(sample)
        except ModelError as error:
            raise ModelError(str(error), row) from None
        except SampleError as error:
            if not coarse:
                raise SampleError(str(error), row) from None
            other = partial(coarse, sample) if side == FINE_SIDE else values[FINE_SIDE, row].copy
            raise OneSideError(str(error), row, side, other) from None
    return values[FINE_SIDE], values[COARSE_SIDE]
