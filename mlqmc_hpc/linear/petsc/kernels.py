"""Assembly straight into the arrays of PETSc's matrices and vectors.

Arrays are [padded index, sample], as in a `Slab`, and faces are [axis, padded index, sample]. A cell that is joined to
nothing gets the row of the identity matrix.

A tuple of strides makes numba unroll the loops over the axes. `samples` is None for a batch of one, for which numba
then compiles a version with no loop over the samples.
"""

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.compiled import kernel
from mlqmc_hpc.linear.kernels import Unsigned

Strides = tuple[int, ...]
Samples = int | None


@kernel()
def take(
    source: Array, first: int, weights: Array, scale: Array, padded: Unsigned, out: Array, samples: Samples
) -> None:
    """out[padded] = scale[sample] · weights · source[:, first + sample], and zero where the weight is zero.

    Empty weights are all 1, and a source with one column serves every sample.
    """
    for entry in range(padded.size):
        index, weight = padded[entry], weights[entry] if weights.size else 1.0
        if weight == 0 or source.shape[1] == 1:
            value = weight * source[entry, 0] if weight else 0.0
            for s in range(1 if samples is None else samples):
                out[index, s] = scale[s] * value
        else:
            for s in range(1 if samples is None else samples):
                out[index, s] = scale[s] * weight * source[entry, np.uint64(first + s)]


@kernel()
def add_products(heads: Array, first: int, conductances: Array, shift: int, padded: Unsigned, out: Array) -> None:
    """out[padded] += conductances[padded + shift] · heads[:, first + sample]. One column serves every sample."""
    for entry in range(padded.size):
        index, beyond = padded[entry], np.uint64(padded[entry] + shift)
        if heads.shape[1] == 1:
            head = heads[entry, 0]
            for s in range(out.shape[1]):
                out[index, s] += conductances[beyond, s] * head
        else:
            for s in range(out.shape[1]):
                out[index, s] += conductances[beyond, s] * heads[entry, np.uint64(first + s)]


@kernel()
def invert_diagonal(
    faces: Array, leaks: Array, strides: Strides, padded: Unsigned, out: Array, samples: Samples
) -> None:
    for index in padded:
        for s in range(1 if samples is None else samples):
            total = leaks[index, s] if leaks.size else 0.0
            for axis in range(len(strides)):
                total += faces[axis, index, s] + faces[axis, np.uint64(index + strides[axis]), s]
            out[index, s] = 1 / total if total else 0.0


@kernel()
def fill_plain(
    faces: Array,
    leaks: Array,
    strides: Strides,
    padded: Unsigned,
    slots: Unsigned,
    steps: Unsigned,
    values: Array,
    samples: Samples,
) -> None:
    """The stencil of the centre, then of the low and the high neighbour on each axis. See `Matrix` for the slots."""
    for cell in range(padded.size):
        index = padded[cell]
        for s in range(1 if samples is None else samples):
            shift, total = np.uint64(s * steps[cell]), leaks[index, s] if leaks.size else 0.0
            for axis in range(len(strides)):
                low, high = faces[axis, index, s], faces[axis, np.uint64(index + strides[axis]), s]
                values[slots[cell, 2 * axis + 1] + shift] = -low
                values[slots[cell, 2 * axis + 2] + shift] = -high
                total += low + high
            values[slots[cell, 0] + shift] = total if total else 1.0


@kernel()
def fill_reduced(
    faces: Array,
    leaks: Array,
    inverse: Array,
    strides: Strides,
    padded: Unsigned,
    slots: Unsigned,
    steps: Unsigned,
    values: Array,
    samples: Samples,
) -> None:
    """The rows of black cells once the red ones are eliminated, in the order of `reduced_stencil`.

    Each path through a red cell with the faces T and T′ adds −T T′ / its diagonal.
    """
    for cell in range(padded.size):
        index = np.int64(padded[cell])
        for s in range(1 if samples is None else samples):
            shift, entry = np.uint64(s * steps[cell]), 1
            total = leaks[np.uint64(index), s] if leaks.size else 0.0
            for a in range(len(strides)):
                for up in range(2):
                    near = np.uint64(index + (2 * up - 1) * strides[a])
                    face = faces[a, np.uint64(index + up * strides[a]), s]
                    share = face * inverse[near, s]
                    total += face * (1 - share)
                    beyond = faces[a, np.uint64(index + (3 * up - 1) * strides[a]), s]
                    values[slots[cell, np.uint64(entry)] + shift] = -share * beyond
                    entry += 1
                    for b in range(a):
                        for across in range(2):
                            other = np.uint64(index + (2 * across - 1) * strides[b])
                            turned = faces[b, np.uint64(index + across * strides[b]), s] * inverse[other, s]
                            first = share * faces[b, near + np.uint64(across * strides[b]), s]
                            second = turned * faces[a, other + np.uint64(up * strides[a]), s]
                            values[slots[cell, np.uint64(entry)] + shift] = -first - second
                            entry += 1
            values[slots[cell, 0] + shift] = total if total else 1.0


