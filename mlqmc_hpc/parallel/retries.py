"""Further tries of the samples that failed in a call."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from mlqmc_hpc.parallel.attempt import Attempt, Request
from mlqmc_hpc.parallel.samples import FailedSample, Samples
from mlqmc_hpc.parallel.signals import SIGNALS, Stop
from mlqmc_hpc.parallel.status import STATUS

DEFAULT_RETRIES = 2
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 30.0  # seconds before the third try, and before any


@dataclass(frozen=True)
class FailurePolicy:
    retries: int = DEFAULT_RETRIES
    time_limit: float | None = None  # seconds for one try of one sample
    omit: bool = False
    isolates: bool = False  # the model is called in a child process


@dataclass(frozen=True)
class Recovery:
    """Takes the rows of a failed call one by one, so that each has its own tries and its own time limit.

    `remarks` gets a warning for the first sample that passed on a further try, and for the first that was omitted.
    """

    policy: FailurePolicy
    samples: Samples
    request: Request
    run: Callable[[Samples, Request], Attempt]
    between_calls: Callable[[], None]
    remarks: dict[str, str]

    def mend(self, first: Attempt, first_seconds: float, batch_matters: bool) -> Attempt:
        """The call's values. They hold NaN only if failed samples are to be omitted; otherwise this raises."""
        self._stop_if_signalled()
        if "comm" in self.request.options:  # the ranks of a group cannot agree on another try
            if self.policy.omit and first.returned:
                return first
            raise self._failure(first.blamed[0] if first.blamed else None, first, 1)
        began, omitted = time.monotonic(), False
        for row in dict.fromkeys([*first.blamed, *first.unanswered]):
            last = self._try_alone(row, first)
            omitted |= last.cause is not None
            first.values[..., row] = last.values[..., 0]
            if first.maps is not None and last.maps is not None:
                first.maps[row] = last.maps[0]
        if omitted:
            return first
        # Many samples that each keep to the limit can exceed it together, and that is no failure.
        if not (first.timed_out and not first.blamed and time.monotonic() - began > first_seconds / 2):
            self._note_recovery(first)
        if batch_matters and len(self.samples) > 1 and not first.timed_out:
            # The last bits of a row depend on its batch, and a passing fault should leave no trace in them.
            again = self.run(self.samples, replace(self.request, normals=self.request.normals.copy()))
            return first if again.cause else again
        return first

    def _try_alone(self, row: int, first: Attempt) -> Attempt:
        """The row's last attempt."""
        blamed = row in first.blamed
        tries = 1 if blamed or not first.blamed else 0  # a call that failed as a whole was a try for each row
        last = None
        # With no try left, one more is still needed to find the row, or the side, that failed.
        while tries <= self.policy.retries or (last is None and (not blamed or self.policy.omit)):
            self._pause_after(tries)
            tries += 1
            both_sides = self.policy.omit and tries > self.policy.retries
            request = replace(self.request, normals=self.request.normals[row : row + 1].copy(), both_sides=both_sides)
            last = self.run(self.samples.row(row), request)
            if last.cause is None:
                return last
            self._stop_if_signalled()
        failure = self._failure(row, last or first, tries)
        if last is None or not self.policy.omit:
            raise failure
        self.remarks.setdefault("omitted", f"Samples that fail are omitted. For example, {failure}")
        return last

    def _note_recovery(self, first: Attempt) -> None:
        row = first.blamed[0] if first.blamed else None
        if self.policy.retries == 0 and not self.policy.omit:
            raise self._failure(row, first, 1)
        samples = self.samples if row is None else self.samples.row(row)
        cause = str(first.cause).splitlines()[-1]
        self.remarks.setdefault("retried", f"Samples failed and passed on a further try, such as {samples}: {cause}")

    def _pause_after(self, tries: int) -> None:
        """A busy licence server needs time. Where failures are expected, waiting for each would be too slow."""
        self.between_calls()
        if tries >= 2 and not self.policy.omit:
            end = time.monotonic() + min(FIRST_PAUSE * 2 ** min(tries - 2, 10), LONGEST_PAUSE)
            while time.monotonic() < end:
                time.sleep(0.05)
                self.between_calls()

    def _failure(self, row: int | None, last: Attempt, tries: int) -> FailedSample:
        samples = self.samples if row is None else self.samples.row(row)
        normals = self.request.normals if row is None else self.request.normals[row : row + 1].copy()
        count = f"\nIt was tried {tries} times." if tries > 1 else ""
        message = f"{samples} failed: {last.cause}{count}{samples.how_to_repeat(STATUS.repeat_command)}"
        return FailedSample(message, samples.level, normals)

    @staticmethod
    def _stop_if_signalled() -> None:
        """A launcher's signal also ends the programs that the model has started, which is no fault of the sample."""
        if SIGNALS.received:
            raise Stop(SIGNALS.received)
