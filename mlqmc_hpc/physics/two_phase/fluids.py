"""Water and oil with Corey's relative permeabilities.

All saturations here are normalised: s = (S − residual water) / (1 − both residuals), from 0 to 1.
"""

import math
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError

Pair = tuple[float, float]

# The transport interpolates the fractional flow in a table, so that any exponents cost the same.
_FEWEST_INTERVALS, _MOST_INTERVALS = 1 << 11, 1 << 20
_TABLE_ERROR = 1e-6
_LARGEST_MOBILITY_RATIO = 1e6


@dataclass(frozen=True)
class Fluids:
    """Each pair is (water, oil). The relative permeabilities are end_point × s^exponent and × (1 − s)^exponent."""

    viscosity: Pair
    exponent: Pair = (2.0, 2.0)
    residual: Pair = (0.0, 0.0)
    end_point: Pair = (1.0, 1.0)

    def __post_init__(self) -> None:
        for key, pair in asdict(self).items():
            if len(pair) != 2:
                raise InputError(f"two_phase.{key} must be two numbers, [water, oil], not {list(pair)}")
        for key in ("viscosity", "end_point"):
            if not all(0 < value < math.inf for value in getattr(self, key)):
                raise InputError(f"two_phase.{key} must be above 0 for water and oil, not {list(getattr(self, key))}")
        if not all(1 <= value <= 20 for value in self.exponent):
            raise InputError(
                f"two_phase.exponent must be from 1 to 20 for water and oil, not {list(self.exponent)}; "
                "below 1, a trace of a fluid would move infinitely fast"
            )
        if not all(value >= 0 for value in self.residual):
            raise InputError(f"two_phase.residual must be at least 0 for water and oil, not {list(self.residual)}")
        if not self.movable > 1e-9:
            raise InputError(
                f"two_phase.residual adds up to {sum(self.residual):g}, so nothing can move: "
                "the two are shares of the pore volume, and their sum must be below 1"
            )
        water, oil = self._end_mobilities
        if not 1 / _LARGEST_MOBILITY_RATIO <= water / oil <= _LARGEST_MOBILITY_RATIO:
            raise InputError(
                f"two_phase.viscosity and end_point make water {water / oil:.3g} times as mobile as oil, which is out "
                "of range; give both viscosities in the same unit"
            )

    @property
    def movable(self) -> float:
        """The share of the pore volume that water can take from oil."""
        return 1 - self.residual[0] - self.residual[1]

    @property
    def _end_mobilities(self) -> Pair:
        return self.end_point[0] / self.viscosity[0], self.end_point[1] / self.viscosity[1]

    def _mobilities(self, s: Array) -> tuple[Array, Array]:
        water, oil = self._end_mobilities
        return water * s ** self.exponent[0], oil * (1 - s) ** self.exponent[1]

    def mobility(self, s: Array) -> Array:
        """The total mobility: the sum of each fluid's relative permeability over its viscosity."""
        water, oil = self._mobilities(s)
        return water + oil

    def fractional_flow(self, s: Array) -> Array:
        """Water's share of the flow."""
        water, oil = self._mobilities(s)
        return water / (water + oil)

    @cached_property
    def table(self) -> Array:
        """The fractional flow at equal steps of s from 0 to 1, and again at 1, so that s = 1 begins an interval."""
        intervals = _FEWEST_INTERVALS
        while True:
            values = self.fractional_flow(np.linspace(0, 1, intervals + 1))
            if np.abs(np.diff(values, 2)).max() / 8 <= _TABLE_ERROR or intervals == _MOST_INTERVALS:
                return np.append(values, 1.0)
            intervals *= 2

    @cached_property
    def steepest(self) -> float:
        """The largest slope of the fractional flow, which is the speed of the fastest saturation over the fluid's."""
        return float(np.diff(self.table).max()) * (len(self.table) - 2)

    @cached_property
    def front(self) -> float:
        """The saturation just behind the front, where Welge's tangent touches. It is near 0 if there is no shock."""
        s = np.linspace(0, 1, len(self.table) - 1)[1:]
        speeds = self.table[1:-1] / s
        return float(s[speeds >= speeds.max() * (1 - 1e-12)][-1])
