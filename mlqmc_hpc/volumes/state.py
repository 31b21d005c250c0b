"""The flow of a batch of samples: heads, and the fluxes through the very conductances that the solver had."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.inputs import Distribution
from mlqmc_hpc.linear import Forcing, Operator
from mlqmc_hpc.volumes.bores import Bores
from mlqmc_hpc.volumes.boundaries import Side
from mlqmc_hpc.volumes.medium import Medium
from mlqmc_hpc.volumes.scheme import Scheme


@dataclass(frozen=True, eq=False)
class State:
    """`u` is the head less the scheme's datum, [x, y(, z), sample], and zero in inactive cells.

    Quantities read the methods, and never the medium's k. `operator` gives the same samples' response to other forcing.
    `inlet_rates` [inlet, 1 or sample] are what each of the scheme's inlets brings in, and `bores` lead into the wells.
    """

    scheme: Scheme
    medium: Medium
    forcing: Forcing
    operator: Operator
    u: Array
    inlet_rates: Array
    bores: Bores

    @property
    def samples(self) -> int:
        return self.u.shape[-1]

    def value_of(self, name: str, given: float | Distribution) -> Array | float:
        """An input for each sample if it is uncertain, and otherwise the number that was given."""
        return self.medium.value_of(name, given)

    @cached_property
    def fluxes(self) -> tuple[Array, ...]:
        """By axis, the volume per time through every face in the direction of the axis, the sides' included."""
        from mlqmc_hpc.volumes.kernels import inner_fluxes

        fluxes = tuple(np.empty(faces.shape) for faces in self.medium.faces)
        for axis, out in enumerate(fluxes):
            k, weights, u = self._in_lines(axis)
            inner_fluxes(k, weights, u, out.reshape(k.shape))
        for side in self.scheme.sides:
            fluxes[side.axis][side.end] = self.outflow(side) if side.high else -self.outflow(side)
        return fluxes

    def outflow(self, side: Side) -> Array:
        """The volume per time that leaves through each face of a side."""
        if side.has_pressure:
            flows = self._conductances(side) * self._drop_to(side)
            if self.scheme.inlets.drained[:, side.number].any():
                flows += self.scheme.drained(side, self.inlet_rates)
            return flows
        return np.zeros_like(self.u[side.end]) - side.inflow(self.medium)

    @cached_property
    def from_wells(self) -> Array:
        """How much higher u is than it would be without the wells. The equations are linear, so this is one solve."""
        if self.scheme.problem.is_still_without_wells:
            return self.u
        return self.operator.solve(Forcing(self.scheme.inlet_source(self.inlet_rates)))

    def rise_to(self, side: Side) -> Array:
        """How much higher the head is on each face of a side with no pressure than at the centre of its cell."""
        conductances = side.areas * side.permeability(self.medium) / side.half_cell
        return side.inflow(self.medium) / np.where(conductances > 0, conductances, np.inf)

    def dissipation(self) -> Array:
        """Σ T (Δu)² for each sample, over the inner faces and the sides with a pressure."""
        from mlqmc_hpc.volumes.kernels import add_inner_energy

        total = np.zeros(self.samples)
        for axis in range(self.scheme.grid.ndim):
            add_inner_energy(*self._in_lines(axis), total)
        for side in self.scheme.sides:
            if side.has_pressure:
                energy = self._conductances(side) * self._drop_to(side) ** 2
                total += energy.reshape(-1, self.samples).sum(axis=0)
        return total

    def _drop_to(self, side: Side) -> Array:
        beyond = self.forcing.side(side.number)
        return self.u[side.end] - (0.0 if beyond is None else beyond)

    def _conductances(self, side: Side) -> Array:
        return self.scheme.structure.weights[side.axis][side.end][..., None] * self.medium.faces[side.axis][side.end]

    def _in_lines(self, axis: int) -> tuple[Array, Array, Array]:
        lines = math.prod(self.scheme.grid.cells[:axis])
        k, u = (array.reshape(lines, -1, self.samples) for array in (self.operator.system.faces[axis], self.u))
        return k, self.scheme.structure.weights[axis].reshape(lines, -1), u
