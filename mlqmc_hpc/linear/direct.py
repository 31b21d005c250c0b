"""A sparse factorisation of one sample: the last resort when an engine does not converge."""

import numpy as np

from mlqmc_hpc._support.arrays import Array, along
from mlqmc_hpc.linear.structure import Structure
from mlqmc_hpc.linear.system import Forcing, System

_MOST_CELLS = {2: 1 << 19, 3: 1 << 16}  # the factors then take about a gigabyte at most


def is_affordable(structure: Structure) -> bool:
    return structure.count <= _MOST_CELLS[structure.ndim]


def solve_directly(structure: Structure, system: System, forcing: Forcing) -> Array | None:
    """u [x, y(, z), 1] for a batch of one sample, or None if the matrix is singular in double precision."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.linalg import splu

    shape = (*structure.cells, 1)
    numbers = np.arange(structure.count).reshape(shape)
    diagonal, rhs = np.zeros(shape), np.zeros(shape)
    if forcing.rhs is not None:
        rhs += forcing.rhs
    if system.leak is not None:
        diagonal += system.leak
        rhs += 0 if forcing.anchors is None else system.leak * forcing.anchors
    entries = [(diagonal, numbers, numbers)]
    for axis, weight in enumerate(structure.weights):
        faces = np.where(weight[..., None] > 0, system.faces[axis], 0.0) * weight[..., None]
        low, high, inner = along(axis, slice(-1)), along(axis, slice(1, None)), along(axis, slice(1, -1))
        diagonal += faces[low] + faces[high]
        entries += [(-faces[inner], numbers[low], numbers[high]), (-faces[inner], numbers[high], numbers[low])]
        for number, end in enumerate((along(axis, slice(1)), along(axis, slice(-1, None)))):
            if (values := forcing.side(2 * axis + number)) is not None:
                rhs[end] += faces[end] * values
    diagonal[diagonal == 0] = 1
    values, rows, columns = (np.concatenate([array.ravel() for array in part]) for part in zip(*entries, strict=True))
    matrix = coo_matrix((values, (rows, columns))).tocsc()
    try:
        factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    u = factors.solve(rhs.ravel()).reshape(shape)
    return u if np.isfinite(u).all() else None
