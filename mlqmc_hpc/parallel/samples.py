"""Naming samples, so that one that fails can be found again."""

import re
from dataclasses import dataclass
from typing import Any, Self

from mlqmc_hpc.errors import InputError, SampleError

PLAIN = "plain"
_SPAN = r"(\d{1,15})(?:-(\d{1,15}))?"


@dataclass(frozen=True)
class Samples:
    """The same points of consecutive randomizations. In a call of the model, each randomization's rows are together."""

    level: int
    stream: str
    randomizations: range
    indices: range

    def __len__(self) -> int:
        return len(self.randomizations) * len(self.indices)

    def __str__(self) -> str:
        randomizations, indices = (_span(span, " to ") for span in (self.randomizations, self.indices))
        stream = "" if self.stream == PLAIN else f" of the {self.stream} stream"
        return f"level {self.level}, randomization {randomizations}, sample {indices}{stream}"

    def row(self, row: int) -> "Samples":
        randomization, index = divmod(row, len(self.indices))
        return Samples(self.level, self.stream, self.randomizations[randomization:][:1], self.indices[index:][:1])

    @property
    def address(self) -> str:
        """As `mlqmc repeat` takes it."""
        stream = "" if self.stream == PLAIN else f":{self.stream}"
        return f"{self.level}:{_span(self.randomizations, '-')}:{_span(self.indices, '-')}{stream}"

    @classmethod
    def at(cls, address: str) -> Self:
        if match := re.fullmatch(rf"(\d\d?):{_SPAN}:{_SPAN}(?::([a-z_]+))?", address):
            spans = [range(int(match[first]), int(match[first + 1] or match[first]) + 1) for first in (2, 4)]
            if all(spans):
                return cls(int(match[1]), match[6] or PLAIN, *spans)
        raise InputError(f"{address!r} names no sample; write LEVEL:RANDOMIZATION:SAMPLE, such as 2:0:17 or 2:0:16-31")

    def how_to_repeat(self, command: str) -> str:
        """`command` is the command line of `mlqmc repeat` up to the sample, or empty in a caller's own program."""
        if not command:
            return ""
        return f"\nTo repeat {'it alone' if len(self) == 1 else 'them one by one'}: {command} --sample {self.address}"

    def slow(self, seconds: float, rank: int, command: str) -> str:
        """The line of progress that tells of a call which takes far longer than expected."""
        return (
            f"still waiting: {self} has run for {seconds:.0f} s on rank {rank}. If the model can hang, set "
            f"estimator.sample_time_limit.{self.how_to_repeat(command)}"
        )


class FailedSample(SampleError):
    """A sample failed on every try. `model.evaluate(error.level, error.normals)` repeats it."""

    def __init__(self, message: str, level: int | None = None, normals: Any = None) -> None:
        super().__init__(message)
        self.level, self.normals = level, normals


def _span(span: range, joint: str) -> str:
    return f"{span[0]}" if len(span) == 1 else f"{span[0]}{joint}{span[-1]}"
