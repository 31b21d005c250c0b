"""What defines a flood, and a batch of samples at one time of it."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.inputs import Distribution, is_porosity
from mlqmc_hpc.physics.two_phase.fluids import Fluids
from mlqmc_hpc.volumes import Scheme, State
from mlqmc_hpc.volumes.boundaries import Side

POROSITY_INPUT = "two_phase.porosity"


@dataclass(frozen=True)
class Waterflood:
    """The table `[two_phase]`. `steps` are the pressure steps on level 0, and `order` is that of the transport."""

    fluids: Fluids
    porosity: float | Distribution
    steps: int | None = None
    order: int = 2

    def __post_init__(self) -> None:
        if not is_porosity(self.porosity):
            raise InputError("two_phase.porosity must be above 0 and at most 1")
        if self.order not in (1, 2):
            raise InputError(f"two_phase.order must be 1 or 2, not {self.order}")
        if self.steps is not None and self.steps < 1:
            raise InputError(f"two_phase.steps must be at least 1, not {self.steps}")

    def identity(self) -> dict[str, Any]:
        """The table's keys as JSON data."""
        porosity = self.porosity.to_json() if isinstance(self.porosity, Distribution) else self.porosity
        pairs = {key: list(pair) for key, pair in asdict(self.fluids).items()}
        return {"porosity": porosity, **pairs, "steps": self.steps, "order": self.order}


@dataclass(frozen=True, eq=False)
class FloodState:
    """It holds until the flood moves on, which changes its arrays.

    `normalised` is the saturation s of `Fluids`, [x, y(, z), sample]. The volumes per time that leave are `pumped` by
    each of the scheme's inlets, the `abstraction` of a negative source in each cell, and `outflow(side)` through each
    face of a side. `crossflow` is the largest share of a well's rate that runs the wrong way in some of its layers.
    `produced_water` is the volume that has left so far, [sample].
    """

    time: float
    scheme: Scheme
    fluids: Fluids
    normalised: Array
    pumped: Array
    abstraction: Array | None
    crossflow: float
    outflow: Callable[[Side], Array]
    produced_water: Array
    solve: Callable[[], State]

    @property
    def saturation(self) -> Array:
        """Water's share of the pore volume."""
        return self.fluids.residual[0] + self.fluids.movable * self.normalised

    def fractional_flow(self, cells: tuple[slice | int | Array, ...]) -> Array:
        """Water's share of what leaves some cells."""
        return self.fluids.fractional_flow(np.clip(self.normalised[cells], 0, 1))

    @cached_property
    def flow(self) -> State:
        """The pressure and the fluxes of both fluids together, which may take a solve."""
        return self.solve()
