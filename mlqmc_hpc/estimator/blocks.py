"""What the estimator asks for: a block of samples."""

from dataclasses import dataclass, field
from enum import IntEnum

from mlqmc_hpc._support.arrays import Array


class Stream(IntEnum):
    """Independent randomizations of one level's points."""

    PLAIN = 0
    TILTED = 1  # with importance sampling
    PILOT = 2  # this and the trial only guide the run, and enter no estimate
    TRIAL = 3
    PRIOR = 4  # unweighted samples, to show beside a posterior


@dataclass(frozen=True, eq=False)
class Tilt:
    """Importance sampling: evaluate at z + shift and average w (Y − centre) + centre, w = exp(−shift·z − |shift|²/2).

    `gain` is the pilot's ratio of variances without and with it, per output.
    """

    shift: Array
    centre: Array
    gain: Array


@dataclass(frozen=True)
class Block:
    """Points start to stop of every randomization. Their number is a power of two that divides start."""

    level: int
    stream: Stream
    start: int
    stop: int
    tilt: Tilt | None = field(default=None, compare=False)
    knots: Array | None = field(default=None, compare=False)  # [counted output, knot], ascending
    counted: tuple[int, ...] | None = field(default=None, compare=False)  # the outputs with knots; None for all
    log_weight: int | None = field(default=None, compare=False)  # the output that holds it
    alone: bool = False  # the levels below are skipped, so the coarse values count as zero

    @property
    def points(self) -> int:
        return self.stop - self.start

    @property
    def keeps_values(self) -> bool:
        return self.stream in (Stream.PILOT, Stream.TRIAL)

    @property
    def has_coarse(self) -> bool:
        return self.level > 0 and not self.alone


def next_stop(points: int, independent: bool) -> int:
    """Where the block after so many points ends: QMC rules double, Monte Carlo grows by an eighth at most."""
    if not independent:
        return 2 * points
    eighth = 1 << max(points.bit_length() - 4, 0)
    return points + min(largest_block(points), eighth)


def largest_block(start: int) -> int:
    """The largest power of two that divides `start`, and 1 for a start of 0."""
    return start & -start or 1
