"""A process that ends a rank which cannot end itself.

A model that is stuck in compiled code may hold Python's interpreter lock, so neither a signal handler nor a thread of
the rank can act. And a model may end the process with any code. So the command forks before it loads anything: the
child becomes the rank, and the parent, which the launcher and the shell wait for, becomes its watchdog.
"""

import contextlib
import math
import os
import select
import signal
import socket
import sys
import time
from pathlib import Path
from typing import Any, NoReturn

from mlqmc_hpc.parallel import processes
from mlqmc_hpc.parallel.launcher import Launch, abort_through_hydra
from mlqmc_hpc.parallel.signals import STOP_SIGNALS
from mlqmc_hpc.parallel.status import STATUS, Phase

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 3
# Seconds that rank 0 has to answer a request to stop.
PATIENCE = {Phase.STARTING: 5.0, Phase.OUR_CODE: 120.0, Phase.SETTING_UP: 3.0, Phase.EVALUATING: 3.0}
SIGTERM_PATIENCE = 0.25  # in the model, under a launcher: Open MPI sends SIGKILL a second after SIGTERM
START_PATIENCE = 20.0  # more after a time limit, which may be shorter than a cold start
WORKER_PATIENCE = 30.0  # more for a worker, since it is rank 0 that saves the run and ends the others
GET_READY_AFTER = 3.0  # in one call of the model
EXIT_PATIENCE = 30.0  # for a rank that has finished to leave


def fork_watchdog(launched: Launch | None) -> None:
    """Returns in the rank. The watchdog never returns, and exits with the rank's true code."""
    parent = os.getpid()
    processes.flush_output()
    # Held back until each process has its handlers.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    try:
        STATUS.share()
        processes.adopt_orphans()
        if pid := os.fork():
            watchdog = _Watchdog(pid, launched)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            watchdog.watch()
        processes.end_with_parent(parent)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


