"""Arrays that are slow to compute, kept on disk and computed by one process at a time.

A cache only saves time, so no fault of one may end a run: what cannot be read is computed again.
"""

import contextlib
import fcntl
import hashlib
import os
import tempfile
import threading
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from mlqmc_hpc.version import VERSION

STALE_LOCK_SECONDS = 30.0  # without a sign of life from its holder
_unavailable: set[Path] = set()  # locks that were found stale
listeners: list[Callable[[str], None]] = []


def announce(doing: str) -> None:
    """Tell the listeners that something is being made for the cache."""
    for listener in listeners:
        listener(doing)


def cache_folder() -> Path:
    if chosen := os.environ.get("MLQMC_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "mlqmc-hpc"


def why_unwritable(folder: Path) -> str | None:
    """The system's reason why a cache in this folder could not be added to, or None if it could."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(1 << 18))
    except OSError as error:
        return error.strerror
    return None


@contextlib.contextmanager
def exclusive(name: str) -> Iterator[None]:
    """Hold a lock between processes. Where it cannot be had, go on without it."""
    path = cache_folder() / f"{name}.lock"
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            if path not in _unavailable and _acquire(stack.enter_context(path.open("a"))):
                stack.enter_context(_showing_life(path))
            else:
                _unavailable.add(path)
        yield


def _acquire(lock: TextIO) -> bool:
    """False if the holder is gone or halted. On NFS, the lock of a lost node outlives it."""
    touched, since = None, time.monotonic()
    while time.monotonic() - since < STALE_LOCK_SECONDS:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        if (latest := os.fstat(lock.fileno()).st_mtime_ns) != touched:
            touched, since = latest, time.monotonic()
        time.sleep(0.05)
    return False


@contextlib.contextmanager
def _showing_life(path: Path) -> Iterator[None]:
    released = threading.Event()

    def touch() -> None:
        with contextlib.suppress(OSError):
            os.utime(path)
            while not released.wait(STALE_LOCK_SECONDS / 10):
                os.utime(path)

    thread = threading.Thread(target=touch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        released.set()
        thread.join()


def cached(kind: str, key: str, compute: Callable[[], dict[str, Any]], doing: str = "") -> dict[str, Any]:
    """The named arrays that `compute` returns. `key` must spell out all that they depend on.

    `doing` names them for a user who has to wait, as in "the field on 32 × 32 cells".
    """
    name = f"{kind}-{hashlib.sha256(f'{VERSION} {key}'.encode()).hexdigest()[:24]}"
    path = cache_folder() / f"{name}.npz"
    if (arrays := _load(path)) is not None:
        return arrays
    if doing:
        announce(doing)
    # Taking turns is of no use if the first cannot leave its result for the others.
    with contextlib.nullcontext() if why_unwritable(path.parent) else exclusive(name):
        if (arrays := _load(path)) is None:
            # One layout whether fresh or loaded, because BLAS rounds differently for each.
            arrays = {label: np.asarray(array, order="C") for label, array in compute().items()}
            _save(path, arrays)
    return arrays


def _load(path: Path) -> dict[str, Any] | None:
    """None if the file is missing or damaged. The format has a checksum for each array."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return dict(stored)
    except Exception:  # damage shows as errors of zipfile, of NumPy's header parser and of the system
        return None


def _save(path: Path, arrays: dict[str, Any]) -> None:
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder) / path.name
        # NumPy's savez would leave the archive open on a full disk, and Python would print that at some later time.
        with zipfile.ZipFile(draft, "w") as archive:
            for label, array in arrays.items():
                with archive.open(f"{label}.npy", "w", force_zip64=True) as entry:
                    np.save(entry, array)
        draft.replace(path)
