"""Going on from a run file, and saving to it as the run goes."""

import sys
from collections.abc import Callable
from typing import Any

from mlqmc_hpc.driver.identity import differences
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.store import Record, RunFile, hdf5_version, read_run
from mlqmc_hpc.version import VERSION

MOST_DIFFERENCES = 6


def stored_run(file: RunFile, identity: dict[str, Any]) -> Record | None:
    """The file's record if it holds this problem, and None if there is no file. Anything else is refused."""
    if not file.path.exists():
        return None
    remedy = "Choose another output, or start again with --force."
    try:
        record = read_run(file.name)
    except InputError as error:
        raise InputError(f"{error} {remedy}") from None
    if found := list(differences(record.identity, identity)):
        more = f"; and {len(found) - MOST_DIFFERENCES} more" if len(found) > MOST_DIFFERENCES else ""
        raise InputError(f"{file.name} holds another problem: {'; '.join(found[:MOST_DIFFERENCES])}{more}. {remedy}")
    return record


def check_generator(file: RunFile, stored: Any, chosen: Any) -> None:
    """`method = "auto"` may choose differently in another release, and a cut expansion is another field."""
    if isinstance(stored, dict) and isinstance(chosen, dict) and stored.get("method") != chosen.get("method"):
        raise InputError(
            f"{file.name} holds samples of a field drawn by {stored.get('method')}, and this run would use "
            f"{chosen.get('method')}. Choose another output, or start again with --force."
        )


def versions() -> dict[str, str]:
    """Of the libraries that this process has loaded."""
    found = {"mlqmc-hpc": VERSION, "python": sys.version.split()[0], "hdf5": hdf5_version()}
    for name in ("numpy", "scipy", "numba", "petsc4py", "mpi4py"):
        if module := sys.modules.get(name):
            found[name] = str(module.__version__)
    if mpi := sys.modules.get("mpi4py.MPI"):
        found["mpi"] = " ".join(mpi.Get_library_version().strip("\0").splitlines()[0].split())
    return found


class Checkpoint:
    """A save that fails leaves the last good file, and the run goes on in the hope that the next one works."""

    def __init__(self, file: RunFile, seconds: float, now: Callable[[], float]) -> None:
        self.file, self._seconds, self._now = file, seconds, now
        self._last = self._now()
        self.trouble: str | None = None

    @property
    def due(self) -> bool:
        return self._now() > self._last + self._seconds

    def save(self, record: Record) -> None:
        try:
            self.file.save(record)
            self.trouble = None
        except OSError as error:
            self.trouble = (
                f"{self.file.name} could not be saved: {error.strerror}. It keeps the last checkpoint, "
                "from which the same command goes on once there is room."
            )
        self._last = self._now()
