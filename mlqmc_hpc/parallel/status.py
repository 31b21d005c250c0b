"""What a rank is doing, in memory that it shares with its watchdog.

The rank only writes here, which is quick. With no watchdog, nothing reads it.
"""

import contextlib
import ctypes
import math
import mmap
import os
import pickle
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from enum import IntEnum
from pathlib import Path
from typing import IO

from mlqmc_hpc.parallel.processes import resident_bytes
from mlqmc_hpc.parallel.samples import Samples

# Called in the watchdog to save the run and show its result, with what stopped it (None for a failure) and a sentence
# that says more. Returns the exit code.
Rescue = Callable[[str | None, str], int]
SET_UP_ALLOWANCE = 300e6  # bytes that a set-up may always add, for the libraries and the compiler that it loads


class Phase(IntEnum):
    STARTING = 0  # nothing could be lost yet
    OUR_CODE = 1  # which answers a request to stop by itself
    SETTING_UP = 2  # in the model, but not in a sample
    EVALUATING = 3
    FINISHED = 4  # the exit code is known


class Shared(ctypes.Structure):
    """Times are on the monotonic clock, which the two processes share."""

    _fields_ = (
        ("phase", ctypes.c_int),
        ("since", ctypes.c_double),
        ("level", ctypes.c_int64),
        ("first_randomization", ctypes.c_int64),
        ("randomizations", ctypes.c_int64),
        ("first_index", ctypes.c_int64),
        ("indices", ctypes.c_int64),
        ("stream", ctypes.c_char * 16),
        ("deadline", ctypes.c_double),
        ("slow_after", ctypes.c_double),  # seconds in one call, after which the user is told
        ("fail_after", ctypes.c_double),
        ("memory_limit", ctypes.c_double),  # bytes, during set-up
        ("exit_code", ctypes.c_int),
        ("aborted", ctypes.c_bool),  # the rank has left without MPI_Finalize
        ("rescue", ctypes.c_int),  # which of the two files holds one, or −1
        ("repeat_command", ctypes.c_char * 8192),
        ("failure_note", ctypes.c_char * 8192),  # a file in which a worker's watchdog tells rank 0 of a crash
    )


class Status:
    def __init__(self) -> None:
        self.shared = Shared()
        self.repeat_command = ""
        self._files: list[IO[bytes]] = []

    @property
    def watched(self) -> bool:
        return bool(self._files)

    def share(self) -> None:
        """Before the fork."""
        self._files = [_scratch_file(), _scratch_file()]
        self.shared = shared = Shared.from_buffer(mmap.mmap(-1, ctypes.sizeof(Shared)))
        shared.deadline = shared.slow_after = shared.fail_after = shared.memory_limit = math.inf
        shared.rescue = -1

    def name_repeat_command(self, command: str) -> None:
        self.repeat_command = command
        with contextlib.suppress(ValueError):  # too long
            self.shared.repeat_command = os.fsencode(command)

    def name_failure_note(self, path: Path) -> None:
        with contextlib.suppress(ValueError):
            self.shared.failure_note = os.fsencode(path)

    @contextlib.contextmanager
    def ending_by(self, deadline: float) -> Iterator[None]:
        before, self.shared.deadline = self.shared.deadline, deadline
        try:
            yield
        finally:
            self.shared.deadline = before

    @contextlib.contextmanager
    def setting_up(self, memory_limit: float | None) -> Iterator[None]:
        if memory_limit and self.watched:
            self.shared.memory_limit = max(memory_limit, resident_bytes(os.getpid()) + SET_UP_ALLOWANCE)
            os.kill(os.getppid(), signal.SIGCHLD)  # wakes the watchdog, which then looks more often
        try:
            with self.during(Phase.SETTING_UP if self.shared.rescue >= 0 else Phase.STARTING):
                yield
        finally:
            self.shared.memory_limit = math.inf

    def finish(self, exit_code: int) -> None:
        self.shared.exit_code = exit_code
        self.enter(Phase.FINISHED)

    def enter(self, phase: Phase) -> None:
        self.shared.since, self.shared.phase = time.monotonic(), phase

    @contextlib.contextmanager
    def during(self, phase: Phase) -> Iterator[None]:
        shared, before = self.shared, self.shared.phase
        shared.since, shared.phase = time.monotonic(), phase
        try:
            yield
        finally:
            shared.phase = before

    def begin_call(self, samples: Samples) -> None:
        """This and `end_call` come with every call of the model, for which a context manager would be too slow."""
        shared, randomizations, indices = self.shared, samples.randomizations, samples.indices
        shared.level, shared.stream = samples.level, samples.stream.encode()
        shared.first_randomization, shared.randomizations = randomizations.start, len(randomizations)
        shared.first_index, shared.indices = indices.start, len(indices)
        shared.since, shared.phase = time.monotonic(), Phase.EVALUATING

    def end_call(self) -> None:
        self.shared.phase = Phase.SETTING_UP

    def samples(self) -> Samples:
        shared = self.shared
        randomizations = range(shared.first_randomization, shared.first_randomization + shared.randomizations)
        indices = range(shared.first_index, shared.first_index + shared.indices)
        return Samples(shared.level, shared.stream.decode(), randomizations, indices)

    def leave_rescue(self, rescue: Rescue | None) -> None:
        """The two files are written in turn, so that the rank can die at any moment and leave a whole one."""
        if rescue is None or not self._files:
            self.shared.rescue = -1
            return
        free = int(self.shared.rescue == 0)
        try:
            self._files[free].seek(0)
            pickle.dump(rescue, self._files[free], pickle.HIGHEST_PROTOCOL)
            self._files[free].flush()
        except OSError:
            free = -1
        self.shared.rescue = free

    def rescue(self) -> Rescue | None:
        if self.shared.rescue < 0:
            return None
        descriptor = self._files[self.shared.rescue].fileno()  # its position is the rank's too, and must not move
        return pickle.loads(os.pread(descriptor, os.fstat(descriptor).st_size, 0))


def _scratch_file() -> IO[bytes]:
    return open(os.memfd_create("mlqmc"), "r+b") if hasattr(os, "memfd_create") else tempfile.TemporaryFile()


STATUS = Status()