@kernel()
def reduce_rhs(
    faces: Array,
    inverse: Array,
    rhs: Array,
    strides: Strides,
    padded: Unsigned,
    rows: Unsigned,
    out: Array,
    samples: Samples,
) -> None:
    for cell in range(padded.size):
        index, row = padded[cell], rows[cell]
        for s in range(1 if samples is None else samples):
            total = rhs[index, s]
            for axis in range(len(strides)):
                low, high = np.uint64(index - strides[axis]), np.uint64(index + strides[axis])
                total += faces[axis, index, s] * inverse[low, s] * rhs[low, s]
                total += faces[axis, high, s] * inverse[high, s] * rhs[high, s]
            out[row, s] = total


@kernel()
def substitute(
    faces: Array,
    inverse: Array,
    rhs: Array,
    known: Array,
    strides: Strides,
    padded: Unsigned,
    cells: Unsigned,
    u: Array,
    first: int,
    samples: Samples,
) -> None:
    """u[cell, first + sample] of red cells, from the known values of the black ones around them."""
    for red in range(padded.size):
        index, cell = padded[red], cells[red]
        for s in range(1 if samples is None else samples):
            total = rhs[index, s]
            for axis in range(len(strides)):
                low, high = np.uint64(index - strides[axis]), np.uint64(index + strides[axis])
                total += faces[axis, index, s] * known[low, s] + faces[axis, high, s] * known[high, s]
            u[cell, np.uint64(first + s)] = total * inverse[index, s]


@kernel()
def copy(
    source: Array, taken: Unsigned, start: int, target: Array, given: Unsigned, first: int, samples: Samples
) -> None:
    """target[given, first + sample] = source[taken, start + sample]."""
    for i in range(taken.size):
        here, there = taken[i], given[i]
        for s in range(1 if samples is None else samples):
            target[there, np.uint64(first + s)] = source[here, np.uint64(start + s)]


@kernel()
def transpose(source: Array, target: Array) -> None:
    """In tiles, so that every cache line is used whole."""
    for top in range(0, source.shape[0], 32):
        for left in range(0, source.shape[1], 32):
            for j in range(left, min(left + 32, source.shape[1])):
                for i in range(top, min(top + 32, source.shape[0])):
                    target[np.uint64(j), np.uint64(i)] = source[np.uint64(i), np.uint64(j)]


@kernel()
def measure(pointers: Unsigned, columns: Unsigned, values: Array, u: Array, residual: Array, out: Array) -> None:
    """For each sample, out[0] = Σ_links T (Δu)², out[1] = Σ r² / diagonal and out[2] = Σ diagonal u²."""
    out[:] = 0
    samples = out.shape[1]
    for row in range(u.size):
        energy, slot, here = 0.0, np.uint64(pointers[row]), u[row]
        while columns[slot] < np.uint64(row):
            energy -= values[slot] * (here - u[columns[slot]]) ** 2
            slot += np.uint64(1)
        s = np.uint64(row & (samples - 1))  # a batch is a power of two
        out[0, s] += energy
        out[1, s] += residual[row] ** 2 / values[slot]
        out[2, s] += values[slot] * here**2


@kernel()
def add_scaled(source: Array, factors: Array, keep: float, target: Array) -> None:
    """target = keep · target + factors[sample] · source, on rows."""
    for row in range(source.size):
        target[row] = keep * target[row] + factors[np.uint64(row & (factors.size - 1))] * source[row]
