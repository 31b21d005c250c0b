"""The work that no rank has been given yet, and how long it will take."""

from collections import deque
from collections.abc import Callable, Collection, Sequence

from mlqmc_hpc.parallel.tasks import Task, Tree


class Timing:
    """Measured seconds per sample on each level, and the ranks that are much slower than that."""

    def __init__(self, cost: Callable[[int], float]) -> None:
        self._cost = cost
        self.per_sample: dict[int, float] = {}
        self.slowness: dict[int, float] = {}
        self._settled: set[int] = set()

    def seconds(self, level: int) -> float:
        return self._scaled(level, self.per_sample)

    def settled_seconds(self, level: int) -> float:
        """From the levels that were timed more than once, since a first task may be mostly set-up."""
        return self._scaled(level, self._settled)

    def _scaled(self, level: int, timed: Collection[int]) -> float:
        """A level that has not been timed is scaled from the nearest that has; 0 if there is none."""
        if level in timed:
            return self.per_sample[level]
        if not timed:
            return 0.0
        nearest = min(timed, key=lambda known: abs(known - level))
        return self.per_sample[nearest] * self._cost(level) / self._cost(nearest)

    def observe(self, rank: int, level: int, per_sample: float) -> None:
        usual, slowness = self.per_sample.get(level), self.slowness.pop(rank, 1.0)
        if usual is not None:
            self._settled.add(level)
        if usual is None or per_sample < usual / 2:  # the earlier time included a set-up
            self.per_sample[level] = max(per_sample, 1e-9)
            return
        self.per_sample[level] = 0.8 * usual + 0.2 * min(per_sample / slowness, 3 * usual)
        if (slowness := min(0.5 * slowness + 0.5 * per_sample / usual, per_sample / usual)) > 2:
            self.slowness[rank] = slowness


class Backlog:
    """Trees in the order in which to start them. `gaps` outlives it, as a tree can move between backlogs."""

    def __init__(self, trees: Sequence[Tree], gaps: dict[int, deque[range]], timing: Timing) -> None:
        self._timing = timing
        self._queue = deque((tree.partition, gaps[id(tree)]) for tree in trees if gaps[id(tree)])
        self._samples: dict[int, float] = {}
        for partition, spans in self._queue:
            share = sum(map(len, spans)) / partition.units
            level = partition.block.level
            self._samples[level] = (
                self._samples.get(level, 0) + share * partition.block.points * partition.randomizations
            )

    def __bool__(self) -> bool:
        return bool(self._queue)

    @property
    def seconds(self) -> float:
        return sum(samples * self._timing.seconds(level) for level, samples in self._samples.items())

    @property
    def least_seconds(self) -> float:
        """The time of the smallest task that can come next."""
        partition = self._queue[0][0]
        return partition.samples((0, 0)) * self._timing.seconds(partition.block.level)

    def take(self, seconds: float) -> Task:
        """The largest next task within so many seconds, or else one unit."""
        partition, spans = self._queue[0]
        level, span = partition.block.level, spans.popleft()
        units = int(seconds / self.least_seconds) if level in self._timing.per_sample else 1
        room = len(span) if span.stop < partition.units else 2 * len(span) - 1  # the last node may be short
        height = max(min(units, room, span.start & -span.start or room), 1).bit_length() - 1
        task = Task(partition, (height, span.start >> height))
        if rest := span[1 << height :]:
            spans.appendleft(rest)
        elif not spans:
            self._queue.popleft()
        self._samples[level] = max(self._samples[level] - partition.samples(task.node), 0)
        return task
