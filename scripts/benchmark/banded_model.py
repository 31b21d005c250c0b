"""The outflow problem as a careful user of NumPy and SciPy would write it: batched, with banded Cholesky.

It imports nothing of ours, so it also runs in the rival's environment. Batches are [sample, x, y].
"""

import numpy as np
from scipy.linalg.lapack import dpbsv

CALL_CELLS = 1 << 14


def cells(level):
    """The side of the level's grid, and of the one below if there is one."""
    return [4 << own for own in (level, level - 1) if own >= 0]


class Expansion:
    """Log k from the arrays of `rivals.export_field`: a dense product on small grids, else one product per axis."""

    def __init__(self, arrays, level):
        self.sides = cells(level)
        self.matrix = arrays.get(f"reduced_{level}")
        self.blocks = [
            [arrays[f"{part}_{i}"] for part in ("rows", "columns", "matrix")] for i in range(arrays["blocks"])
        ]
        self.axes = [(arrays[f"x_{side}"], arrays[f"y_{side}"]) for side in self.sides]
        self.box = [axis.shape[1] for axis in self.axes[0]]
        self.dimension = sum(len(columns) for _, columns, _ in self.blocks)
        points = sum(side**2 for side in self.sides)
        separable = sum(matrix.size for *_, matrix in self.blocks) + points * (self.box[0] + 20)
        if self.matrix is not None:
            self.dimension = len(self.matrix)
        elif points * self.dimension < separable:
            self.matrix = np.hstack([part.reshape(self.dimension, -1) for part in self(np.eye(self.dimension))])

    def __call__(self, normals):
        if self.matrix is not None:
            parts = np.split(normals @ self.matrix, [self.sides[0] ** 2], axis=1)
            return [part.reshape(-1, side, side) for part, side in zip(parts, self.sides, strict=False)]
        coefficients = np.zeros((len(normals), self.box[0] * self.box[1]))
        for rows, columns, matrix in self.blocks:
            coefficients[:, rows] = normals[:, columns] @ matrix.T
        return [x @ coefficients.reshape(-1, *self.box) @ y.T for x, y in self.axes]


def outflow(log_k):
    """The flow out through the east side, for pressure 100 on the west side and 0 there."""
    step = max(1, CALL_CELLS // log_k[0].size)
    return np.concatenate([_solve(np.exp(log_k[start : start + step])) for start in range(0, len(log_k), step)])


def _solve(k):
    """All samples as one block-diagonal band matrix, laid out as LAPACK wants it."""
    side, resistance = k.shape[1], 1 / k
    across = 2 / (resistance[:, 1:] + resistance[:, :-1])
    along = 2 / (resistance[:, :, 1:] + resistance[:, :, :-1])
    diagonal, right, band = np.zeros(k.shape), np.zeros(k.shape), np.zeros((*k.shape, side + 1))
    diagonal[:, 1:] += across
    diagonal[:, :-1] += across
    diagonal[:, :, 1:] += along
    diagonal[:, :, :-1] += along
    diagonal[:, 0] += 2 * k[:, 0]
    diagonal[:, -1] += 2 * k[:, -1]
    right[:, 0] = 200 * k[:, 0]
    band[..., 0], band[:, :, :-1, 1], band[:, :-1, :, side] = diagonal, -along, -across
    _, u, failed = dpbsv(band.reshape(-1, side + 1).T, right.ravel(), lower=1, overwrite_ab=1, overwrite_b=1)
    if failed:
        raise np.linalg.LinAlgError(f"dpbsv returned {failed}")
    return 2 * (k[:, -1] * u.reshape(k.shape)[:, -1]).sum(axis=1)
