"""Which rank does which task next. It follows the clock; what is sampled does not."""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from mlqmc_hpc.estimator.blocks import Block
from mlqmc_hpc.estimator.sums import Sums
from mlqmc_hpc.parallel.backlog import Backlog, Timing
from mlqmc_hpc.parallel.tasks import Task, Tree
from mlqmc_hpc.parallel.team import MASTER, Team

MESSAGE_SECONDS = 3e-4  # of the master's time per task, generously
UNTIMED_PATIENCE = 5.0  # seconds before a task is copied whose level has never been timed
SHORTEST, LONGEST = 0.01, 2.0  # seconds per task, where the master allows


@dataclass
class Job:
    number: int
    task: Task
    tree: Tree
    shared: bool
    done: bool = False


class Scheduler:
    """Asked work goes first, longest samples first; then copies of overdue tasks; then work ahead, to idle ranks.

    The master takes no work ahead: a sample that may never be needed must not be able to hold it up.
    """

    def __init__(self, team: Team, shared: Callable[[int], bool], cost: Callable[[int], float]) -> None:
        self.team, self.timing, self._shared, self._cost = team, Timing(cost), shared, cost
        self.jobs: dict[int, deque[Job]] = {rank: deque() for rank in team.workers}
        self._free: list[dict[int, None]] = [dict.fromkeys(reversed(team.workers)), {}]  # ranks holding 0 and 1 jobs
        self._numbers = itertools.count()
        self._deadlines: list[tuple[float, int, Job]] = []
        self._trees: dict[Block, Tree] = {}
        self._gaps: dict[int, deque[range]] = {}
        self.wanted: set[Block] = set()
        self.set_work([], [])

    def set_work(self, asked: Sequence[Tree], ahead: Sequence[Tree]) -> None:
        for tree in (*asked, *ahead):
            if tree.partition.block not in self._trees:
                self._trees[tree.partition.block], self._gaps[id(tree)] = tree, deque(tree.gaps())
        self.wanted = {tree.partition.block for tree in asked}
        asked = sorted(asked, key=lambda tree: -self._cost(tree.partition.block.level) * tree.partition.batch)
        self._asked, self._asked_shared = self._backlogs(asked)
        self._ahead, self._ahead_shared = self._backlogs(ahead)

    def forget(self, block: Block) -> None:
        del self._gaps[id(self._trees.pop(block))]

    def assign(self, now: float) -> Iterator[tuple[int, Job]]:
        """Jobs to send. `now` is the time since sampling began."""
        yield from self._to_groups(self._asked_shared, now)
        # While shared samples wait, the members of groups are left to run dry.
        held = self.team.grouped if self._asked_shared else range(0)
        for rank in self._available(0, held):
            if self._asked:
                job = self._job(self._asked.take(self._length(self._asked, rank, now)))
            elif overdue := self._overdue(now):
                job = overdue
            elif self._ahead and rank != MASTER:
                job = self._job(self._ahead.take(self._length(self._ahead, rank, now)))
            elif rank == MASTER:
                continue
            else:
                break
            yield self._give(rank, job, now)
        for rank in self._available(1, held):  # a second job hides the messages' delay, while there is plenty left
            if not self._asked or self._asked.seconds < 2 * len(self.jobs) * max(self._asked.least_seconds, SHORTEST):
                break
            if rank != MASTER and rank not in self.timing.slowness:
                yield self._give(rank, self._job(self._asked.take(self._length(self._asked, rank, now))), now)
        if not self._asked and not self._ahead and MASTER not in self.team.grouped:
            yield from self._to_groups(self._ahead_shared, now)

    def finish(self, rank: int, sums: Sums | None) -> None:
        """The rank has ended its oldest job. Only the first rank of a group has sums."""
        job = self.jobs[rank].popleft()
        self._file(rank)
        if sums is None:
            return
        partition = job.task.partition
        self.timing.observe(rank, partition.block.level, sums.seconds / partition.samples(job.task.node))
        if not job.done:
            job.done = True
            job.tree.add(job.task.node, sums)

    def _backlogs(self, trees: Sequence[Tree]) -> list[Backlog]:
        kinds = [
            [tree for tree in trees if self._shared(tree.partition.block.level) == shared] for shared in (False, True)
        ]
        return [Backlog(kind, self._gaps, self.timing) for kind in kinds]

    def _length(self, backlog: Backlog, rank: int, now: float) -> float:
        """Short towards the end of a round so that ranks finish together, but never so short as to swamp the master."""
        left, ranks = backlog.seconds, len(self.jobs)
        bearable = max(2 * ranks * MESSAGE_SECONDS, SHORTEST)
        shortest = min(bearable, max(math.sqrt(left * MESSAGE_SECONDS), SHORTEST / 4))
        longest = max(bearable, min(max(now / 20, 4 * SHORTEST), max(LONGEST, 8 * bearable)))
        even = left / (3 * ranks) if ranks > 1 else longest
        return min(max(even, shortest), longest) / self.timing.slowness.get(rank, 1)

    def _available(self, load: int, held: range) -> Iterator[int]:
        """Free ranks, the master last. There may be thousands, so they are not copied."""
        passed: set[int] = set()
        while True:
            free = self._free[load]
            rank = next(
                (rank for rank in reversed(free) if rank not in held and rank not in passed and rank != MASTER), None
            )
            if rank is None:
                break
            yield rank
            if rank in free:
                passed.add(rank)
        if MASTER in self._free[load] and MASTER not in held:
            yield MASTER

    def _to_groups(self, backlog: Backlog, now: float) -> Iterator[tuple[int, Job]]:
        for group in reversed(self.team.groups) if backlog else ():
            if backlog and all(rank in self._free[0] for rank in group):
                job = self._job(backlog.take(0), shared=True)
                yield from [self._give(rank, job, now) for rank in group]

    def _job(self, task: Task, shared: bool = False) -> Job:
        return Job(next(self._numbers), task, self._trees[task.partition.block], shared)

    def _give(self, rank: int, job: Job, now: float) -> tuple[int, Job]:
        self.jobs[rank].append(job)
        self._file(rank)
        expected = sum(self.seconds(held.task) for held in self.jobs[rank])
        if not job.shared and len(self.jobs) > 1:
            while self._deadlines and self._deadlines[0][2].done:
                heapq.heappop(self._deadlines)
            patience = 2 * expected + 5 * SHORTEST if expected else UNTIMED_PATIENCE
            heapq.heappush(self._deadlines, (now + patience, next(self._numbers), job))
        return rank, job

    def seconds(self, task: Task) -> float:
        return task.partition.samples(task.node) * self.timing.seconds(task.partition.block.level)

    def _overdue(self, now: float) -> Job | None:
        while self._deadlines and self._deadlines[0][0] < now:
            job = heapq.heappop(self._deadlines)[2]
            if not job.done and job.task.partition.block in self.wanted:
                return job
            if not job.done:
                heapq.heappush(self._deadlines, (now + self.seconds(job.task) + SHORTEST, next(self._numbers), job))
        return None

    def _file(self, rank: int) -> None:
        for load, free in enumerate(self._free):
            free.pop(rank, None)
            if len(self.jobs[rank]) == load:
                free[rank] = None
