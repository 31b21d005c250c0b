"""The compiled loops that both engines share. Unsigned indices spare numba its check for negative ones."""

import numpy as np
from numpy.typing import NDArray

from mlqmc_hpc._support.arrays import Array, Mask
from mlqmc_hpc._support.compiled import kernel

Unsigned = NDArray[np.uint32]


@kernel()
def restrict(fine: Array, weights: Array, targets: Unsigned, factors: Array, coarse: Array) -> None:
    """Add values [x, y, z, sample] to coarse ones. `targets` and `factors` are [axis, index along it].

    `weights` are [x, y, z], or empty if all are 1.
    """
    for x in range(fine.shape[0]):
        for y in range(fine.shape[1]):
            outer = factors[0, x] * factors[1, y]
            if outer == 0:
                continue
            source, target = fine[x, y], coarse[targets[0, x], targets[1, y]]
            if fine.shape[3] == 1 and weights.size == 0:
                for z in range(fine.shape[2]):
                    target[targets[2, z], 0] += outer * factors[2, z] * source[z, 0]
                continue
            for z in range(fine.shape[2]):
                factor, into = outer * factors[2, z] * (weights[x, y, z] if weights.size else 1.0), targets[2, z]
                for s in range(fine.shape[3] if factor else 0):
                    target[into, s] += factor * source[z, s]


@kernel()
def interpolate_axis(coarse: Array, own: Unsigned, other: Unsigned, shares: Array) -> Array:
    """Values [line, cell, entry] on finer cells, each between its own coarse cell and another, which has `shares`."""
    lines, _, entries = coarse.shape
    fine = np.empty((lines, own.size, entries))
    for line in range(lines):
        for cell in range(own.size):
            near, far, share = own[cell], other[cell], shares[cell]
            for e in range(entries):
                fine[line, cell, e] = (1 - share) * coarse[line, near, e] + share * coarse[line, far, e]
    return fine


@kernel()
def inspect(values: Array, weights: Array, conducts: Mask) -> bool:
    """Whether values [entry, sample] are all finite and not negative, where their weight is not zero.

    `conducts` is set for the entries that are positive in every sample.
    """
    faults = 0
    for entry in range(values.shape[0]):
        positive = 0
        if weights[entry]:
            for s in range(values.shape[1]):
                value = values[entry, s]
                positive += value > 0
                faults += not (value >= 0) & (value < np.inf)
        conducts[entry] = positive == values.shape[1]
    return faults == 0
