"""What `mlqmc doctor` finds wrong with the caches. None of it can end a run, but all of it costs time."""

import contextlib
import fcntl
import pickle
import time
import zipfile
from pathlib import Path

from mlqmc_hpc._support.cache import STALE_LOCK_SECONDS, cache_folder, why_unwritable
from mlqmc_hpc._support.compiled import kernel_folder

_REMEDY = "Set MLQMC_CACHE to a folder that can be written."


def cache_advice() -> list[str]:
    folder, kernels, advice = cache_folder(), kernel_folder(), []
    if reason := why_unwritable(folder):
        advice.append(f"The cache {folder} cannot be written ({reason}), so every run sets its fields up. {_REMEDY}")
    if kernels is None:
        advice.append(f"No folder can hold compiled code, so every run compiles it again. {_REMEDY}")
    elif reason := why_unwritable(kernels):
        advice.append(
            f"{kernels} cannot be written ({reason}), so runs may compile again. Set NUMBA_CACHE_DIR to another folder."
        )
    entries = [*folder.glob("*.npz"), *(kernels.rglob("*.nb[ic]") if kernels else ())]
    if damaged := [path for path in entries if _is_cut_short(path)]:
        advice.append(
            f"{len(damaged)} cached file(s) are cut short, such as {damaged[0]}. Runs replace them as needed."
        )
    for lock in filter(_is_stale, folder.glob("*.lock")):
        advice.append(f"{lock} is held by a process that is lost or halted, which delays runs. Delete the file.")
    return advice


def _is_cut_short(path: Path) -> bool:
    try:
        return not (zipfile.is_zipfile(path) if path.suffix == ".npz" else path.read_bytes().endswith(pickle.STOP))
    except OSError:
        return False


def _is_stale(lock: Path) -> bool:
    """A living holder touches its lock every few seconds."""
    with contextlib.suppress(OSError), lock.open() as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return time.time() - lock.stat().st_mtime > STALE_LOCK_SECONDS
    return False
