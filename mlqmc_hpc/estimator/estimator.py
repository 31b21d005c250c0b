"""Ask and tell: the estimator proposes blocks of samples and is told their sums. It never runs anything."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial

import numpy as np

from mlqmc_hpc.constants import MOST_LEVELS
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.estimator.blocks import Block, Stream, Tilt, largest_block
from mlqmc_hpc.estimator.goal import Goal
from mlqmc_hpc.estimator.planning.adaptive import Adaptive
from mlqmc_hpc.estimator.planning.allocation import Step
from mlqmc_hpc.estimator.planning.paper import Paper
from mlqmc_hpc.estimator.planning.pilots import Pilots, pilot_sizes
from mlqmc_hpc.estimator.planning.skipping import cheaper_first_level, first_level_for_failures
from mlqmc_hpc.estimator.planning.tails import steadying_steps
from mlqmc_hpc.estimator.reporting.warnings import memory_remedy, obstacles, weight_alerts
from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.estimator.state import State
from mlqmc_hpc.estimator.statistics.analysis import Analysis
from mlqmc_hpc.estimator.statistics.hierarchy import hierarchy_of
from mlqmc_hpc.estimator.statistics.levels import Level, level_of
from mlqmc_hpc.estimator.statistics.weights import is_hopeless
from mlqmc_hpc.estimator.sums import Sums
from mlqmc_hpc.model import Extras, Model
from mlqmc_hpc.points import PointSet

PRIOR_POINTS = 32  # on the first level; finer ones get what costs as much
SHAPE_POINTS, ROUGH_SHAPE_POINTS = 256, 64  # on the first level, if a distribution is asked for and if not
PLAIN_FOR_MAPS = 4  # a tilted level keeps one plain point for so many tilted ones, whose weights make maps rough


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
        extras = Extras(model)
        self.goal = goal = Goal(settings, extras.traits(), self.state.rules, cache(extras.known_bias))
        self.too_large: int | None = None  # the level that did not fit
        self.foreseen: list[Step] = []
        self.cost = cache(self._checked_cost)
        self._fits, self._limit = cache(fits), points.limit
        self._analysis: Analysis | None = None
        self._level = lru_cache(MOST_LEVELS)(partial(level_of, goal=goal))  # most rounds leave most levels as they were
        self._pilots = Pilots(self.state, goal, points, model.dimension)
        self._has_maps = extras.map_entries(0) > 0
        maps_have_sides = not self._has_maps or extras.coarse_map_entries(0) is not None
        if goal.log_weight is not None and not maps_have_sides:
            raise InputError("a model with maps and a log-likelihood must have coarse_map_entries(level)")
        if not self.state.series and not self.state.skipped:
            self.state.first = min(goal.traits.first_level, goal.top)
        if self.state.first > goal.top:
            raise InputError(
                f"the run file skips the levels below {self.state.first}, so the finest level cannot be {goal.top}. "
                "Choose another output, or start again with --force."
            )
        adaptive = goal.guarded and not settings.fixed_points
        self._may_skip = adaptive and maps_have_sides
        self.skips = self._may_skip and settings.skip_levels and goal.current
        served = goal.current or not (settings.wants_distribution or self._has_maps)
        self._tilts = adaptive and settings.tilt and served and goal.log_weight is None and not goal.omits
        dear = goal.traits.stand_ins or goal.traits.proposal
        self._algorithm = (
            Adaptive(self.cost, settings.independent, points.limit, min(goal.traits.first_level, goal.top), dear)
            if goal.guarded
            else Paper(self.cost, settings.independent, points.limit, settings.randomizations, goal.exact_level)
        )

    def ask(self) -> list[Block]:
        """The blocks of this round that have not been told; none when the run is over."""
        if not self.state.asked:
            self.state.asked = self._next_round() or self._prior_blocks()
        return [self.complete(block) for block in self.state.asked]

    def tell(self, block: Block, sums: Sums) -> None:
        """Blocks of one level and stream come in the order asked."""
        self.state.add(block, sums)
        self.state.asked.remove(block)
        self._analysis = None

    def ahead(self) -> list[Block]:
        """Blocks that will probably be asked for later, the surest first. Only levels that are open have any."""
        piloted = {block.level for block in self.state.asked if block.keeps_values}
        return [
            self.complete(block)
            for block in self._blocks(step for step in self.foreseen if step.stop <= self._limit)
            if block.level not in piloted and 0 < self.state.points(block.level, block.stream) <= block.start
        ]

    def points_left(self) -> dict[int, int]:
        """The points per randomization that each level is expected to take still."""
        stops = Counter[tuple[int, Stream]]()
        for block in self.state.asked + self._blocks(self.foreseen):
            stops[block.level, block.stream] = max(stops[block.level, block.stream], block.stop)
        left = Counter[int]()
        for (level, stream), stop in stops.items():
            left[level] += max(stop - self.state.points(level, stream), 0)
        return dict(left)

    def analysis(self) -> Analysis | None:
        """None until the first level has samples."""
        if self._analysis is None and (hierarchy := hierarchy_of(self.state, self.goal, self._level)):
            self._analysis = Analysis(hierarchy, self.goal, self.state.knots)
        return self._analysis

    def alerts(self) -> list[str]:
        """Warnings that should not wait for the end of the run. Their words do not change as it goes on."""
        analysis = self.analysis()
        lasting = obstacles(self.goal, Extras(self.model), self.too_large)
        return [*lasting, *(weight_alerts(analysis) if analysis else ())]

    def _next_round(self) -> list[Block]:
        state, settings = self.state, self.settings
        levels = range(state.first, self._opening_levels())
        fresh = not state.points(state.first, Stream.PLAIN) and not state.skipped
        if self.goal.has_knots and state.knots is None and fresh and (pilots := self._pilots.for_knots(levels[-1])):
            return pilots
        if settings.fixed_points:
            return self._blocks(step for level in levels for step in self._up_to(level, settings.fixed_points[level]))
        if missing := [level for level in levels if not state.points(level, Stream.PLAIN)]:
            return self._blocks(step for level in missing for step in self._algorithm.first_steps(level))
        analysis = self.analysis()
        assert analysis is not None
        if self.goal.traits.unreliable:
            return []
        if (first := self._new_first_level(analysis)) is not None:
            state.start_on(first)
            self._analysis, self.foreseen = None, []
            return self._blocks(self._algorithm.first_steps(first))
        if short := [level for level, _ in analysis.shortfalls]:
            steps = [step for level in short for step in self._up_to(level.number, 2 * level.points, plain=False)]
            return [] if any(is_hopeless(level, self.goal) for level in short) else self._blocks(steps)
        steps = self._plan(analysis)
        pilots = self._tilt_pilots(analysis)
        waiting = {block.level for block in pilots}
        return pilots + self._blocks(step for step in steps if step.level not in waiting)

    def _opening_levels(self) -> int:
        """The end of the range of levels that the run has from its start."""
        goal, first = self.goal, self.state.first
        exact = self.settings.finest_level is not None or self.settings.fixed_points
        wanted = goal.top if exact else max(goal.traits.first_level + 2, first)
        if all(map(self._may_open, range(first, goal.resolving_level + 1))):
            wanted = max(wanted, goal.resolving_level)
        if not self._may_open(first):
            raise InputError(memory_remedy(Extras(self.model), first))
        return next((level for level in range(first, wanted + 1) if not self._may_open(level)), wanted + 1)

    def _new_first_level(self, analysis: Analysis) -> int | None:
        if self._may_skip and self.goal.omits and (first := first_level_for_failures(analysis.hierarchy.used)):
            return first
        return cheaper_first_level(analysis, self.cost) if self.skips else None

    def _plan(self, analysis: Analysis) -> list[Step]:
        levels, errors = analysis.hierarchy.used, analysis.demands
        if steps := self._shape_steps(analysis):
            return steps
        steps = self._algorithm.plan(levels, errors, lambda: self._may_open(levels[-1].number + 1))
        if not steps and self.goal.guarded and errors.met:
            steps = [step for step in steadying_steps(analysis, self.cost) if step.stop <= self._limit]
        self.foreseen = self._algorithm.foresee(levels, errors, self.goal.top) if steps else []
        return steps or list(self._plain_steps(levels))

    def _plain_steps(self, levels: Sequence[Level]) -> Iterator[Step]:
        """Plain samples on the tilted levels, for the maps and distributions that have no tolerance to ask for any."""
        for level in levels:
            if level.tilted and self._has_maps:
                yield from self._up_to(level.number, level.points // PLAIN_FOR_MAPS)
            elif level.tilted and self.goal.has_knots and level is levels[0]:
                yield from self._up_to(level.number, ROUGH_SHAPE_POINTS)

    def _shape_steps(self, analysis: Analysis) -> list[Step]:
        """Cheap samples that show a distribution's shape. Without them the dear levels' counts cannot be smoothed."""
        first, *finer = analysis.hierarchy.used
        if not (self.goal.guarded and self.settings.wants_distribution) or analysis.demands.met:
            return []
        spent = sum(level.points * self.cost(level.number) for level in finer)
        return list(self._up_to(first.number, int(min(SHAPE_POINTS, spent / self.cost(first.number) / 4))))

    def _up_to(self, level: int, points: int, plain: bool = True) -> Iterator[Step]:
        start = self.state.points(level, Stream.PLAIN if plain else self.state.stream(level))
        while start < points:
            stop = start + largest_block(start)
            yield Step(level, start, stop, plain)
            start = stop

    def _tilt_pilots(self, analysis: Analysis) -> list[Block]:
        """The next blocks of the levels on the way to a tilt, and the first of those that are worth a pilot."""
        sizes = dict(pilot_sizes(analysis, self.foreseen, self.cost)) if self._tilts else {}
        blocks = []
        for level in (level.number for level in analysis.hierarchy.used):
            if level in self.state.tilts or (self._tilts and self._pilots.has_begun(level)):
                blocks += self._pilots.for_tilt(level, analysis.means.tolerance)
            elif level in sizes:
                blocks += self._pilots.begin(level, sizes[level])
        return blocks

    def _prior_blocks(self) -> list[Block]:
        """A few unweighted samples on each level, once the posterior is done."""
        if self.goal.log_weight is None or not (analysis := self.analysis()):
            return []
        blocks, used = [], analysis.hierarchy.used
        for level in used:
            affordable = min(PRIOR_POINTS * self.cost(used[0].number) / self.cost(level.number), level.points / 2)
            if not self.state.points(level.number, Stream.PRIOR):
                points = 1 << (max(int(affordable), 1).bit_length() - 1)
                blocks.append(self.state.block(level.number, Stream.PRIOR, 0, points))
        return blocks

    def _may_open(self, level: int) -> bool:
        if level > self.goal.top:
            return False
        sampled = self.state.points(level, Stream.PLAIN) or level in self.state.skipped
        if not sampled and not self._fits(level):
            self.too_large = level
            return False
        return True

    def _blocks(self, steps: Iterable[Step]) -> list[Block]:
        return [
            self.state.block(
                step.level, Stream.PLAIN if step.plain else self.state.stream(step.level), step.start, step.stop
            )
            for step in steps
        ]

    def complete(self, block: Block) -> Block:
        """The block with all that a rank needs to sample its stream."""
        block = replace(block, log_weight=self.goal.log_weight)
        if block.stream == Stream.TRIAL:
            return replace(block, tilt=Tilt(self.state.shifts[block.level], np.zeros(1), np.ones(1)))
        if block.stream == Stream.TILTED:
            return replace(block, tilt=self.state.tilts[block.level])
        if block.stream == Stream.PILOT:
            return block
        return replace(block, knots=self.state.knots, counted=tuple(self.goal.reported.values()))

    def _checked_cost(self, level: int) -> float:
        cost = float(self.model.cost(level))
        if not 0 < cost < math.inf:
            raise InputError(f"the model's cost({level}) must be a finite number above 0, not {cost!r}")
        return cost