class _Watchdog:
    def __init__(self, pid: int, launched: Launch | None) -> None:
        self._pid, self._launched, self._shared = pid, launched, STATUS.shared
        self._rank = launched.rank if launched else 0
        self._signals: dict[str, float] = {}  # when each first came
        self._warned = (0.0, 0.0)  # the call that was last called slow, by its start, and its age then
        self._ready = not launched
        self._wakeups, sender = os.pipe()
        os.set_blocking(sender, False)
        signal.set_wakeup_fd(sender, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        for number in STOP_SIGNALS:
            signal.signal(number, self._pass_on)

    def watch(self) -> NoReturn:
        code = FAILED
        try:
            while (verdict := self._look()) is None:
                hurry = self._signals or self._shared.memory_limit < math.inf
                if select.select([self._wakeups], [], [], 0.02 if hurry else 0.5)[0]:
                    os.read(self._wakeups, 512)
            code = verdict
        except BaseException:
            sys.excepthook(*sys.exc_info())
        finally:
            processes.flush_output()
            processes.send(signal.SIGKILL, [self._pid] if self._pid else [])
            processes.end_own_descendants()
            abrupt = self._shared.aborted or self._shared.phase != Phase.FINISHED
            if abrupt and self._launched and self._launched.ranks > 1:
                abort_through_hydra(code)
            os._exit(code)

    def _pass_on(self, number: int, frame: Any) -> None:
        self._signals.setdefault(signal.Signals(number).name, time.monotonic())
        processes.send(number, [self._pid] if self._pid else [])

    def _look(self) -> int | None:
        """The exit code, once the rank has ended or has to be ended."""
        shared, wait_status = self._shared, self._reap()
        phase, age = Phase(shared.phase), time.monotonic() - shared.since
        if phase == Phase.FINISHED:
            return shared.exit_code if wait_status is not None or age > EXIT_PATIENCE else None
        if wait_status is not None:
            return self._fail(f"the process {processes.how_it_ended(wait_status)}", phase)
        if cause := self._unanswered_stop(phase):
            return self._interrupt(cause, phase)
        if phase == Phase.EVALUATING and age > shared.fail_after:
            return self._fail(f"it took longer than sample_time_limit = {shared.fail_after:g} s", phase)
        if phase == Phase.EVALUATING and age > GET_READY_AFTER and not self._ready:
            self._ready = True
            with contextlib.suppress(Exception):  # the rank may be writing
                STATUS.rescue()  # loads the libraries now, as there may be only a second in which to save
        if phase == Phase.EVALUATING and age > shared.slow_after > 0:
            self._warn_of_slow_call(age)
        if shared.memory_limit < math.inf and (used := processes.resident_bytes(self._pid)) > shared.memory_limit:
            return self._out_of_memory(used)
        return None

    def _reap(self) -> int | None:
        """The rank's wait status if it has ended. Orphans of the model's programs end up here too."""
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == self._pid:
                self._pid = 0
                return ended[1]
        return None

    def _unanswered_stop(self, phase: Phase) -> str | None:
        patience = PATIENCE[phase] + WORKER_PATIENCE * bool(self._rank)
        deadline = self._shared.deadline + START_PATIENCE * (phase == Phase.STARTING)
        in_model = phase in (Phase.SETTING_UP, Phase.EVALUATING)
        for cause, since in (self._signals | {"the time limit": deadline}).items():
            urgent = cause == "SIGTERM" and in_model and self._launched and not self._rank
            if time.monotonic() - max(since, self._shared.since) > (SIGTERM_PATIENCE if urgent else patience):
                return cause
        return None

    def _interrupt(self, cause: str, phase: Phase) -> int:
        detail = "The set-up had not finished." if phase != Phase.OUR_CODE else "The run did not answer."
        if phase == Phase.EVALUATING:
            samples, seconds = STATUS.samples(), time.monotonic() - self._shared.since
            detail = f"The model had been in {samples} for {seconds:.0f} s and did not answer, so it was ended."
            detail += samples.how_to_repeat(self._command())
        if (code := self._rescue(cause, detail)) is not None:
            return code
        _say(f"mlqmc: {self._who()}Stopped by {cause}. A run file keeps its last checkpoint. {detail}")
        return INTERRUPTED

    def _fail(self, cause: str, phase: Phase) -> int:
        if phase == Phase.EVALUATING:
            samples = STATUS.samples()
            message = f"{self._who()}{samples} failed: {cause}.{samples.how_to_repeat(self._command())}"
            if not self._pid:
                message += "\nWith estimator.sample_time_limit set, the run survives this and tries the sample again."
        else:
            message = f"{self._who()}{cause} {'during the run' if phase == Phase.OUR_CODE else 'during the set-up'}."
        _say(f"mlqmc: {message}")  # first, since a launcher that has seen the rank die may not wait for more
        if self._rescue(None, message) is None and self._shared.failure_note:
            with contextlib.suppress(OSError):
                Path(os.fsdecode(self._shared.failure_note)).write_text(message, errors="backslashreplace")
        return FAILED

    def _out_of_memory(self, used: int) -> int:
        message = (
            f"{self._who()}the set-up was ended at {used / 1e9:.3g} GB, which is more than estimator.memory_limit. "
            "Raise the limit, or make the problem smaller: fewer measurements, fewer cells or a lower max_level."
        )
        processes.send(signal.SIGSTOP, [self._pid])
        _say(f"mlqmc: {message}")
        return BAD_INPUT if self._rescue(None, message) is None else FAILED

    def _rescue(self, stopped_by: str | None, detail: str) -> int | None:
        """The rank is only halted meanwhile, because the launcher may end everything once it is dead."""
        processes.send(signal.SIGSTOP, [self._pid] if self._pid else [])
        rescue = STATUS.rescue()
        return rescue(stopped_by, detail) if rescue else None

    def _warn_of_slow_call(self, age: float) -> None:
        if self._warned[0] != self._shared.since or age > 2 * self._warned[1]:
            self._warned = self._shared.since, age
            _say(STATUS.samples().slow(age, self._rank, self._command()))

    def _command(self) -> str:
        return os.fsdecode(self._shared.repeat_command)

    def _who(self) -> str:
        several = self._launched and self._launched.ranks > 1
        return f"rank {self._rank} (host {socket.gethostname()}): " if several else ""


def _say(text: str) -> None:
    with contextlib.suppress(OSError):
        print(text, file=sys.stderr, flush=True)
