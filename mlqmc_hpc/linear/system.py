"""The equations of a batch of samples. Each cell c, with its neighbours n, has the balance

    Σ_n T_cn (u_c − u_n) + leak_c (u_c − anchor_c) = rhs_c.

Beyond an outer face, the neighbour is the side, whose value is given. All arrays are [x, y(, z), sample].
"""

import math
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices


@dataclass(frozen=True)
class System:
    """The left-hand side. `faces[axis]` holds T, with one more entry along the axis than there are cells.

    Zero closes a face. The arrays must not change while an operator that was prepared from them is in use.
    """

    faces: tuple[Array, ...]
    leak: Array | None = None

    @property
    def samples(self) -> int:
        return self.faces[0].shape[-1]

    def take(self, rows: Indices) -> "System":
        """The system of some of the samples."""
        leak = None if self.leak is None else _take(self.leak, rows)
        return System(tuple(face.take(rows, axis=-1) for face in self.faces), leak)


@dataclass(frozen=True)
class Forcing:
    """The right-hand side. None means zero, and an array with one sample serves all the samples.

    `sides[2 axis]` and `sides[2 axis + 1]` are the values beyond the low and the high outer faces of an axis, with one
    entry along it. They and the anchors are kept apart from `rhs`, so that the engines can work with differences of
    u, which keep their digits at any contrast.
    """

    rhs: Array | None = None
    sides: tuple[Array | None, ...] = ()
    anchors: Array | None = None

    def side(self, number: int) -> Array | None:
        return self.sides[number] if self.sides else None

    def take(self, rows: Indices) -> "Forcing":
        """The forcing of some of the samples."""
        rhs, anchors, *sides = (
            None if array is None else _take(array, rows) for array in (self.rhs, self.anchors, *self.sides)
        )
        return Forcing(rhs, tuple(sides), anchors)


def _take(array: Array, rows: Indices) -> Array:
    return array if array.shape[-1] == 1 else array.take(rows, axis=-1)


def as_columns(array: Array | None) -> Array:
    """The array as [entry, sample], in the one type for which the kernels are compiled. None has no entries."""
    if array is None:
        return _NO_COLUMNS
    return array.reshape(math.prod(array.shape[:-1]), array.shape[-1])


def conforming(array: Array, shape: tuple[int, ...], samples: int, shared: bool = True) -> Array:
    """The array in C order and broadcast to the shape. With `shared`, one sample may go on serving all of them."""
    wanted = (*shape, 1 if shared and np.shape(array)[-1:] in ((), (1,)) else samples)
    if np.shape(array) == wanted and array.dtype == np.float64 and array.flags.carray:
        return array
    return np.array(np.broadcast_to(array, wanted), dtype=np.float64, order="C")


_NO_COLUMNS = np.empty((0, 1))
