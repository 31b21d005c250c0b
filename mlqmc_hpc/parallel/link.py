"""Messages between the master and the workers. Waiting sleeps, because a blocking receive spins a core."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from mlqmc_hpc.estimator.sums import Sums
    from mlqmc_hpc.parallel.files_read import Fingerprint


@dataclass(frozen=True)
class Reply:
    """A worker's word on its oldest task; or, with `signal`, that it was told to stop."""

    rank: int
    sums: "Sums | None" = None
    warnings: tuple[str, ...] = ()
    error: Exception | None = None
    signal: str | None = None
    remarks: tuple[tuple[str, str], ...] = ()  # warnings about failures, each with its kind
    files: "tuple[Fingerprint, ...]" = ()  # inputs that the task read for the first time
    host: str = ""


class Link(Protocol):
    def now(self) -> float: ...

    def send(self, rank: int, message: Any) -> None: ...

    def receive(self) -> Any:
        """The next message, or None at once."""

    def wait(self, seconds: float) -> None:
        """Return when a message has come, or after so long."""


def wait_until(ready: Callable[[], bool], seconds: float = float("inf")) -> bool:
    """Poll with naps of a tenth of the time waited so far. False if the time ran out."""
    began = time.monotonic()
    while not ready():
        if (waited := time.monotonic() - began) > seconds:
            return False
        time.sleep(min(max(waited / 10, 5e-5), 0.05))
    return True


class MpiLink:
    """With no communicator there is one rank, and no message ever comes."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self._sending: list[Any] = []

    def now(self) -> float:
        return time.monotonic()

    def send(self, rank: int, message: Any) -> None:
        request = self._comm.isend(message, rank)
        if not request.Test():
            self._sending = [*(earlier for earlier in self._sending if not earlier.Test()), request]

    def receive(self) -> Any:
        return self._comm.recv() if self._has_message() else None

    def wait(self, seconds: float) -> None:
        wait_until(self._has_message, seconds)

    def flush(self) -> None:
        wait_until(lambda: all(request.Test() for request in self._sending))
        self._sending = []

    def _has_message(self) -> bool:
        # Twice, as a probe can take a message off the wire and only show it to the next one.
        return self._comm is not None and (self._comm.Iprobe() or self._comm.Iprobe())
