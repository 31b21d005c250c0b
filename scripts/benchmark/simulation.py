"""The real estimator, pool and scheduler on simulated ranks.

Workers are clocks: a task takes its samples' time, and its sums are drawn with the variance that they would have.
The master is real: its clock advances by the CPU time that it uses, pickling included, and by a measured cost of MPI
for each message. Checkpoints are written each simulated minute.
"""

import heapq
import itertools
import pickle
import time

import numpy as np

from mlqmc_hpc.driver import Controls
from mlqmc_hpc.driver.run import Run, Start
from mlqmc_hpc.estimator.moments import FOURTH, MEAN, SECOND, WEIGHT
from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.estimator.sums import Sums
from mlqmc_hpc.parallel.link import Reply
from mlqmc_hpc.parallel.sampler import Sampler
from mlqmc_hpc.parallel.team import Team
from mlqmc_hpc.points import make_points


class SimulatedLink:
    def __init__(self, model, ranks, message_seconds, slowness, jitter):
        self._model, self._message, self._slowness, self._jitter = model, message_seconds, slowness, jitter
        self._free, self._replies, self._order = [0.0] * ranks, [], itertools.count()
        self._random, self._offset = np.random.default_rng(0), -time.process_time()
        self._draws = {}

    def now(self):
        return time.process_time() + self._offset

    def send(self, rank, task):
        pickle.dumps(task)
        self._offset += self._message
        now = self.now()
        seconds = task.partition.samples(task.node) * self._model.seconds[task.partition.block.level]
        seconds *= self._slowness.get(rank, 1) * (1 + self._jitter * self._random.exponential())
        self._free[rank] = max(self._free[rank], now + _nap(now - self._free[rank])) + seconds + 4 * self._message
        reply = pickle.dumps(Reply(rank, self._sums(task, seconds)))
        heapq.heappush(self._replies, (self._free[rank], next(self._order), reply))
        self._offset -= self.now() - now  # that was the worker's time

    def receive(self):
        if not self._replies or self._replies[0][0] > self.now():
            return None
        self._offset += self._message
        return pickle.loads(heapq.heappop(self._replies)[2])

    def wait(self, seconds):
        gap = min(self._replies[0][0] - self.now(), seconds) if self._replies else seconds
        self._offset += gap + _nap(gap) if gap > 0 else 0

    def _sums(self, task, seconds):
        """Every task of a block carries the block's own error, so the run does not depend on how blocks are cut."""
        block, model, (randomizations, indices) = task.partition.block, self._model, task.partition.region(task.node)
        variance = model.variances[block.level]
        if block not in self._draws:
            normals = np.random.default_rng([block.level, block.start]).standard_normal(task.partition.randomizations)
            total = block.stop ** (2 - model.rate) - block.start ** (2 - model.rate)
            self._draws[block] = normals * np.sqrt(variance * total) / block.points
        moments = np.zeros((5, len(randomizations), 4, 1))
        moments[WEIGHT], moments[SECOND] = len(indices), variance * len(indices)
        moments[FOURTH] = 3 * variance**2 * len(indices)
        moments[MEAN] = (
            model.means[block.level] + self._draws[block][randomizations.start : randomizations.stop, None, None]
        )
        return Sums(moments, seconds)


def _nap(waited):
    """The mean delay of a rank that has been polling for so long."""
    return min(max(waited / 10, 1e-4), 0.05) / 2


def simulate(model, ranks, message_seconds, slowness=None, jitter=0.0, file=None, **options):
    """The Result of a run on more than 16 ranks. Its `load` is in simulated time."""
    # The drawn sums describe the corrections only, so the quantity's own spread must not steer the run.
    settings = Settings(model.quantities, tilt=False, std_rel_eps=1e3, **options)
    sampler = Sampler(model, make_points(settings.points, 0))
    sampler.warm_up()
    link = SimulatedLink(model, ranks, message_seconds, slowness or {}, jitter)
    return Run(Start(settings, {}, file=file), Controls(), sampler, link, Team(ranks)).complete()


def efficiency(result):
    """The time that one rank would need for the samples taken, over all the ranks' time."""
    return result.load.work / (result.ranks * result.load.seconds)
