"""A waterflood as a `Model`. It shares the media, the batches and the maps with steady flow."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.darcy.model import DarcyModel, Outcome
from mlqmc_hpc.darcy.waterflood_fronts import FrontCheck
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
# The check of the front takes as many samples as have so many cells in all, within these limits.
_TRIAL_CELLS, _FEWEST_TRIALS, _MOST_TRIALS = 1 << 16, 8, 32
_MOST_CROSSFLOW = 0.01
_CROSSFLOW = (
    "In some samples, more than 1% of a vertical well's rate runs the wrong way in some layers. Such crossflow is "
    "given the layer's mix of water and oil, not the well's, so the two fluids are not exactly conserved there."
)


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
        self._has_crossflow = False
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
            assumed_ratio=Traits.assumed_ratio,
            least_ratio=self.plan.least_ratio,
            quantities={
                quantity.name: replace(quantity.flood_traits(self.problem, self.waterflood), distribution=True)
                for quantity in self._flood_quantities
            },
        )

    def known_bias(self, level: int) -> Sequence[float] | None:
        of_map = super().known_bias(level)
        return np.maximum(self._fronts.errors(level, self._trial), 0.0 if of_map is None else of_map).tolist()

    def identity(self) -> dict[str, Any] | None:
        if (steady := super().identity()) is None:
            return None
        return steady | {"two_phase": self.waterflood.identity()}

    def warnings(self) -> list[str]:
        return [*super().warnings(), *self.plan.warnings, *[_CROSSFLOW] * self._has_crossflow]

    def maps(self, means: Sequence[Array], variances: Sequence[Array]) -> Maps | None:
        """Sampling noise can take a sum of corrections beyond the saturations that can occur."""
        if (maps := super().maps(means, variances)) is not None:
            water, oil = self.waterflood.fluids.residual
            maps.values["saturation_mean"] = np.clip(maps.values["saturation_mean"], water, 1 - oil)
        return maps

    @cached_property
    def _fronts(self) -> FrontCheck:
        first = max(self.traits().resolving_level, 1)
        return FrontCheck(self._flood_quantities, self.waterflood.fluids, self.plan.survey, first)

    def _trial(self, level: int, quantities: Sequence[FloodQuantity]) -> Array:
        samples = min(max(_TRIAL_CELLS // math.prod(self.cells(level)), _FEWEST_TRIALS), _MOST_TRIALS)
        normals = np.random.default_rng(0).standard_normal((samples, self.dimension(level)))
        scheme, stops = self._scheme(level), np.unique([quantity.span for quantity in quantities])
        if any(quantity.span[0] < quantity.span[1] for quantity in quantities):
            stops = np.union1d(stops, self.plan.stops(level))
        readers, parts = [quantity.reader(scheme) for quantity in quantities], []
        for first in range(0, samples, self.batch(level)):
            medium, _ = self._media.draw(level, normals[first : first + self.batch(level)], coarse=False)
            only = _only_sample(medium)
            states = flood(
                scheme, only or medium, self.waterflood, self._linear, self.plan.schedule.times(level), stops
            )
            parts.append(np.empty(((only or medium).samples, len(quantities))))
            deque(observe(states, quantities, readers, parts[-1]), maxlen=0)
            if only:
                break
        return np.concatenate(parts)

    def _on_domain(self, level: int, values: dict[str, Array]) -> Maps:
        return replace(super()._on_domain(level, values), time=self.plan.map_time)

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
        if (only := _only_sample(medium)) is not None:
            one = self._simulate(level, only, comm, None, mapped)
            cells = {name: values.repeat(medium.samples, axis=-1) for name, values in one.cells.items()}
            return Outcome(one.values.repeat(medium.samples, axis=0), cells)
        own, plan = self._level(level), self.plan
        solves = plan.schedule.times(level)
        states = flood(own.scheme, medium, self.waterflood, self._linear.on(comm), solves, plan.stops(level))
        values, cells = np.empty((medium.samples, len(self.quantities))), {}
        for state in observe(states, self._flood_quantities, own.readers, values, plan.map_time if mapped else 0.0):
            self._has_crossflow |= state.crossflow > _MOST_CROSSFLOW
            if mapped and state.time == plan.map_time:
                cells = {"pressure": state.flow.u, "saturation": state.saturation}
        return Outcome(values, cells)


def _only_sample(medium: Medium) -> Medium | None:
    """The first of several samples if they are all the same, as they are in a case with no uncertainty."""
    arrays = [*medium.extras.values(), *medium.faces]
    if medium.samples == 1 or not all((array == array[..., :1]).all() for array in arrays):
        return None
    extras = {name: values[..., :1] for name, values in medium.extras.items()}
    return Medium(tuple(faces[..., :1].copy() for faces in medium.faces), extras)
