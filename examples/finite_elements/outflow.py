"""Flow through the unit square by bilinear finite elements in scikit-fem, with log k from mlqmc_hpc.fields."""

from functools import cache

import numpy as np
import skfem
from skfem.helpers import dot, grad

from mlqmc_hpc.fields import Covariance, make_field
from mlqmc_hpc.grid import Grid

GRID = Grid(origin=(0.0, 0.0), size=(1.0, 1.0), cells=(4, 4))
DROP = 100.0  # the pressure in the west; it is zero in the east


class Outflow:
    quantities = ("outflow",)

    def __init__(self, nu=1.0, length=1.0, variance=1.0):
        self.field = make_field(GRID, Covariance("matern", nu, (length, length), variance))

    def dimension(self, level):
        return self.field.dimension(level)

    def cost(self, level):
        return 1000 + GRID.refined(level).count ** 1.5 / 4  # Python's overhead, and a sparse direct solve

    def batch(self, level):
        """The last bits of a field depend on which rows are drawn together."""
        return 16

    def evaluate(self, level, normals):
        fine, coarse = self.field.sample(level, normals)  # each [x, y, sample]
        return outflows(level, fine), outflows(level - 1, coarse) if level else np.zeros((len(normals), 1))


@skfem.BilinearForm
def darcy(u, v, w):
    return w.k * dot(grad(u), grad(v))


@cache
def discretisation(level):
    """The basis, each element's cell in the field, the fixed nodes, and a pressure that is right on those."""
    cells = GRID.refined(level).cells
    mesh = skfem.MeshQuad.init_tensor(*(np.linspace(0, 1, count + 1) for count in cells))
    centres = mesh.p[:, mesh.t].mean(axis=1)
    x = mesh.p[0]
    own_cell = tuple((centres.T * cells).astype(int).T)
    return skfem.Basis(mesh, skfem.ElementQuad1(), intorder=2), own_cell, np.flatnonzero(x % 1 == 0), DROP * (1 - x)


def outflows(level, log_k):
    basis, own_cell, fixed, boundary = discretisation(level)
    values = []
    for k in np.exp(log_k[own_cell]).T:
        matrix = darcy.assemble(basis, k=k[:, None])
        pressure = skfem.solve(*skfem.condense(matrix, x=boundary.copy(), D=fixed))
        # The energy is the outflow times the drop in pressure, and converges faster than the gradient on the side.
        values.append([pressure @ matrix @ pressure / DROP])
    return np.array(values)
