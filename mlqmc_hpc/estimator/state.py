"""Everything that the estimator has learnt: what a checkpoint saves."""

from dataclasses import dataclass, field, replace

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.blocks import ESTIMATE, Block, Stream, Sums, Tilt
from mlqmc_hpc.estimator.moments import MEAN


@dataclass(frozen=True)
class Series:
    """The first points of every randomization of one stream on one level."""

    sums: Sums
    stops: tuple[int, ...]  # where each block ended
    history: Array  # [block, randomization, quantity]: the estimates at each stop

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

    def points(self, level: int, stream: Stream) -> int:
        return series.points if (series := self.series.get((level, stream))) else 0

    def stream(self, level: int) -> Stream:
        """The stream that gets the level's next samples."""
        return Stream.TILTED if self.tilts.get(level) else Stream.PLAIN

    def block(self, level: int, start: int, stop: int) -> Block:
        return self.complete(Block(level, self.stream(level), start, stop))

    def complete(self, block: Block) -> Block:
        """The block with the tilt and knots that its stream is sampled with."""
        if block.stream == Stream.TRIAL:
            return replace(block, tilt=Tilt(self.shifts[block.level], np.zeros(1), np.ones(1)))
        if block.stream == Stream.TILTED:
            return replace(block, tilt=self.tilts[block.level])
        return replace(block, knots=self.knots) if block.stream == Stream.PLAIN else block

    def add(self, block: Block, sums: Sums) -> None:
        key = (block.level, block.stream)
        if block.start != self.points(*key):
            raise ValueError(f"{block} does not follow the {self.points(*key)} points taken")
        before = self.series.get(key)
        sums = before.sums.then(sums) if before else sums
        history = np.array([*(before.history if before else ()), sums.moments[MEAN, :, ESTIMATE]])
        self.series[key] = Series(sums, (*(before.stops if before else ()), block.stop), history)
