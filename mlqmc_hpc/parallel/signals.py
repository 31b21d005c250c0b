"""Requests to stop, and a heartbeat that reaches into a long sample. Only the command installs handlers."""

import contextlib
import signal
import traceback
from collections.abc import Callable, Iterator
from typing import Any

HEARTBEAT = 0.5


class Stop(BaseException):
    """Unwinds whatever is running. It is not an Exception, so that a model's own `except` lets it pass."""


class Signals:
    def __init__(self) -> None:
        self.received: str | None = None
        self.installed = False
        self._beat: Callable[[], None] | None = None

    def install(self) -> None:
        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._note)
        signal.signal(signal.SIGALRM, self._alarm)
        signal.siginterrupt(signal.SIGALRM, False)
        self.installed = True

    @contextlib.contextmanager
    def heartbeat(self, beat: Callable[[], None]) -> Iterator[None]:
        """Call `beat` twice a second from inside the block, whenever Python or a sleep has control there."""
        if not self.installed:
            yield
            return
        self._beat = beat
        signal.setitimer(signal.ITIMER_REAL, HEARTBEAT, HEARTBEAT)
        try:
            yield
        finally:
            self._beat = None
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _note(self, number: int, frame: Any) -> None:
        self.received = signal.Signals(number).name

    def _alarm(self, number: int, frame: Any) -> None:
        # A beat that landed in an import would find that module half made.
        importing = any("importlib._bootstrap" in at.f_code.co_filename for at, _ in traceback.walk_stack(frame))
        if self._beat and not importing:
            self._beat()


SIGNALS = Signals()
