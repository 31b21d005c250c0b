"""A waterflood as a `Model`. It shares the media, the batches and the maps with steady flow."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.darcy.model import DarcyModel, Outcome
from mlqmc_hpc.darcy.waterflood_plan import FloodPlan, make_plan
from mlqmc_hpc.fields.field import Field
from mlqmc_hpc.model import Maps, Traits
from mlqmc_hpc.physics.two_phase import Waterflood, transport
from mlqmc_hpc.physics.two_phase.balance import check_balance
from mlqmc_hpc.physics.two_phase.flood import flood
from mlqmc_hpc.physics.two_phase.quantities import FloodQuantity, observe
from mlqmc_hpc.physics.two_phase.state import POROSITY_INPUT
from mlqmc_hpc.physics.two_phase.survey import survey
from mlqmc_hpc.volumes import Media, Medium, Problem

# The work of the transport for each cell that the fastest saturation crosses, in the unit of `cost`, for each axis.
_CROSSING_COST = 0.15


class WaterfloodModel(DarcyModel):
    """The other arguments are those of `DarcyModel`. Maps are for the latest `time` of the quantities."""

    mapped = ("pressure", "saturation")

    def __init__(
        self,
        problem: Problem,
        field: Field | Media,
        quantities: Sequence[FloodQuantity],
        *arguments: Any,
        waterflood: Waterflood,
        **options: Any,
    ) -> None:
        self.waterflood, self._flood_quantities = waterflood, tuple(quantities)
        super().__init__(problem, field, quantities, *arguments, **options)
        check_balance(problem, self._media)

    @cached_property
    def plan(self) -> FloodPlan:
        """It takes a solve, so it waits until the solver may start."""
        found = survey(self._scheme(0), self._media.mean(0), self.waterflood, self._linear)
        return make_plan(self.problem, self.waterflood, self._flood_quantities, found)

    def memory(self, level: int) -> int:
        """The transport, and the flow of two solves with what is carried on from them."""
        cells, rows = self.cells(level), self.batch(level)
        flows = 8 * rows * math.prod(cells) * (6 + 4 * len(cells))
        return super().memory(level) + transport.memory(cells, rows) + flows

    def traits(self) -> Traits:
        steady = super().traits()
        return replace(
            steady,
            # The steps in time go on shrinking where the ground has no finer cells.
            finest_level=None,
            resolving_level=max(steady.resolving_level, self.plan.resolving_level),
            least_ratio=self.plan.least_ratio,
            quantities={
                quantity.name: replace(
                    quantity.flood_traits(self.problem, self.waterflood), distribution="@" in quantity.name
                )
                for quantity in self._flood_quantities
            },
        )

    def identity(self) -> dict[str, Any] | None:
        if (steady := super().identity()) is None:
            return None
        return steady | {"two_phase": self.waterflood.identity()}

    def warnings(self) -> list[str]:
        return [*super().warnings(), *self.plan.warnings]

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"map_time": self.plan.map_time}

    def maps(self, means: Sequence[Array], variances: Sequence[Array]) -> Maps | None:
        """Sampling noise can take a sum of corrections beyond the saturations that can occur."""
        if (maps := super().maps(means, variances)) is not None:
            water, oil = self.waterflood.fluids.residual
            maps.values["saturation_mean"] = np.clip(maps.values["saturation_mean"], water, 1 - oil)
        return maps

    def _inputs(self) -> dict[str, Any]:
        return super()._inputs() | {POROSITY_INPUT: self.waterflood.porosity}

    def _solve_cost(self, level: int) -> float:
        plan, cells = self.plan, self.cells(level)
        crossed = max(cells) * self.waterflood.fluids.steepest * plan.expected_volumes
        moving = _CROSSING_COST * len(cells) * math.prod(cells) * crossed
        return (plan.schedule.steps << level) * super()._solve_cost(level) + moving

    def _simulate(
        self, level: int, medium: Medium, comm: Any = None, below: Array | None = None, mapped: bool = False
    ) -> Outcome:
        """The coarse flood's last pressure is no start for the fine one's first, so `below` is not used."""
        own, plan = self._level(level), self.plan
        solves = plan.schedule.times(level)
        states = flood(own.scheme, medium, self.waterflood, self._linear.on(comm), solves, plan.stops(level))
        values, cells = np.empty((medium.samples, len(self.quantities))), {}
        for state in observe(states, self._flood_quantities, own.readers, values, plan.map_time if mapped else 0.0):
            if mapped and state.time == plan.map_time:
                cells = {"pressure": state.flow.u, "saturation": state.saturation}
        return Outcome(values, cells)
