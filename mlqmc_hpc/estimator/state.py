"""Everything that the estimator has learnt: what a checkpoint saves."""

from dataclasses import dataclass, field

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.blocks import Block, Stream, Tilt
from mlqmc_hpc.estimator.moments import MEAN
from mlqmc_hpc.estimator.sums import ESTIMATE, Sums

RULES = 2  # the version of the defaults that a new run gets; `Goal` says what version 1 lacks


@dataclass(frozen=True, eq=False)
class Series:
    """The first points of every randomization of one stream on one level."""

    sums: Sums
    stops: tuple[int, ...]  # where each block ended
    history: Array  # [block, randomization, output]: the estimates at each stop

    @property
    def points(self) -> int:
        return self.stops[-1]

    @property
    def estimates(self) -> Array:
        return self.history[-1]

    @property
    def samples(self) -> int:
        return self.points * len(self.estimates)


@dataclass
class State:
    series: dict[tuple[int, Stream], Series] = field(default_factory=dict)
    tilts: dict[int, Tilt | None] = field(default_factory=dict)  # None: the pilot showed no gain
    shifts: dict[int, Array] = field(default_factory=dict)  # fitted to the pilots
    knots: Array | None = None
    asked: list[Block] = field(default_factory=list)  # the rest of the round
    first: int = 0  # the first level in use
    # The plain corrections of the skipped levels and of the first level in use. They still tell of the bias.
    skipped: dict[int, Series] = field(default_factory=dict)
    rules: int = RULES

    def points(self, level: int, stream: Stream) -> int:
        return series.points if (series := self.series.get((level, stream))) else 0

    def stream(self, level: int) -> Stream:
        """The stream that gets the level's next samples for the means."""
        return Stream.TILTED if self.tilts.get(level) else Stream.PLAIN

    def block(self, level: int, stream: Stream, start: int, stop: int) -> Block:
        return Block(level, stream, start, stop, alone=0 < level == self.first)

    def add(self, block: Block, sums: Sums) -> None:
        key = (block.level, block.stream)
        if block.start != self.points(*key):
            raise ValueError(f"{block} does not follow the {self.points(*key)} points taken")
        before = self.series.get(key)
        sums = before.sums.then(sums) if before else sums
        history = np.array([*(before.history if before else ()), sums.moments[MEAN, :, ESTIMATE]])
        self.series[key] = Series(sums, (*(before.stops if before else ()), block.stop), history)

    def start_on(self, first: int) -> None:
        """Skip the levels below `first`, which then begins again with its fine values alone."""
        skipped = {level: self.series[level, Stream.PLAIN] for level in range(self.first, first + 1)} | self.skipped
        series = {key: series for key, series in self.series.items() if key[0] > first}
        tilts = {level: tilt for level, tilt in self.tilts.items() if level > first}
        shifts = {level: shift for level, shift in self.shifts.items() if level > first}
        # One assignment, because a signal may stop the run between two, and the state is then saved.
        self.first, self.skipped, self.series, self.tilts, self.shifts = first, skipped, series, tilts, shifts
