"""How a caller steers and follows a run."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.result import Result


@dataclass(frozen=True)
class Progress:
    result: Result
    seconds_left: float | None
    alerts: list[str]  # to be shown at once


class Observer:
    """Follows a run from the master. This one does nothing."""

    def progress(self, look: Callable[[], Progress]) -> None:
        """Called very often; `look` takes about a millisecond."""

    def finished(self, result: Result, failure: SampleError | None) -> None:
        """Called once the file is saved, before the workers are dismissed."""


@dataclass(frozen=True)
class Controls:
    """What may change between launches without touching the samples."""

    output: str | Path | None = None
    force: bool = False
    time_limit: float | None = None
    checkpoint_seconds: float = 60.0
    memory_limit: float | None = None
    case: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    observer: Observer = field(default_factory=Observer)
    began: float = field(default_factory=time.monotonic)
