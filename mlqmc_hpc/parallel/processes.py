"""The processes below this one. Where the system is not Linux, these functions do what they can."""

import contextlib
import ctypes
import os
import signal
import sys
import time
from pathlib import Path

_SET_PARENT_DEATH_SIGNAL, _SET_CHILD_SUBREAPER = 1, 36


def end_with_parent(parent: int) -> None:
    _prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    if os.getppid() != parent:  # it died before the call
        os._exit(1)


def adopt_orphans() -> None:
    """A descendant whose parent ends becomes this process's child, and so can still be found."""
    _prctl(_SET_CHILD_SUBREAPER, 1)


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), *[ctypes.c_ulong(0)] * 3)


def descendants(pid: int) -> list[int]:
    found = []
    with contextlib.suppress(OSError):
        if os.readlink("/proc/self") == str(os.getpid()):  # else /proc numbers the processes of another namespace
            for listing in Path(f"/proc/{pid}/task").glob("*/children"):
                for child in map(int, listing.read_text().split()):
                    found += [child, *descendants(child)]
    return found


def send(number: int, pids: list[int]) -> None:
    for pid in pids:
        with contextlib.suppress(OSError):
            os.kill(pid, number)


def end_own_descendants(grace: float = 0.5) -> None:
    """Ask them to end, then kill them. They would hold the pipes open on which a launcher or a script waits."""
    send(signal.SIGTERM, descendants(os.getpid()))
    began = time.monotonic()
    while (left := descendants(os.getpid())) and (waited := time.monotonic() - began) < grace + 2:
        if waited > grace:
            send(signal.SIGKILL, left)
        with contextlib.suppress(ChildProcessError):
            if not os.waitpid(-1, os.WNOHANG)[0]:
                time.sleep(0.01)


def resident_bytes(pid: int) -> int:
    try:
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0


def how_it_ended(wait_status: int) -> str:
    code = os.waitstatus_to_exitcode(wait_status)
    if code >= 0:
        return f"exited with code {code}"
    if code == -signal.SIGKILL:
        return "was killed (SIGKILL), perhaps because the memory ran out"
    return f"died of signal {-code} ({signal.strsignal(-code)})"


def flush_output() -> None:
    """Python's buffers and C's, before a fork or an exit that skips them."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    ctypes.CDLL(None).fflush(None)
