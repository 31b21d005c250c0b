"""Requests to stop, and a heartbeat that reaches into a long sample. Only the command installs lasting handlers."""

import contextlib
import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import Any

HEARTBEAT = 0.5
STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


class Stop(BaseException):
    """Unwinds whatever is running. It is not an Exception, so that a model's own `except` lets it pass."""


class Signals:
    def __init__(self) -> None:
        self.received: str | None = None
        self.installed = False
        self._has_alarm = False
        self._beat: Callable[[], None] | None = None

    def install(self) -> None:
        for number in STOP_SIGNALS:
            signal.signal(number, self._note)
        self._take_alarm()
        self.installed = True

    @contextlib.contextmanager
    def alarm_borrowed(self) -> Iterator[None]:
        """Allow heartbeats inside a caller's own program, unless that has a use for SIGALRM."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        in_use = signal.getsignal(signal.SIGALRM) != signal.SIG_DFL or signal.getitimer(signal.ITIMER_REAL)[0]
        if in_use or not in_main_thread:
            yield
            return
        self._take_alarm()
        try:
            yield
        finally:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            self._has_alarm = False

    @contextlib.contextmanager
    def heartbeat(self, beat: Callable[[], None]) -> Iterator[None]:
        """Call `beat` twice a second from inside the block, whenever Python or a sleep has control there."""
        if not self._has_alarm or self._beat or threading.current_thread() is not threading.main_thread():
            yield
            return
        self._beat = beat
        signal.setitimer(signal.ITIMER_REAL, HEARTBEAT, HEARTBEAT)
        try:
            yield
        finally:
            self._beat = None
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _take_alarm(self) -> None:
        signal.signal(signal.SIGALRM, self._alarm)
        signal.siginterrupt(signal.SIGALRM, False)
        self._has_alarm = True

    def _note(self, number: int, frame: Any) -> None:
        self.received = self.received or signal.Signals(number).name
        if self._beat:  # a launcher may allow only a second before it kills
            signal.setitimer(signal.ITIMER_REAL, 0.003, HEARTBEAT)

    def _alarm(self, number: int, frame: Any) -> None:
        # A beat that landed in an import would find that module half made.
        importing = any("importlib._bootstrap" in at.f_code.co_filename for at, _ in traceback.walk_stack(frame))
        if self._beat and not importing:
            self._beat()


SIGNALS = Signals()
