"""Array types, and indexing along one axis."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]


def along(axis: int, part: slice | int) -> tuple[slice | int, ...]:
    """The index that takes `part` of one axis."""
    return (*[slice(None)] * axis, part)
