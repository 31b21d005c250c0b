"""The worker's side: do tasks in the order sent until the master says that the run is over."""

import socket
import sys
import traceback
from collections import deque
from dataclasses import dataclass
from typing import Any

from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.model import Extras
from mlqmc_hpc.parallel.files_read import FILES_READ
from mlqmc_hpc.parallel.link import MpiLink, Reply, wait_until
from mlqmc_hpc.parallel.sampler import Sampler
from mlqmc_hpc.parallel.samples import FailedSample
from mlqmc_hpc.parallel.signals import SIGNALS, Stop
from mlqmc_hpc.parallel.tasks import Task
from mlqmc_hpc.parallel.team import MASTER
from mlqmc_hpc.parallel.world import abort, this_rank

PATIENCE = 10.0  # seconds for the master to answer a failure


@dataclass(frozen=True)
class RunOver:
    """The master's last message, with what every rank returns or raises."""

    outcome: Any


@dataclass(frozen=True)
class Leaving:
    """A worker's last message."""

    rank: int


class Worker:
    def __init__(self, sampler: Sampler, comm: Any) -> None:
        self._sampler, self._comm, self._link = sampler, comm, MpiLink(comm)
        self._extras = Extras(sampler.model)
        self._tasks: deque[Task] = deque()
        self._over: RunOver | None = None
        self._reported: set[str] = set()
        self._signalled = self._listening = False

    def serve(self) -> Any:
        while not self._over or self._tasks:
            wait_until(lambda: self._listen() or bool(self._tasks))
            if self._tasks:
                self._do(self._tasks.popleft())
        self._link.send(MASTER, Leaving(self._comm.rank))
        self._link.flush()
        return self._over.outcome

    def _listen(self) -> bool:
        """Take in messages, and pass on a signal that only this rank got. True once the run is over."""
        if not self._listening:  # the heartbeat can land in here
            self._listening = True
            while (message := self._link.receive()) is not None:
                if isinstance(message, RunOver):
                    self._over = message
                else:
                    self._tasks.append(message)
            if SIGNALS.received and not self._signalled:
                self._signalled = True
                self._link.send(MASTER, Reply(self._comm.rank, signal=SIGNALS.received))
            self._listening = False
        return self._over is not None

    def _give_up_if_over(self) -> None:
        if self._listen():
            raise Stop

    def _do(self, task: Task) -> None:
        shared = self._extras.ranks_per_sample(task.partition.block.level) > 1
        try:
            if shared:  # never given up, since the rest of the group would wait for ever
                sums = self._sampler.run(task)
            else:
                with SIGNALS.heartbeat(self._give_up_if_over):
                    sums = self._sampler.run(task, self._give_up_if_over)
            news = tuple(text for text in self._sampler.warnings() if text not in self._reported)
        except Stop:
            return
        except Exception as error:
            self._fail(error, shared)
            return
        remarks = tuple((kind, text) for kind, text in self._sampler.remarks.items() if text not in self._reported)
        self._reported.update(news, (text for _, text in remarks))
        self._reply(sums=None if shared and self._sampler.group.rank else sums, warnings=news, remarks=remarks)

    def _reply(self, **parts: Any) -> None:
        if files := tuple(FILES_READ.take_new()):
            parts |= {"files": files, "host": socket.gethostname()}
        self._link.send(MASTER, Reply(self._comm.rank, **parts))

    def _fail(self, error: Exception, shared: bool) -> None:
        if type(error) not in (InputError, SampleError, FailedSample):  # anything else may not survive pickling
            error = SampleError(f"{this_rank(self._comm)} failed.\n{''.join(traceback.format_exception(error))}")
        self._reply(error=error)
        if shared and not wait_until(self._listen, PATIENCE):  # the master is in this group, and waits for this rank
            print(f"mlqmc: {error}", file=sys.stderr, flush=True)
            abort(self._comm, 1)
