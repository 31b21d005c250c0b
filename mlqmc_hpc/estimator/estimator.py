"""Ask and tell: the estimator proposes blocks of samples and is told their sums. It never runs anything."""

import math
from collections.abc import Callable, Iterator
from functools import cache

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.estimator.adaptive import Adaptive
from mlqmc_hpc.estimator.allocation import Step
from mlqmc_hpc.estimator.blocks import Block, Stream, Sums
from mlqmc_hpc.estimator.errors import Errors, errors_of_all
from mlqmc_hpc.estimator.levels import Level, summarise
from mlqmc_hpc.estimator.paper import Paper
from mlqmc_hpc.estimator.pilots import Pilots, pilot_sizes
from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.estimator.state import State
from mlqmc_hpc.model import Extras, Model
from mlqmc_hpc.points import PointSet


class Estimator:
    """What it asks depends on the settings and the sums alone, never on the clock or the ranks.

    `fits(level)` says whether the machine can hold a level.
    """

    def __init__(
        self,
        model: Model,
        settings: Settings,
        points: PointSet,
        state: State | None = None,
        fits: Callable[[int], bool] = lambda level: True,
    ) -> None:
        self.model, self.settings, self.state = model, settings, state or State()
        self.too_large: int | None = None  # the level that did not fit
        self.foreseen: list[Step] = []
        self._fits, self._limit = fits, points.limit
        self._top = Extras(model).traits().top(settings.top)
        self._pilots = Pilots(self.state, settings, points, model.dimension)
        # A tilt serves one mean at the expense of maps and of the far side of a distribution.
        plain = settings.wants_distribution or Extras(model).map_entries(0) or settings.algorithm == "paper"
        self._tilts = settings.tilt and not plain
        self.cost = cache(self._checked_cost)
        self._algorithm = (
            Paper(self.cost, settings.independent, points.limit, settings.replicas, settings.finest_level is None)
            if settings.algorithm == "paper"
            else Adaptive(self.cost, settings.independent, points.limit)
        )

    def ask(self) -> list[Block]:
        """The blocks of this round that have not been told; none when the run is over."""
        if not self.state.asked:
            self.state.asked = self._next_round()
        return list(self.state.asked)

    def tell(self, block: Block, sums: Sums) -> None:
        """Blocks of one level and stream come in the order asked."""
        self.state.add(block, sums)
        self.state.asked.remove(block)

    def ahead(self) -> list[Block]:
        """Blocks that will probably be asked for later, the surest first. Only levels that are open have any."""
        piloted = {block.level for block in self.state.asked if block.keeps_values}
        return [
            self.state.block(step.level, step.start, step.stop)
            for step in self.foreseen
            if step.stop <= self._limit
            and step.level not in piloted
            and 0 < self.state.points(step.level, self.state.stream(step.level)) <= step.start
        ]

    def _next_round(self) -> list[Block]:
        state, settings = self.state, self.settings
        first_top = min(2, self._top) if settings.finest_level is None and not settings.fixed_points else self._top
        opened = next((level for level in range(first_top + 1) if not self._may_open(level)), first_top + 1)
        if (
            settings.wants_distribution
            and state.knots is None
            and (pilots := self._pilots.for_knots(min(opened - 1, 2)))
        ):
            return pilots
        if settings.fixed_points:
            return self._blocks([step for level in range(opened) for step in self._doublings(level)])
        if missing := [level for level in range(opened) if not state.points(level, Stream.PLAIN)]:
            return self._blocks([step for level in missing for step in self._algorithm.first_steps(level)])
        levels = summarise(state, settings)
        errors = errors_of_all(state, levels, settings)
        steps = self._algorithm.plan(levels, errors, lambda: self._may_open(len(levels)))
        self.foreseen = self._algorithm.foresee(levels, errors, self._top) if steps else []
        pilots = self._tilt_pilots(levels, errors)
        waiting = {block.level for block in pilots}
        return pilots + self._blocks([step for step in steps if step.level not in waiting])

    def _doublings(self, level: int) -> Iterator[Step]:
        assert self.settings.fixed_points
        start = self.state.points(level, Stream.PLAIN)
        while start < self.settings.fixed_points[level]:
            yield Step(level, start, start := start + (start & -start or 1))

    def _tilt_pilots(self, levels: list[Level], errors: Errors) -> list[Block]:
        """The next blocks of the levels on the way to a tilt, and the first of those that are worth a pilot."""
        costs = [self.cost(level) for level in range(len(levels))]
        sizes = dict(pilot_sizes(levels, errors, self.foreseen, costs)) if self._tilts else {}
        blocks = []
        for level in range(len(levels)):
            if level in self.state.tilts or (self._tilts and self.state.points(level, Stream.PILOT)):
                blocks += self._pilots.for_tilt(level, errors.tolerance)
            elif level in sizes:
                blocks.append(Block(level, Stream.PILOT, 0, sizes[level]))
        return blocks

    def _may_open(self, level: int) -> bool:
        if level > self._top:
            return False
        if not self.state.points(level, Stream.PLAIN) and not self._fits(level):
            self.too_large = level
            return False
        return True

    def _blocks(self, steps: list[Step]) -> list[Block]:
        return [self.state.block(step.level, step.start, step.stop) for step in steps]

    def _checked_cost(self, level: int) -> float:
        cost = float(self.model.cost(level))
        if not 0 < cost < math.inf:
            raise InputError(f"the model's cost({level}) must be a finite number above 0, not {cost!r}")
        return cost
