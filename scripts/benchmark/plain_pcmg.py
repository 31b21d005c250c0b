"""The outflow problem as it is usually handed to PCMG: a new matrix and a new solver for each sample.

The patterns and the interpolations are kept between samples, which is in this side's favour.
"""

import functools

import numpy as np
import scipy.sparse as sparse

from mlqmc_hpc.linear.petsc import library

VARIANTS = ("rediscretised", "galerkin")


def to_petsc(matrix):
    petsc, matrix = library.start(), sparse.csr_matrix(matrix)
    arrays = (matrix.indptr.astype(petsc.IntType), matrix.indices.astype(petsc.IntType), matrix.data)
    return petsc.Mat().createAIJ(matrix.shape, csr=arrays, comm=petsc.COMM_SELF)


@functools.cache
def pattern(n):
    present = np.ones((n, n, 5), bool)
    present[0, :, 0] = present[:, 0, 1] = present[:, -1, 3] = present[-1, :, 4] = False
    columns = np.arange(n * n).reshape(n, n, 1) + np.array([-n, -1, 0, 1, n])
    index = library.start().IntType
    return present, np.append(0, present.sum(axis=2).cumsum()).astype(index), columns[present].astype(index)


def assemble(k):
    petsc, n = library.start(), len(k)
    present, pointers, columns = pattern(n)
    across, along = np.zeros((n + 1, n)), np.zeros((n, n + 1))
    across[1:-1], along[:, 1:-1] = 2 / (1 / k[1:] + 1 / k[:-1]), 2 / (1 / k[:, 1:] + 1 / k[:, :-1])
    across[0], across[-1] = 2 * k[0], 2 * k[-1]
    diagonal = across[1:] + across[:-1] + along[:, 1:] + along[:, :-1]
    values = np.stack([-across[:-1], -along[:, :-1], diagonal, -along[:, 1:], -across[1:]], axis=2)[present]
    return petsc.Mat().createAIJWithArrays(n * n, (pointers, columns, values), comm=petsc.COMM_SELF)


@functools.cache
def interpolation(n, variant):
    """From n / 2 to n cells a side: piecewise constant, or bilinear for Galerkin's coarse matrices."""
    line = np.repeat(np.eye(n // 2), 2, axis=0)
    if variant == "galerkin":
        beside = np.clip(np.arange(n) // 2 + 2 * (np.arange(n) % 2) - 1, 0, n // 2 - 1)
        line = 0.75 * line + 0.25 * np.eye(n // 2)[beside]
    return to_petsc(sparse.kron(sparse.csr_matrix(line), sparse.csr_matrix(line), format="csr"))


def outflow(k, variant):
    """For k [x, y] on the unit square, to a relative residual of 1e-8."""
    value = _solve(k, variant)
    library.free_dropped()
    return value


def _solve(k, variant):
    petsc, n = library.start(), len(k)
    matrix = finest = assemble(k)
    ksp = petsc.KSP().create(petsc.COMM_SELF)
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.setTolerances(rtol=1e-8)
    pc = ksp.getPC()
    pc.setType("mg")
    pc.setMGLevels(levels := n.bit_length() - 2)
    coarse = k
    for level in range(levels - 1, 0, -1):
        smoother, up = pc.getMGSmoother(level), interpolation(4 << level, variant)
        smoother.setOperators(matrix)
        smoother.setType("richardson")
        smoother.setTolerances(max_it=1)
        smoother.getPC().setType("sor")
        pc.setMGInterpolation(level, up)
        coarse = (coarse[::2, ::2] + coarse[1::2, ::2] + coarse[::2, 1::2] + coarse[1::2, 1::2]) / 4
        matrix = matrix.ptap(up) if variant == "galerkin" else assemble(coarse)
    pc.getMGCoarseSolve().setOperators(matrix)
    pc.getMGCoarseSolve().setType("preonly")
    pc.getMGCoarseSolve().getPC().setType("lu")
    u, rhs = finest.createVecs()
    rhs.array[:] = np.append(200 * k[0], np.zeros(n * n - n))
    ksp.solve(rhs, u)
    return 2 * k[-1] @ u.array[-n:]
