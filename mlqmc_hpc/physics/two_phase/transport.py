"""Saturations carried by given flows. `kernels` has the scheme."""

import math
from collections.abc import Sequence

import numpy as np

from mlqmc_hpc._support.arrays import Array, along
from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.physics.two_phase.fluids import Fluids

# Just below the limit of stability. At 1, round data would put cells on the border between two lengths of step.
_COURANT = 0.97
_ALIGNMENT = 64


def _aligned_zeros(*shape: int) -> Array:
    count = math.prod(shape)
    memory = np.zeros(count + _ALIGNMENT // 8)
    first = -memory.ctypes.data % _ALIGNMENT // 8
    return memory[first : first + count].reshape(shape)


class Transport:
    """The normalised saturations of a batch of samples, from 0 at the start.

    `shares` are the active part of each cell, and `capacity` [sample] is the volume of water that a whole cell takes.
    `order` is 1 for plain upwinding.
    """

    def __init__(self, shares: Array, fluids: Fluids, capacity: Array, order: int = 2) -> None:
        from mlqmc_hpc.physics.two_phase.kernels import FACES, WIDTH

        ndim, self._capacity, self._samples = shares.ndim, capacity, len(capacity)
        shape, lanes = tuple(count + 1 for count in shares.shape), -(-self._samples // WIDTH) * WIDTH
        self._inside = tuple(slice(count) for count in shares.shape)
        strides = tuple(math.prod(shape[axis + 1 :]) for axis in range(ndim))
        self._curve = (fluids.table, fluids.steepest / _COURANT, order == 2)
        # Each active cell is given as 64 × its entry, plus a bit for each side of the box that it touches.
        codes = 64 * np.arange(math.prod(shape)).reshape(shape)[self._inside]
        for axis in range(ndim):
            codes[along(axis, 0)] += 1 << 2 * axis
            codes[along(axis, -1)] += 2 << 2 * axis
        self._grid = (codes[shares > 0], shares[shares > 0].astype(float), strides)
        self._saturations = _aligned_zeros(*shape, lanes)
        self._flows = _aligned_zeros(*shape, ndim + 2, lanes)
        self._scales, self._produced = _aligned_zeros(lanes), _aligned_zeros(lanes)
        self._work = _aligned_zeros(*shape, FACES + 3 * ndim, WIDTH)

    @property
    def saturation(self) -> Array:
        """[x, y(, z), sample]. It is a view, which `advance` changes. It may pass 0 or 1 by rounding."""
        return self._saturations[self._inside][..., : self._samples]

    @property
    def produced_water(self) -> Array:
        """The volume of water that has left through sides and wells, [sample]."""
        return self._produced[: self._samples] * self._capacity

    def advance(self, duration: float, fluxes: Sequence[Array], injection: Array, production: Array) -> None:
        """Move on under steady flows, which are volumes per time that balance in each cell.

        `fluxes[axis]` has an entry for each face and is positive along the axis. Wells and sources inject water and
        produce what their cell holds, at rates [x, y(, z), sample] that are both positive.
        """
        from mlqmc_hpc.physics.two_phase.kernels import advance

        for row, values in enumerate([*fluxes, injection, production]):
            self._flows[(*map(slice, values.shape[:-1]), row, slice(self._samples))] = values
        self._scales[: self._samples] = duration / self._capacity
        rows, lanes = self._flows.shape[-2:]
        saturations, flows = self._saturations.reshape(-1, lanes), self._flows.reshape(-1, rows, lanes)
        if not advance(saturations, flows, self._scales, self._grid, self._curve, self._work.ravel(), self._produced):
            passing = np.abs(flows).max(axis=(0, 1)) * self._scales
            raise SampleError(
                f"a cell's pore volume is flushed {passing.max():.3g} times between two pressure solves, which is "
                "out of range; check the units of k, the viscosities, the rates and the times",
                int(passing.argmax()),
            )


def memory(cells: tuple[int, ...], samples: int) -> int:
    """The bytes that a `Transport` holds."""
    ndim, lanes = len(cells), samples + 3
    return 8 * math.prod(count + 1 for count in cells) * ((ndim + 3) * lanes + 4 * (10 + 3 * ndim) + 4)
