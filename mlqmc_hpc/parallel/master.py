"""The master's side: hand out tasks, collect their sums, and yield whole blocks."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cache

from mlqmc_hpc.estimator.blocks import Block
from mlqmc_hpc.estimator.sums import Sums
from mlqmc_hpc.model import Extras
from mlqmc_hpc.parallel.files_read import FILES_READ
from mlqmc_hpc.parallel.link import Link, Reply
from mlqmc_hpc.parallel.sampler import Sampler
from mlqmc_hpc.parallel.scheduler import Job, Scheduler
from mlqmc_hpc.parallel.signals import SIGNALS, Stop
from mlqmc_hpc.parallel.status import STATUS
from mlqmc_hpc.parallel.tasks import Partition, Tree
from mlqmc_hpc.parallel.team import MASTER, Team
from mlqmc_hpc.result import Load

SERVE_EVERY = 0.002  # seconds, while the master computes
MOST_AHEAD = 200  # blocks
SLOW_FACTOR, SLOW_SECONDS = 20, 10.0  # a task is called slow once it exceeds both that many times its usual and this


class _Superseded(Stop):
    """Another rank has finished a copy of the master's task."""


class Pool:
    """`trees` holds all the work that has been done but not yielded: a checkpoint saves it beside the estimator."""

    def __init__(
        self,
        sampler: Sampler,
        link: Link,
        team: Team,
        randomizations: int,
        trees: dict[Block, Tree],
        before_computing: Callable[[], None] = lambda: None,
    ) -> None:
        self.trees = trees
        self._warnings: dict[str, None] = dict.fromkeys(team.warnings())
        self._sampler, self._link, self._randomizations = sampler, link, randomizations
        self._extras, self._cost = Extras(sampler.model), cache(sampler.model.cost)
        self.scheduler = Scheduler(team, lambda level: self._extras.ranks_per_sample(level) > 1, self._cost)
        self._began, self._served, self._serving = link.now(), 0.0, False
        self._busy = self._useful = self._away = self._work = 0.0
        self._tasks = 0
        self.advanced = False  # whether any work that the estimator asked for has been done
        self._before_computing = before_computing
        self._remarks: dict[str, str] = {}
        self._failures: dict[Block, Exception] = {}  # of work ahead; they count only if the block is asked for
        self._started: dict[int, float] = {}  # when each rank began its oldest job

    @property
    def load(self) -> Load:
        seconds = self._link.now() - self._began
        return Load(seconds, self._busy, self._useful, max(seconds - self._away, 0), self._tasks, self._work)

    @property
    def warnings(self) -> list[str]:
        return [*self._warnings, *self._remarks.values()]

    def slowest(self) -> tuple[int, Job, float] | None:
        """Of the needed jobs that have taken far too long, the oldest, with its rank and its seconds so far."""
        now, found = self._link.now(), None
        for rank, jobs in self.scheduler.jobs.items():
            if jobs and self._is_needed(jobs[0]) and (age := now - self._started[rank]) > self._slow_after(jobs[0]):
                found = found if found and found[2] > age else (rank, jobs[0], age)
        return found

    def run(
        self, blocks: Sequence[Block], ahead: Sequence[Block] = (), pulse: Callable[[], None] = lambda: None
    ) -> Iterator[tuple[Block, Sums]]:
        """Each level's blocks come in order. `pulse` is called often, at safe moments, and may raise Stop."""
        ahead = [block for block in ahead[:MOST_AHEAD] if block not in blocks and self.scheduler.team.ranks > 1]
        for block in filter(self._failures.__contains__, blocks):
            raise self._failures[block]
        ahead = [block for block in ahead if block not in self._failures]
        waiting = [self._tree(block) for block in blocks]
        self.scheduler.set_work(waiting, [self._tree(block) for block in ahead])
        lines = {key: list(trees) for key, trees in itertools.groupby(sorted(waiting, key=_line), _line)}
        pulse()
        while True:
            for line in lines.values():
                while line and (sums := line[0].whole):
                    yield self._release(line.pop(0), sums), sums
            if not any(lines.values()):
                return
            if self.scheduler.jobs.get(MASTER):
                self._compute(pulse)
            else:
                self._idle()
            # The rest of a group is waiting in its first collective, so nothing may stop the master before it joins.
            if not any(job.shared for job in self.scheduler.jobs.get(MASTER, ())):
                self._serve(pulse)

    def _tree(self, block: Block) -> Tree:
        shared = self._extras.ranks_per_sample(block.level) > 1
        batch = 1 if shared else 1 << (int(self._extras.batch(block.level) or 1).bit_length() - 1)
        tree = self.trees.get(block)
        if tree is None or (tree.partition.batch != batch and not tree.whole):  # another engine cuts blocks differently
            tree = self.trees[block] = Tree(Partition(block, self._randomizations, batch))
        elif tree.partition.block is not block:  # read from a file, without its tilt and knots
            tree.partition = Partition(block, self._randomizations, tree.partition.batch)
        return tree

    def _release(self, tree: Tree, sums: Sums) -> Block:
        block = tree.partition.block
        del self.trees[block]
        self.scheduler.forget(block)
        self.advanced = True
        self._useful += sums.seconds * self._extras.ranks_per_sample(block.level)
        self._work += self._cost(block.level) * block.points * self._randomizations
        return block

    def _serve(self, pulse: Callable[[], None]) -> None:
        self._serving = True
        try:
            for _ in range(64):  # then hand out work again
                if (reply := self._link.receive()) is None:
                    break
                self._take(reply)
            pulse()
            self._dispatch()
        finally:
            self._serving, self._served = False, self._link.now()

    def _dispatch(self) -> bool:
        given = False
        for rank, job in self.scheduler.assign(self._link.now() - self._began):
            given = True
            if len(self.scheduler.jobs[rank]) == 1:
                self._started[rank] = self._link.now()
            if rank != MASTER:
                self._link.send(rank, job.task)
        return given

    def _idle(self) -> None:
        if not self._dispatch():
            began = self._link.now()
            self._link.wait(0.05)
            self._away += self._link.now() - began

    def _take(self, reply: Reply) -> None:
        if reply.signal:
            raise Stop(SIGNALS.received or f"{reply.signal} to rank {reply.rank}")
        FILES_READ.compare(reply.files, reply.rank, reply.host)
        self._warnings |= dict.fromkeys(reply.warnings)
        self._remarks = dict(reply.remarks) | self._remarks
        job = self.scheduler.jobs[reply.rank][0]
        if reply.error and (job.shared or self._is_needed(job)):
            raise reply.error
        if reply.error and not job.done:
            job.done, self._failures[job.task.partition.block] = True, reply.error
        self.advanced |= self._is_needed(job) and reply.sums is not None
        self._started[reply.rank] = self._link.now()
        self.scheduler.finish(reply.rank, reply.sums)
        if reply.sums:
            self._busy += reply.sums.seconds * (self.scheduler.team.group_size if job.shared else 1)
            self._tasks += 1

    def _is_needed(self, job: Job) -> bool:
        return not job.done and job.task.partition.block in self.scheduler.wanted

    def _slow_after(self, job: Job) -> float:
        """A level's first task may include its set-up, and gets longer."""
        timed = job.task.partition.block.level in self.scheduler.timing.per_sample
        return max(SLOW_FACTOR * self.scheduler.seconds(job.task), SLOW_SECONDS * (1 if timed else 2))

    def _compute(self, pulse: Callable[[], None]) -> None:
        job, failures = self.scheduler.jobs[MASTER][0], []

        def serve() -> None:
            if not self._serving and self._link.now() > self._served + SERVE_EVERY:
                try:
                    self._serve(pulse)
                except Exception as error:  # another rank's failure must not pass for this sample's
                    failures.append(error)
                    raise Stop from None

        def beat() -> None:
            serve()
            # Breaking into a sample may leave the model in disorder, so that is only for one that hangs.
            if job.done and not self._serving and self._link.now() - self._started[MASTER] > slow_after:
                raise _Superseded

        self._before_computing()
        STATUS.shared.slow_after = slow_after = self._slow_after(job)
        try:
            with SIGNALS.heartbeat(beat):
                sums = self._sampler.run(job.task, (lambda: None) if job.shared else serve)
        except _Superseded:
            self._take(Reply(MASTER))
            return
        except Stop:
            if failures:
                raise failures[0] from None
            raise
        self._away += sums.seconds
        FILES_READ.take_new()
        remarks = tuple(self._sampler.remarks.items())
        self._take(Reply(MASTER, sums, tuple(self._sampler.warnings()), remarks=remarks))


def _line(tree: Tree) -> tuple[int, int]:
    return tree.partition.block.level, tree.partition.block.stream
