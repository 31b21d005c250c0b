"""Progress on standard error: redrawn in place on a terminal, and plain lines in a log."""

import contextlib
import math
import os
import sys
import time
from typing import Any

from mlqmc_hpc.result import Quantity, Result
from mlqmc_hpc.text.forecast import FEW_QUANTITIES
from mlqmc_hpc.text.numbers import brief, duration, printable, rounded
from mlqmc_hpc.text.terminal import least_accurate, level_table

_LOOKING_SHARE, _LONGEST_REST = 0.02, 3.0


class Log:
    """Lines grow rarer as the run goes on, down to one a minute. It still looks more often, for alerts."""

    every = 1.0

    def __init__(self) -> None:
        self._look, self._line = time.monotonic() + self.every / 2, 0.0

    def due(self) -> bool:
        if (now := time.monotonic()) < self._look:
            return False
        self._look = now + self.every
        return True

    def rest(self, seconds: float) -> None:
        """After a look that took so long. Looking must not hold up the sampling."""
        self._look = max(self._look, time.monotonic() + min(seconds / _LOOKING_SHARE, _LONGEST_REST))

    def show(self, result: Result, seconds_left: float | None) -> None:
        if result.seconds >= self._line:
            self._line = result.seconds + min(result.seconds / 2, 60)
            samples = " ".join(f"{level.samples}" for level in result.levels) or "none yet"
            line = f"{_clock(result, seconds_left)}: {'; '.join(_standings(result))}; samples by level: {samples}"
            with contextlib.suppress(OSError):  # a log on a full disk must not end the run
                print(line, file=sys.stderr, flush=True)

    def close(self) -> None:
        """Make way for other output. A later `show` starts afresh."""


class Live(Log):
    every = 0.25

    def __init__(self, width: int | None) -> None:
        super().__init__()
        self._width = width
        self._live: Any = None

    def show(self, result: Result, seconds_left: float | None) -> None:
        from rich import console, live, progress_bar, text

        if self._live is None:
            terminal = console.Console(stderr=True, force_terminal=True, width=self._width)
            redirects = {"redirect_stdout": False, "redirect_stderr": False}
            self._live = live.Live(console=terminal, auto_refresh=False, transient=True, **redirects)  # type: ignore[arg-type]
            self._live.start()
            terminal.show_cursor()  # a killed run could not bring it back
        done = 0 if seconds_left is None else result.seconds / (result.seconds + seconds_left)
        lines = [
            *_standings(result),
            *(["", level_table(result)] if result.levels else []),
            "",
            _clock(result, seconds_left),
        ]
        parts = text.Text("\n".join(lines), no_wrap=True), progress_bar.ProgressBar(1, done, width=50), text.Text()
        self._live.update(console.Group(*parts), refresh=True)

    def close(self) -> None:
        if self._live is not None:
            self._live.stop()
            self._live = None


def progress_display() -> Log:
    """Ranks cannot see mpiexec's terminal, so a wrapper gives its width in MLQMC_TERMINAL_COLUMNS."""
    columns = os.environ.get("MLQMC_TERMINAL_COLUMNS", "")
    if os.environ.get("TERM") == "dumb" or not (columns.isdigit() or sys.stderr.isatty()):
        return Log()
    return Live(int(columns) if columns.isdigit() and int(columns) else None)


def _standings(result: Result) -> list[str]:
    return [_standing(printable(name), result.quantities[name]) for name in least_accurate(result, FEW_QUANTITIES)]


def _standing(name: str, found: Quantity) -> str:
    if math.isnan(found.mean):
        return f"{name}: starting"
    return f"{name} = {rounded(found.mean, found.rmse)}, error {brief(found.rmse)} against {brief(found.tolerance)}"


def _clock(result: Result, seconds_left: float | None) -> str:
    return duration(result.seconds) + ("" if seconds_left is None else f", about {duration(max(seconds_left, 1))} left")
