"""Small flow models, and a dense solve that shares no code with the package."""

import numpy as np

from mlqmc_hpc.darcy import Condition, DarcyModel, Outflow, Problem, Solver
from mlqmc_hpc.grid import Grid

WEST_TO_EAST = {"west": Condition("pressure", 100.0), "east": Condition("pressure", 0.0)}
EAST = (Outflow("outflow", "east"),)


def box(cells, size=None, origin=None):
    return Grid(origin or (0.0,) * len(cells), size or (1.0,) * len(cells), cells)


class Given:
    """log k is a function of the coordinates, and the one normal is added to it."""

    def __init__(self, grid, log_k=lambda *at: 0.0):
        self.grid, self.log_k = grid, log_k

    def dimension(self, level):
        return 1

    def mean(self, level):
        grid = self.grid.refined(level)
        return np.zeros(grid.cells) + self.log_k(*np.ix_(*map(grid.centres, range(grid.ndim))))

    def sample(self, level, normals):
        return tuple(self.mean(own)[..., None] + normals[:, 0] if own >= 0 else None for own in (level, level - 1))


class Waves:
    """A rough random field with no set-up: 32 plane waves of up to `most` periods across the box."""

    def __init__(self, grid, variance=1.0, most=6):
        self.grid, self.scale = grid, (variance / 32) ** 0.5
        self.numbers = np.random.default_rng(0).uniform(-most, most, (32, grid.ndim)) * 2 * np.pi

    def dimension(self, level):
        return 64

    def sample(self, level, normals):
        return self._on(level, normals), self._on(level - 1, normals) if level else None

    def _on(self, level, normals):
        cells = self.grid.refined(level).cells
        log_k = np.zeros((*cells, len(normals)))
        for numbers, amplitudes in zip(self.numbers, (normals[:, :32] + 1j * normals[:, 32:]).T, strict=True):
            wave = self.scale * amplitudes
            for number, n in zip(numbers[::-1], cells[::-1], strict=True):
                wave = np.multiply.outer(np.exp(1j * number * (np.arange(n) + 0.5) / n), wave)
            log_k += wave.real
        return log_k


def flow(field, quantities=EAST, boundary=WEST_TO_EAST, *, problem=None, maps=False, **solver):
    return DarcyModel(Problem(field.grid, boundary, **(problem or {})), field, quantities, Solver(**solver), maps=maps)


def normals(model, rows, level=0, seed=1):
    return np.random.default_rng(seed).standard_normal((rows, model.dimension(level)))


def reference_outflow(log_k, size, vertical_ratio=1.0):
    """With the pressure 100 west and 0 east, by Kronecker products of difference matrices."""
    import scipy.sparse as sparse
    from scipy.sparse.linalg import spsolve

    k, spacing = np.exp(log_k), np.divide(size, log_k.shape)
    weights = spacing.prod() / spacing**2 * [1, 1, vertical_ratio][: k.ndim]
    west, east = np.zeros((2, *k.shape))
    west[0], east[-1] = 2 * weights[0] * k[0], 2 * weights[0] * k[-1]
    matrix = sparse.diags((west + east).ravel())
    for axis, n in enumerate(k.shape):
        before, after = (sparse.identity(int(np.prod(part))) for part in (k.shape[:axis], k.shape[axis + 1 :]))
        difference = sparse.kron(sparse.kron(before, np.diff(np.eye(n), axis=0)), after).tocsr()
        faces = 2 * weights[axis] / (abs(difference) @ (1 / k).ravel())
        matrix = matrix + difference.T @ difference.multiply(faces[:, None])
    return east.ravel() @ spsolve(matrix.tocsc(), 100 * west.ravel())
