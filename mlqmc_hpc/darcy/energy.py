"""The outflow from the energy that the flow dissipates, which squares the solver's error.

Between two constant pressures and with no other source, outflow × drop = Σ_faces T (Δu)². The solution minimises
that sum (Dirichlet's principle), so an error of ε in the energy norm changes it by only ε².
"""

import math

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.darcy.problem import Outflow, Quantity
from mlqmc_hpc.darcy.scheme import Scheme

ENERGY_TOLERANCE = 5e-5  # its square is a quarter of what other quantities get
_FEW_CELLS = 64  # so small a grid is factorised, and has no error to square


def pressure_drop(quantity: Quantity, scheme: Scheme) -> float | None:
    """The drop down to the quantity's side, if the quantity is an outflow that the energy gives."""
    if not isinstance(quantity, Outflow) or scheme.grid.count <= _FEW_CELLS or scheme.load.any():
        return None
    pressures = {}
    for name, side in zip(SIDES, scheme.sides, strict=False):
        if side.inflow.any() or (np.ptp(side.drive) if side.conductance else side.drive.any()):
            return None
        if side.conductance:
            pressures[name] = float(side.drive.flat[0]) / side.conductance
    own = pressures.pop(quantity.side, None)
    others = set(pressures.values())
    return None if own is None or len(others) != 1 else (others.pop() - own or None)


def dissipation(scheme: Scheme, k: Array, u: Array) -> Array:
    """For each sample, over the inner faces and the sides with a given pressure."""
    from mlqmc_hpc.darcy.kernels import face_energy

    cells, samples = scheme.grid.cells, u.shape[-1]
    total = np.zeros(samples)
    for axis, weight in enumerate(scheme.weights):
        shape = (math.prod(cells[:axis]), -1, samples)
        total += 2 * weight * face_energy(k.reshape(shape), u.reshape(shape), math.prod(cells[axis + 1 :]))
    for side in scheme.sides:
        if side.conductance:
            step = u[side.cells] - side.drive[..., None] / side.conductance
            total += side.conductance * (k[side.cells] * step**2).reshape(-1, samples).sum(axis=0)
    return total
