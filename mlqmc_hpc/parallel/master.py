"""The master's side: hand out tasks, collect their sums, and yield whole blocks."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cache

from mlqmc_hpc.estimator.blocks import Block, Sums
from mlqmc_hpc.model import Extras
from mlqmc_hpc.parallel.link import Link, Reply
from mlqmc_hpc.parallel.sampler import Sampler
from mlqmc_hpc.parallel.scheduler import Scheduler
from mlqmc_hpc.parallel.signals import SIGNALS, Stop
from mlqmc_hpc.parallel.tasks import Layout, Tree
from mlqmc_hpc.parallel.team import MASTER, Team
from mlqmc_hpc.result import Load

SERVE_EVERY = 0.002  # seconds, while the master computes
MOST_AHEAD = 200  # blocks


class Pool:
    """`trees` holds all the work that has been done but not yielded: a checkpoint saves it beside the estimator."""

    def __init__(self, sampler: Sampler, link: Link, team: Team, randomizations: int, trees: dict[Block, Tree]) -> None:
        self.trees = trees
        self.warnings: dict[str, None] = dict.fromkeys(team.warnings())
        self._sampler, self._link, self._randomizations = sampler, link, randomizations
        self._extras, self._cost = Extras(sampler.model), cache(sampler.model.cost)
        self.scheduler = Scheduler(team, lambda level: self._extras.ranks_per_sample(level) > 1, self._cost)
        self._began, self._served, self._serving = link.now(), 0.0, False
        self._busy = self._useful = self._away = self._work = 0.0
        self._tasks = 0

    @property
    def load(self) -> Load:
        seconds = self._link.now() - self._began
        return Load(seconds, self._busy, self._useful, max(seconds - self._away, 0), self._tasks, self._work)

    def run(
        self, blocks: Sequence[Block], ahead: Sequence[Block] = (), pulse: Callable[[], None] = lambda: None
    ) -> Iterator[tuple[Block, Sums]]:
        """Each level's blocks come in order. `pulse` is called often, at safe moments, and may raise Stop."""
        ahead = [block for block in ahead[:MOST_AHEAD] if block not in blocks and self.scheduler.team.ranks > 1]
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
        if tree is None or (tree.layout.batch != batch and not tree.whole):  # another engine cuts blocks differently
            tree = self.trees[block] = Tree(Layout(block, self._randomizations, batch))
        elif tree.layout.block is not block:  # read from a file, without its tilt and knots
            tree.layout = Layout(block, self._randomizations, tree.layout.batch)
        return tree

    def _release(self, tree: Tree, sums: Sums) -> Block:
        block = tree.layout.block
        del self.trees[block]
        self.scheduler.forget(block)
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
            if rank != MASTER:
                self._link.send(rank, job.task)
        return given

    def _idle(self) -> None:
        if not self._dispatch():
            began = self._link.now()
            self._link.wait(0.05)
            self._away += self._link.now() - began

    def _take(self, reply: Reply) -> None:
        if reply.signalled:
            raise Stop(f"a signal to rank {reply.rank}")
        self.warnings |= dict.fromkeys(reply.warnings)
        if reply.error:
            raise reply.error
        job = self.scheduler.jobs[reply.rank][0]
        self.scheduler.finish(reply.rank, reply.sums)
        if reply.sums:
            self._busy += reply.sums.seconds * (self.scheduler.team.group_size if job.shared else 1)
            self._tasks += 1

    def _compute(self, pulse: Callable[[], None]) -> None:
        job, failures = self.scheduler.jobs[MASTER][0], []

        def serve() -> None:
            if not self._serving and self._link.now() > self._served + SERVE_EVERY:
                try:
                    self._serve(pulse)
                except Exception as error:  # another rank's failure must not pass for this sample's
                    failures.append(error)
                    raise Stop from None

        try:
            with SIGNALS.heartbeat(serve):
                sums = self._sampler.run(job.task, (lambda: None) if job.shared else serve)
        except Stop:
            if failures:
                raise failures[0] from None
            raise
        self._away += sums.seconds
        self._take(Reply(MASTER, sums, tuple(self._extras.warnings())))


def _line(tree: Tree) -> tuple[int, int]:
    return tree.layout.block.level, tree.layout.block.stream
