"""Errors near the front that the corrections do not show. A few fixed samples, read at shifted times, find them.

A grid smears the front over a few cells. At a point within them, the value stays partway up the jump for as many levels
as it takes to tell on which side the point lies. That matters only if the front is there in all samples.

A grid also blunts the tips of fingers, so finer grids bring the first water earlier. Just before it arrives on a grid,
the corrections are all zero, although the true flood has broken through. At a well, the time of that first water goes
on falling more slowly than its first corrections suggest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask
from mlqmc_hpc.physics.two_phase import Fluids
from mlqmc_hpc.physics.two_phase.quantities import FloodQuantity
from mlqmc_hpc.physics.two_phase.quantities.breakthrough_time import BreakthroughTime
from mlqmc_hpc.physics.two_phase.quantities.quantity import AtOneTime
from mlqmc_hpc.physics.two_phase.quantities.water_cut import WaterCut
from mlqmc_hpc.physics.two_phase.survey import Survey

# To find a jump, the time is shifted by that in which the front crosses so many cells, but by at most this share of it.
_CELLS, _LARGEST_SHIFT = 2.0, 0.25
# A change by this share of the jump across the front counts as one. A flood with no shock has a least change too.
_JUMP_SHARE, _LEAST_JUMP = 0.15, 0.01
# The share of its time by which water may come earlier than with 32 cells on its way, and what a level leaves of that.
# They were measured in a five-spot and a line drive, with a variance of log k of 1.
_EARLIER_AT_WELLS, _EARLIER_AT_SIDES, _EARLIER_RATIO = 0.2, 0.08, 0.75
# Water has only begun to arrive while the mean water cut is below this.
_FIRST_WATER = 0.1
# The tip of the front alone takes a well's water cut up to about this.
_TIP_CUT = 0.3

# The values [sample, quantity] of the fixed samples on a level. It gives one sample if all are the same.
Trial = Callable[[int, Sequence[FloodQuantity]], Array]


@dataclass(frozen=True)
class _Test:
    """It reads two quantities, and turns their values [sample] into the error of the quantity in `column`."""

    column: int
    reads: tuple[FloodQuantity, FloodQuantity]
    error: Callable[[Array, Array], float]


@dataclass(eq=False)
class FrontCheck:
    """The check begins on the level `first`, and follows a quantity to finer levels only while it is in doubt."""

    quantities: Sequence[FloodQuantity]
    fluids: Fluids
    survey: Survey
    first: int
    _errors: dict[int, Array] = field(default_factory=dict)

    def errors(self, level: int, trial: Trial) -> Array:
        """One for each quantity, which is 0 where there is no doubt."""
        if level < self.first:
            return np.zeros(len(self.quantities))
        if level not in self._errors:
            suspect = self.errors(level - 1, trial) > 0 if level > self.first else np.ones(len(self.quantities), bool)
            self._errors[level] = self._run(level, trial, suspect)
        return self._errors[level]

    def _run(self, level: int, trial: Trial, suspect: Mask) -> Array:
        tests = []
        for column, quantity in enumerate(self.quantities):
            if suspect[column] and isinstance(quantity, AtOneTime) and quantity.time > 0:
                tests += [*self._jump_test(level, column, quantity), *self._first_water_test(level, column, quantity)]
            elif suspect[column] and isinstance(quantity, BreakthroughTime):
                tests += self._tip_test(level, column, quantity)
        errors = np.zeros(len(self.quantities))
        if tests:
            values = trial(level, [quantity for test in tests for quantity in test.reads]).T
            for test, earlier, later in zip(tests, values[::2], values[1::2], strict=True):
                errors[test.column] = max(errors[test.column], test.error(earlier, later))
        return errors

    def _jump_test(self, level: int, column: int, quantity: AtOneTime) -> list[_Test]:
        if (front := quantity.front(self.survey, self.fluids)) is None:
            return []
        shift = min(_CELLS / max(front.cells * 2**level, 1), _LARGEST_SHIFT)
        # Behind the front the value changes too, in proportion to the shift.
        least = max((_JUMP_SHARE + shift) * front.jump, _LEAST_JUMP)

        def error(earlier: Array, later: Array) -> float:
            jump = float(np.abs(later - earlier).min())
            return jump if jump > least else 0.0

        earlier, later = (replace(quantity, time=quantity.time * (1 + sign * shift)) for sign in (-1, 1))
        return [_Test(column, (earlier, later), error)]

    def _earlier(self, level: int) -> float:
        """The share of its time by which the true flood may bring the first water earlier than this level."""
        share = _EARLIER_AT_WELLS if self.survey.has_producers else _EARLIER_AT_SIDES
        refinement = self.survey.shortest_path() * 2**level / 32
        return min(float(share * refinement ** np.log2(_EARLIER_RATIO)), _LARGEST_SHIFT)

    def _tip_test(self, level: int, column: int, quantity: BreakthroughTime) -> list[_Test]:
        """Where the fractional flow is a straight line, a blunted tip is no slower than a sharp one."""
        is_straight = self.fluids.steepest < 1.01
        if quantity.side or not self.survey.has_producers or quantity.threshold > _TIP_CUT or is_straight:
            return []

        def error(times: Array, _: Array) -> float:
            return self._earlier(level) * float(np.mean(times * (times < quantity.until))) if len(times) > 1 else 0.0

        return [_Test(column, (quantity, quantity), error)]

    def _first_water_test(self, level: int, column: int, quantity: AtOneTime) -> list[_Test]:
        shift = self._earlier(level)
        if (effect := quantity.earlier_water(self.survey, self.fluids, shift)) is None:
            return []

        def error(now: Array, later: Array) -> float:
            gain = float(np.mean(later - now))
            # With neither random ground nor a well to draw it out, a front has no tips.
            has_tips = self.survey.has_producers or len(now) > 1
            return effect.weight * gain if has_tips and now.mean() < _FIRST_WATER and gain > 1e-6 else 0.0

        cut = WaterCut(quantity.name, quantity.time, effect.side, effect.well)
        return [_Test(column, (cut, replace(cut, time=cut.time * (1 + shift))), error)]
