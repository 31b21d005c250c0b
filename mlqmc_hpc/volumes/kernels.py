"""The compiled loops of the finite volumes."""

import math

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.compiled import kernel

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_LOG_2_HEAD, _LOG_2_TAIL = 0.6931471803691238, 1.9082149292705877e-10  # the head times an integer is exact


@kernel()
def exponentiate(values: Array) -> None:
    """Replace each x in [−700, 700] by exp(x), to rounding. NumPy's is vectorised only where there is AVX-512."""
    for i in range(values.size):
        shifted = values[i] * (1 / math.log(2.0)) + _ROUNDER
        power = shifted - _ROUNDER
        rest = values[i] - power * _LOG_2_HEAD - power * _LOG_2_TAIL
        # The Padé approximant of degree 6 is (even + odd) / (even − odd).
        square = rest * rest
        even = 1 + square * (5 / 44 + square * (1 / 792 + square * (1 / 665280)))
        odd = rest * (1 / 2 + square * (1 / 66 + square * (1 / 15840)))
        scale = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
        values[i] = scale * (1 + 2 * odd / (even - odd))


@kernel()
def all_within(values: Array, bound: float) -> bool:
    inside = 0
    for i in range(values.size):
        inside += abs(values[i]) < bound
    return inside == values.size


@kernel()
def harmonic_means(cells: Array, faces: Array) -> None:
    """Both are [line, entry], and a line of faces is one plane longer. The outer planes take their cells' values."""
    count = cells.shape[1]
    plane = faces.shape[1] - count
    for line in range(cells.shape[0]):
        for entry in range(plane):
            faces[line, entry] = cells[line, entry]
            faces[line, np.uint64(count + entry)] = cells[line, np.uint64(count - plane + entry)]
        for entry in range(count - plane):
            above = np.uint64(entry + plane)
            low, high = cells[line, entry], cells[line, above]
            faces[line, above] = 2 * low * high / (low + high)


@kernel()
def add_inner_energy(k: Array, weights: Array, u: Array, total: Array) -> None:
    """Add Σ weight k (Δu)² over the inner faces of an axis to total[sample].

    k is [line, face, sample], the weights are [line, face] and u is [line, cell, sample].
    """
    plane = k.shape[1] - u.shape[1]
    for line in range(u.shape[0]):
        for cell in range(u.shape[1] - plane):
            above = np.uint64(cell + plane)
            weight = weights[line, above]
            for s in range(total.size if weight else 0):
                total[s] += weight * k[line, above, s] * (u[line, above, s] - u[line, cell, s]) ** 2


@kernel()
def inner_fluxes(k: Array, weights: Array, u: Array, out: Array) -> None:
    """The flow along an axis through its inner faces, for the arrays of `add_inner_energy`. `out` is like k."""
    plane = k.shape[1] - u.shape[1]
    for line in range(u.shape[0]):
        for cell in range(u.shape[1] - plane):
            above = np.uint64(cell + plane)
            weight = weights[line, above]
            for s in range(u.shape[2]):
                out[line, above, s] = (
                    weight * k[line, above, s] * (u[line, cell, s] - u[line, above, s]) if weight else 0
                )
