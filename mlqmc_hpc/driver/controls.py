"""How a caller steers and follows a run."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.parallel.limits import parse_duration
from mlqmc_hpc.parallel.retries import DEFAULT_RETRIES
from mlqmc_hpc.result import Result

# The options of a case that are controls, and not settings of the estimator.
CONTROL_KEYS = ("checkpoint_seconds", "memory_limit", "retries", "sample_time_limit")

ShowResult = Callable[[Result, SampleError | None], None]


@dataclass(frozen=True)
class Progress:
    result: Result
    seconds_left: float | None
    alerts: list[str]  # to be shown at once
    waiting: str | None = None  # news of a sample that takes far too long


class Observer:
    """Follows a run from the master. This one does nothing."""

    def progress(self, look: Callable[[], Progress]) -> None:
        """Called very often; `look` takes about a millisecond."""

    def finished(self, result: Result, failure: SampleError | None) -> None:
        """Called once the file is saved, before the workers are dismissed."""

    def stand_in(self) -> ShowResult | None:
        """What the watchdog calls in place of `finished` if this process is lost. It must survive pickling."""
        return None


@dataclass(frozen=True)
class Controls:
    """What may change between launches without touching the samples. Times are seconds, or texts such as "10m"."""

    output: str | Path | None = None
    force: bool = False
    time_limit: Any = None
    checkpoint_seconds: float = 60.0
    memory_limit: float | None = None
    retries: int = DEFAULT_RETRIES
    sample_time_limit: Any = None
    accept_changes: bool = False
    case: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    observer: Observer = field(default_factory=Observer)
    began: float = field(default_factory=time.monotonic)
    outcome_file: str | None = None  # gets one line for a job script whenever the run is saved
    ends_process: bool = False  # nothing follows this run, so its ranks may be ended by force once it has converged

    def __post_init__(self) -> None:
        for name in ("time_limit", "sample_time_limit"):
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, parse_duration(value))
        for name in ("time_limit", "checkpoint_seconds", "memory_limit"):
            value = getattr(self, name)
            if (value is not None or name == "checkpoint_seconds") and not (
                isinstance(value, Real) and float(value) >= 0
            ):
                raise InputError(f"{name} must be a number that is not negative, not {value!r}")
        if (limit := self.sample_time_limit) is not None and not (isinstance(limit, Real) and float(limit) > 0):
            raise InputError(
                f'sample_time_limit must be a number of seconds above 0 or a time like "10m", not {limit!r}'
            )
        if not isinstance(self.retries, Integral) or isinstance(self.retries, bool) or self.retries < 0:
            raise InputError(f"retries must be a whole number that is not negative, not {self.retries!r}")
