"""Saving a run: as it goes, at its end, and from the watchdog if the master is lost."""

import contextlib
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

from mlqmc_hpc.driver.controls import ShowResult
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.parallel.samples import FailedSample
from mlqmc_hpc.result import EXIT_CODES
from mlqmc_hpc.store import Record, RunFile, hdf5_version
from mlqmc_hpc.version import VERSION


def versions() -> dict[str, str]:
    """Of the libraries that this process has loaded."""
    found = {"mlqmc-hpc": VERSION, "python": sys.version.split()[0], "hdf5": hdf5_version()}
    for name in ("numpy", "scipy", "numba", "petsc4py", "mpi4py"):
        if version := getattr(sys.modules.get(name), "__version__", None):
            found[name] = str(version)
    if mpi := sys.modules.get("mpi4py.MPI"):
        found["mpi"] = " ".join(mpi.Get_library_version().strip("\0").splitlines()[0].split())
    return found


@dataclass
class Checkpoint:
    """A save that fails leaves the last good file, and the run goes on in the hope that the next one works."""

    file: RunFile
    outcome_file: str | None
    trouble: str | None = None

    def save(self, record: Record) -> None:
        try:
            self.file.save(record)
        except OSError as error:
            self.trouble = (
                f"{self.file.name} could not be saved: {error.strerror}. It keeps the last checkpoint, "
                "from which the same command goes on once there is room."
            )
            return
        self.trouble = None
        if self.outcome_file:
            launch = record.launches[-1]
            progress = "progress" if launch["advanced"] else "no-progress"
            with contextlib.suppress(OSError):  # the job script then goes by the launcher's exit code
                Path(self.outcome_file).write_text(f"{launch['status']} {progress} {launch['stopped_by'] or ''}\n")

    def conclude(self, record: Record) -> Record:
        """Save for the last time. A run that cannot be saved has failed."""
        self.save(record)
        if self.trouble is None:
            return record
        result = record.result
        return replace(record, result=replace(result, status="failed", warnings=[*result.warnings, self.trouble]))

    def crash_of_a_worker(self) -> SampleError | None:
        """What a worker's watchdog has left. A launcher shows such a crash to rank 0 only as SIGTERM."""
        try:
            failure = FailedSample(self.file.failure_note.read_text(errors="replace"))
        except OSError:
            return None
        failure.reported = True
        return failure


def ended(record: Record, stopped_by: str | None, detail: str, failure: SampleError | None) -> Record:
    """The record with how its launch ended."""
    result = record.result
    if failure:
        result = replace(result, status="failed", warnings=[str(failure), *result.warnings])
    elif stopped_by:
        result = replace(result, notes=[*result.notes, f"Stopped by {stopped_by}. {detail}".strip()])
    launch = record.launches[-1] | {"status": result.status, "stopped_by": stopped_by, "seconds": result.seconds}
    return replace(record, result=result, launches=[*record.launches[:-1], launch])


@dataclass(frozen=True)
class Snapshot:
    """The run as it stood a moment ago, for the watchdog. This is a `parallel.status.Rescue`."""

    record: Record
    checkpoint: Checkpoint
    show: ShowResult | None
    began: float

    def __call__(self, stopped_by: str | None, detail: str) -> int:
        failure = self.checkpoint.crash_of_a_worker() if stopped_by else FailedSample(detail)
        if failure:
            failure.reported = True
        record = replace(self.record, result=replace(self.record.result, seconds=time.monotonic() - self.began))
        record = ended(record, stopped_by, detail, failure)
        with contextlib.suppress(InputError):  # the master was in the middle of a later save
            record = self.checkpoint.conclude(record)
        self.checkpoint.file.tidy_up()
        if self.show:
            self.show(record.result, failure)
        elif not failure:
            print(f"mlqmc: {record.result.notes[-1]}", file=sys.stderr)
        return EXIT_CODES[record.result.status]
