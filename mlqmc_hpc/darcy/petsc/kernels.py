"""Assembly straight into the arrays of PETSc's matrices and vectors.

Arrays are [place, sample], with a place in a `Slab`, and faces are [axis, place, sample]. Indices are unsigned,
which spares numba its check for negative ones, and a tuple of strides makes it unroll the loops over the axes.
"""

import numpy as np
from numpy.typing import NDArray

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.compiled import kernel

Indices = NDArray[np.uint32]
Strides = tuple[int, ...]


@kernel()
def take_cells(
    k: Array, first: int, scale: Array, load: Array, drive: Array, places: Indices, resistance: Array, rhs: Array
) -> None:
    """1 / k and the right-hand side, each scaled, from k[cell, first + sample]."""
    for cell in range(places.size):
        place, fixed, driven = places[cell], load[cell], drive[cell]
        for s in range(scale.size):
            scaled = scale[s] * k[cell, np.uint64(first + s)]
            resistance[place, s] = 1 / scaled
            rhs[place, s] = scale[s] * fixed + scaled * driven


@kernel()
def conduct(resistance: Array, strides: Strides, weights: tuple[float, ...], faces: Array) -> None:
    """The transmissibility on the low side of every place: two half cells in series."""
    flat = resistance.reshape(-1)
    for axis in range(len(strides)):
        shift, weight = strides[axis] * resistance.shape[1], 2 * weights[axis]
        high, out = flat[shift:], faces[axis].reshape(-1)[shift:]
        for i in range(high.size):
            out[i] = weight / (flat[i] + high[i])


@kernel()
def invert_diagonal(faces: Array, strides: Strides, places: Indices, out: Array) -> None:
    for place in places:
        for s in range(out.shape[1]):
            total = 0.0
            for axis in range(len(strides)):
                total += faces[axis, place, s] + faces[axis, np.uint64(place + strides[axis]), s]
            out[place, s] = 1 / total


@kernel()
def fill_plain(faces: Array, strides: Strides, places: Indices, slots: Indices, steps: Indices, values: Array) -> None:
    """The stencil of the centre, then of the low and the high neighbour on each axis. See `Matrix` for the slots."""
    for cell in range(places.size):
        place = places[cell]
        for s in range(faces.shape[2]):
            shift, total = np.uint64(s * steps[cell]), 0.0
            for axis in range(len(strides)):
                low, high = faces[axis, place, s], faces[axis, np.uint64(place + strides[axis]), s]
                values[slots[cell, 2 * axis + 1] + shift] = -low
                values[slots[cell, 2 * axis + 2] + shift] = -high
                total += low + high
            values[slots[cell, 0] + shift] = total


@kernel()
def fill_reduced(
    faces: Array, inverse: Array, strides: Strides, places: Indices, slots: Indices, steps: Indices, values: Array
) -> None:
    """The rows of black cells once the red ones are eliminated, in the order of `reduced_stencil`.

    Each path through a red cell with the faces T and T′ adds −T T′ / its diagonal.
    """
    for cell in range(places.size):
        place, slot = np.int64(places[cell]), slots[cell]
        for s in range(faces.shape[2]):
            shift, total, entry = np.uint64(s * steps[cell]), 0.0, 1
            for a in range(len(strides)):
                for up in range(2):
                    near = np.uint64(place + (2 * up - 1) * strides[a])
                    face = faces[a, np.uint64(place + up * strides[a]), s]
                    share = face * inverse[near, s]
                    total += face * (1 - share)
                    beyond = faces[a, np.uint64(place + (3 * up - 1) * strides[a]), s]
                    values[slot[np.uint64(entry)] + shift] = -share * beyond
                    entry += 1
                    for b in range(a):
                        for across in range(2):
                            other = np.uint64(place + (2 * across - 1) * strides[b])
                            turned = faces[b, np.uint64(place + across * strides[b]), s] * inverse[other, s]
                            first = share * faces[b, near + np.uint64(across * strides[b]), s]
                            second = turned * faces[a, other + np.uint64(up * strides[a]), s]
                            values[slot[np.uint64(entry)] + shift] = -first - second
                            entry += 1
            values[slot[0] + shift] = total


@kernel()
def reduce_rhs(
    faces: Array, inverse: Array, rhs: Array, strides: Strides, places: Indices, rows: Indices, out: Array
) -> None:
    for cell in range(places.size):
        place, row = places[cell], rows[cell]
        for s in range(out.shape[1]):
            total = rhs[place, s]
            for axis in range(len(strides)):
                low, high = np.uint64(place - strides[axis]), np.uint64(place + strides[axis])
                total += faces[axis, place, s] * inverse[low, s] * rhs[low, s]
                total += faces[axis, high, s] * inverse[high, s] * rhs[high, s]
            out[row, s] = total


@kernel()
def substitute(
    faces: Array,
    inverse: Array,
    rhs: Array,
    known: Array,
    strides: Strides,
    places: Indices,
    cells: Indices,
    u: Array,
    first: int,
) -> None:
    """u[cell, first + sample] of red cells, from the known values of the black ones around them."""
    for red in range(places.size):
        place, cell = places[red], cells[red]
        for s in range(rhs.shape[1]):
            total = rhs[place, s]
            for axis in range(len(strides)):
                low, high = np.uint64(place - strides[axis]), np.uint64(place + strides[axis])
                total += faces[axis, place, s] * known[low, s] + faces[axis, high, s] * known[high, s]
            u[cell, np.uint64(first + s)] = total * inverse[place, s]


@kernel()
def copy(source: Array, taken: Indices, start: int, target: Array, given: Indices, first: int, samples: int) -> None:
    """target[given, first + sample] = source[taken, start + sample]."""
    for i in range(taken.size):
        here, there = taken[i], given[i]
        for s in range(samples):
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
def add_faces(fine: Array, targets: Indices, factors: Array, coarse: Array) -> None:
    """Add faces [x, y, z, sample] to coarse ones. `targets` and `factors` are [axis, index along it]."""
    for x in range(fine.shape[0]):
        for y in range(fine.shape[1]):
            outer = factors[0, x] * factors[1, y]
            if outer == 0:
                continue
            source, target = fine[x, y], coarse[targets[0, x], targets[1, y]]
            if fine.shape[3] == 1:
                for z in range(fine.shape[2]):
                    target[targets[2, z], 0] += outer * factors[2, z] * source[z, 0]
                continue
            for z in range(fine.shape[2]):
                factor, into = outer * factors[2, z], targets[2, z]
                for s in range(fine.shape[3] if factor else 0):
                    target[into, s] += factor * source[z, s]


@kernel()
def measure(pointers: Indices, columns: Indices, values: Array, u: Array, residual: Array, out: Array) -> None:
    """For each sample, out[0] = Σ_links T (Δu)², out[1] = Σ r² / diagonal and out[2] = Σ diagonal u²."""
    out[:] = 0
    samples = out.shape[1]
    for row in range(u.size):
        energy, place, here = 0.0, np.uint64(pointers[row]), u[row]
        while columns[place] < np.uint64(row):
            energy -= values[place] * (here - u[columns[place]]) ** 2
            place += np.uint64(1)
        s = np.uint64(row & (samples - 1))  # a batch is a power of two
        out[0, s] += energy
        out[1, s] += residual[row] ** 2 / values[place]
        out[2, s] += values[place] * here**2


@kernel()
def add_scaled(source: Array, factors: Array, keep: float, target: Array) -> None:
    """target = keep · target + factors[sample] · source, on rows."""
    for row in range(source.size):
        target[row] = keep * target[row] + factors[np.uint64(row & (factors.size - 1))] * source[row]
