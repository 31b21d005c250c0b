"""Assembly straight into the arrays of PETSc's matrices and vectors.

The samples of a batch are interleaved: sample s of the cell with the number n is row n · samples + s. Indices are
unsigned where it matters, which spares numba its check for negative ones.
"""

import numpy as np
from numpy.typing import NDArray

from mlqmc_hpc.compiled import kernel
from mlqmc_hpc.model import Array

Indices = NDArray[np.uint32]


@kernel()
def take_samples(k: Array, first: int, scale: Array, out: Array) -> None:
    """out[cell, s] = scale[s] k[cell, first + s]. The last sample fills the places that are left."""
    last = k.shape[1] - 1
    for cell in range(out.shape[0]):
        for s in range(out.shape[1]):
            out[cell, s] = scale[s] * k[cell, np.uint64(min(first + s, last))]


@kernel()
def harmonic(k: Array, shift: int, weight: float, out: Array, offset: int) -> None:
    """out[line, offset + i] = weight H(k[line, i], k[line, i + shift])."""
    for line in range(k.shape[0]):
        low, high, face = k[line], k[line, shift:], out[line, offset:]
        for i in range(high.size):
            face[i] = 2 * weight * low[i] * high[i] / (low[i] + high[i])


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
def fill_rows(faces: Array, around: Indices, linked: NDArray[np.bool_], starts: Indices, values: Array) -> None:
    """Write each cell's rows from `starts[cell]`: −T of the faces that link it to a cell, and ΣT in the middle."""
    half, one = around.shape[1] // 2, np.uint64(1)
    for cell in range(around.shape[0]):
        place = np.uint64(starts[cell]) * np.uint64(faces.shape[1])
        for s in range(faces.shape[1]):
            total, middle = 0.0, place
            for j in range(2 * half):
                if j == half:
                    middle = place
                    place += one
                face = faces[around[cell, j], s]
                total += face
                if linked[cell, j]:
                    values[place] = -face
                    place += one
            values[middle] = total


@kernel()
def fill_rhs(k: Array, scale: Array, load: Array, drive: Array, numbers: Indices, out: Array) -> None:
    for cell in range(k.shape[0]):
        for s in range(k.shape[1]):
            out[numbers[cell], s] = scale[s] * load[cell] + k[cell, s] * drive[cell]


@kernel()
def to_rows(u: Array, first: int, numbers: Indices, rows: Array) -> None:
    last = u.shape[1] - 1
    for cell in range(u.shape[0]):
        for s in range(rows.shape[1]):
            rows[numbers[cell], s] = u[cell, np.uint64(min(first + s, last))]


@kernel()
def from_rows(rows: Array, numbers: Indices, u: Array, first: int) -> None:
    count = min(rows.shape[1], u.shape[1] - first)
    for cell in range(u.shape[0]):
        for s in range(count):
            u[cell, np.uint64(first + s)] = rows[numbers[cell], s]


@kernel()
def measure(pointers: Indices, columns: Indices, values: Array, u: Array, residual: Array, out: Array) -> None:
    """For each sample, out[0] = Σ_faces T (Δu)², out[1] = Σ r² / diagonal and out[2] = Σ diagonal u²."""
    out[:] = 0
    samples = out.shape[1]
    for row in range(u.size):
        energy, place, here = 0.0, np.uint64(pointers[row]), u[row]
        while columns[place] < row:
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
