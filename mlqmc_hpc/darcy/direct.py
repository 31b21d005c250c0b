"""A sparse factorisation of one sample: the last resort when an engine does not converge."""

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.darcy.scheme import Scheme, along

_MOST_CELLS = {2: 1 << 19, 3: 1 << 16}  # the factors then take about a gigabyte at most


def is_affordable(scheme: Scheme) -> bool:
    return scheme.grid.count <= _MOST_CELLS[scheme.grid.ndim]


def solve_directly(scheme: Scheme, k: Array) -> Array | None:
    """u for k [x, y(, z)], or None if the matrix is singular in double precision."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.linalg import splu

    numbers = np.arange(k.size).reshape(k.shape)
    diagonal = k * scheme.leak
    entries = [(diagonal, numbers, numbers)]
    for axis, weight in enumerate(scheme.weights):
        low, high = along(axis, slice(-1)), along(axis, slice(1, None))
        faces = 2 * weight / (1 / k[low] + 1 / k[high])
        diagonal[low] += faces
        diagonal[high] += faces
        entries += [(-faces, numbers[low], numbers[high]), (-faces, numbers[high], numbers[low])]
    values, rows, columns = (np.concatenate([array.ravel() for array in part]) for part in zip(*entries, strict=True))
    matrix = coo_matrix((values, (rows, columns))).tocsc()
    try:
        factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    u = factors.solve((scheme.load + k * scheme.drive).ravel()).reshape(k.shape)
    return u if np.isfinite(u).all() else None
