"""Arrays that are slow to compute, kept on disk and computed by one process at a time."""

import contextlib
import fcntl
import hashlib
import os
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mlqmc_hpc.version import VERSION


def cache_folder() -> Path:
    if chosen := os.environ.get("MLQMC_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "mlqmc-hpc"


@contextlib.contextmanager
def exclusive(name: str) -> Iterator[None]:
    """Hold a lock between processes. Where the cache cannot be written or locked, go on without it."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            cache_folder().mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context((cache_folder() / f"{name}.lock").open("w")), fcntl.LOCK_EX)
        yield


def cached(kind: str, key: str, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """The named arrays that `compute` returns. `key` must spell out all that they depend on."""
    name = f"{kind}-{hashlib.sha256(f'{VERSION} {key}'.encode()).hexdigest()[:24]}"
    path = cache_folder() / f"{name}.npz"
    if (arrays := _load(path)) is not None:
        return arrays
    with exclusive(name):
        if (arrays := _load(path)) is None:
            # One layout whether fresh or loaded, because BLAS rounds differently for each.
            arrays = {label: np.asarray(array, order="C") for label, array in compute().items()}
            _save(path, arrays)
    return arrays


def _load(path: Path) -> dict[str, Any] | None:
    try:
        with np.load(path) as stored:
            return dict(stored)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


def _save(path: Path, arrays: dict[str, Any]) -> None:
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder) / path.name
        np.savez(draft, **arrays)
        draft.replace(path)
