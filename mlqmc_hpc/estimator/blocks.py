"""What the estimator asks for, a block of samples, and what it is told, their sums."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.estimator.moments import merge

# The columns of Sums.moments. ESTIMATE is the term that is averaged, Y_l times the tilt's weight. The others carry
# that weight as a weight, so they describe the untilted Y_l, Q_l and Q_(l−1).
ESTIMATE, CORRECTION, FINE, COARSE = range(4)


class Stream(IntEnum):
    """Independent randomizations of one level's points. The last two only guide the run and enter no estimate."""

    PLAIN = 0
    TILTED = 1
    PILOT = 2
    TRIAL = 3


@dataclass(frozen=True)
class Tilt:
    """Evaluate at z + shift and average w (Y − centre) + centre, with w = exp(−shift·z − |shift|²/2).

    `gain` is the pilot's ratio of variances without and with it, per quantity.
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
    knots: Array | None = field(default=None, compare=False)  # [quantity, knot], ascending

    @property
    def points(self) -> int:
        return self.stop - self.start

    @property
    def keeps_values(self) -> bool:
        return self.stream >= Stream.PILOT


@dataclass(frozen=True)
class Sums:
    """What is kept of some points of some consecutive randomizations."""

    moments: Array  # [5, randomization, column, quantity]
    seconds: float
    counts: Array | None = None  # [2, randomization, quantity, knot]: Σ 1(fine > knot) − 1(coarse > knot), Σ squares
    maps: Array | None = None  # [3, entry]: moments over all the randomizations
    values: Array | None = None  # [randomization, point, (fine, coarse), quantity], pilots only

    def then(self, later: "Sums") -> "Sums":
        """Joined with later points of the same randomizations."""
        return Sums(
            merge(self.moments, later.moments),
            self.seconds + later.seconds,
            None if self.counts is None or later.counts is None else self.counts + later.counts,
            self._maps_with(later),
            _stacked(self.values, later.values, axis=1),
        )

    def beside(self, other: "Sums") -> "Sums":
        """Joined with the same points of the next randomizations."""
        return Sums(
            np.concatenate([self.moments, other.moments], axis=1),
            self.seconds + other.seconds,
            _stacked(self.counts, other.counts, axis=1),
            self._maps_with(other),
            _stacked(self.values, other.values, axis=0),
        )

    def _maps_with(self, other: "Sums") -> Array | None:
        return None if self.maps is None or other.maps is None else merge(self.maps, other.maps)


def _stacked(a: Array | None, b: Array | None, axis: int) -> Array | None:
    return None if a is None or b is None else np.concatenate([a, b], axis=axis)


def next_stop(points: int, independent: bool) -> int:
    """Where the block after so many points ends: QMC rules double, Monte Carlo grows by an eighth at most."""
    if not independent:
        return 2 * points
    return points + min(points & -points, 1 << max(points.bit_length() - 4, 0))
