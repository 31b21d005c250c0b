"""Calling the model in a child process, which can be killed when a sample takes too long and can crash on its own."""

import contextlib
import math
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn

from numba.core import event

from mlqmc_hpc._support.failures import ModelError
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.model import Extras, Model
from mlqmc_hpc.parallel import processes
from mlqmc_hpc.parallel.attempt import Attempt, Request, attempt, lost
from mlqmc_hpc.parallel.files_read import FILES_READ
from mlqmc_hpc.parallel.signals import STOP_SIGNALS

POLL_SECONDS = 0.01


@dataclass(frozen=True)
class _Answer:
    outcome: Attempt | InputError | ModelError
    warnings: list[str]
    opened: list[str]


@dataclass(frozen=True)
class _Clock:
    """The child starts or ends work that is not the sample's, and that the time limit does not count."""

    running: bool


class IsolatedModel:
    """The child is a fork of the rank. It serves call after call, and is replaced when it is lost."""

    def __init__(self, model: Model, time_limit: float | None) -> None:
        self._model, self._time_limit = model, time_limit or math.inf
        self._child: tuple[int, Connection] | None = None
        self._seconds_per_row: dict[int, float] = {}
        self.warnings: list[str] = []

    def attempt(self, request: Request, while_waiting: Callable[[], None]) -> Attempt:
        rows = len(request.normals)
        # The limit is for one sample, so a call of many also gets time for the others at their usual speed.
        allowed = self._time_limit + 3 * (rows - 1) * self._seconds_per_row.get(request.level, 0)
        try:
            answer, seconds = self._exchange(request, allowed, while_waiting)
        except (EOFError, ConnectionError):
            return lost(self._model, request, f"the model's process {processes.how_it_ended(self._kill())}")
        except BaseException:
            self._kill()
            raise
        if answer is None:
            self._kill()
            return lost(self._model, request, self._too_slow(), timed_out=True)
        self.warnings = answer.warnings
        FILES_READ.note(answer.opened)
        if isinstance(answer.outcome, Exception):
            raise answer.outcome
        if answer.outcome.returned:
            self._seconds_per_row[request.level] = seconds / rows
        return answer.outcome

    def close(self) -> None:
        self._kill()

    def _exchange(self, request: Request, allowed: float, wait: Callable[[], None]) -> tuple[_Answer | None, float]:
        """The answer, or None if the time ran out, and the seconds that count."""
        pid, pipe = self._child = self._child or self._fork()
        pipe.send(request)
        used, running, then = 0.0, False, time.monotonic()
        while True:
            message = pipe.recv() if pipe.poll(POLL_SECONDS) else None
            now = time.monotonic()
            used, then = used + running * min(now - then, 1.0), now  # a longer gap means that the job was suspended
            if isinstance(message, _Answer):
                return message, used
            if isinstance(message, _Clock):
                running = message.running
            elif _has_ended(pid):  # the pipe stays open if the model has forked
                raise EOFError
            elif used > allowed:
                return None, used
            else:
                wait()

    def _too_slow(self) -> str:
        cause = f"it took longer than sample_time_limit = {self._time_limit:g} s"
        if threading.active_count() > 1:
            cause += ". Samples run in a fork of this process, so start any threads or pools in evaluate, not before"
        return cause

    def _fork(self) -> tuple[int, Connection]:
        (ours, theirs), parent = Pipe(), os.getpid()
        processes.flush_output()
        try:
            pid = os.fork()
        except OSError as error:
            raise ModelError(f"no process could be started for the model: {error.strerror}") from None
        if pid == 0:
            ours.close()
            _serve(self._model, theirs, parent)
        theirs.close()
        return pid, ours

    def _kill(self) -> int:
        """End the child and the programs that it started. Returns its wait status."""
        if self._child is None:
            return 0
        (pid, pipe), self._child = self._child, None
        processes.send(signal.SIGKILL, [*processes.descendants(pid), pid])
        pipe.close()
        with contextlib.suppress(ChildProcessError):  # the caller's program reaps its children itself
            return os.waitpid(pid, 0)[1]
        return 0


def _has_ended(pid: int) -> bool:
    try:
        return hasattr(os, "waitid") and bool(os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT))
    except ChildProcessError:
        return True


def _serve(model: Model, pipe: Connection, parent: int) -> NoReturn:
    try:
        processes.end_with_parent(parent)
        processes.adopt_orphans()
        for number in STOP_SIGNALS:  # the rank decides what they mean
            signal.signal(number, lambda *_: None)
        with _compiling_is_not_counted(pipe):
            while True:
                pipe.send(_answer(model, pipe.recv(), pipe))
    except (EOFError, ConnectionError):
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)  # the exit handlers of Python and MPI belong to the rank


def _answer(model: Model, request: Request, pipe: Connection) -> _Answer:
    outcome: Any
    try:
        model.dimension(request.level)  # it may set the level up
        pipe.send(_Clock(running=True))
        outcome = attempt(model, request)
    except InputError as error:
        outcome = InputError(str(error))
    except ModelError as error:
        outcome = ModelError(str(error), error.row)
    processes.flush_output()
    return _Answer(outcome, Extras(model).warnings(), FILES_READ.take_opened())


@contextlib.contextmanager
def _compiling_is_not_counted(pipe: Connection) -> Iterator[None]:
    """A child that was killed for the time that numba took would start to compile again, and never finish."""

    class Listener(event.Listener):
        depth = 0

        def on_start(self, _: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                pipe.send(_Clock(running=False))

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                pipe.send(_Clock(running=True))

    with event.install_listener("numba:compiler_lock", Listener()):
        yield
