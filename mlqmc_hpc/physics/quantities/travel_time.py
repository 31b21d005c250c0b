"""The time that a particle travels."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.inputs import Distribution, bounds_of
from mlqmc_hpc.linear.system import as_columns
from mlqmc_hpc.model import POSITIVE, QuantityTraits
from mlqmc_hpc.physics.quantities.quantity import Quantity, Reader
from mlqmc_hpc.volumes import Point, Problem, Scheme, State
from mlqmc_hpc.volumes.geometry import in_cells


@dataclass(frozen=True)
class TravelTime(Quantity):
    """The time that a particle takes from a point to the boundary or a pumping well."""

    at: Point
    porosity: float | Distribution

    def reader(self, scheme: Scheme) -> Reader:
        grid, start = scheme.grid, in_cells(scheme.grid, self.at)
        active = scheme.structure.active
        if active is not None and not active[tuple(np.minimum(start.astype(int), np.subtract(grid.cells, 1)))]:
            raise InputError(f"{self.owner} has the point {list(self.at)}, which lies in an inactive cell")
        shapes = map(scheme.structure.face_shape, range(grid.ndim))
        face_strides = np.array([[math.prod(shape[axis + 1 :]) for axis in range(grid.ndim)] for shape in shapes])

        def read(state: State) -> Array:
            from mlqmc_hpc.physics.particles import track

            pumped = as_columns(-scheme.spread_wells(scheme.well_rates(state.medium)))
            times = track(tuple(map(as_columns, state.fluxes)), np.array(grid.cells), face_strides, pumped, start)
            if (stagnant := np.flatnonzero(~np.isfinite(times))).size:
                raise SampleError(
                    f"{self.owner}: the particle from {list(self.at)} stagnates, and reaches neither the boundary nor "
                    "a pumping well; start it where the water flows to one",
                    int(stagnant[0]),
                )
            return state.value_of(self._porosity_name, self.porosity) * math.prod(grid.spacing) * times

        return read

    def check(self, problem: Problem) -> None:
        problem.check_point(self.at, self.owner)
        low, high = bounds_of(self.porosity)
        if not 0 < low <= high <= 1:
            raise InputError(f"{self.owner} has the porosity {self.porosity}, which must be above 0 and at most 1")

    def traits(self, problem: Problem) -> QuantityTraits:
        return POSITIVE

    def inputs(self) -> dict[str, Any]:
        return {self._porosity_name: self.porosity}

    @property
    def _porosity_name(self) -> str:
        return f"quantity.{self.name}.porosity"
