"""Reading and writing run files so that no kill, full disk or second run can spoil one."""

import contextlib
import errno
import fcntl
import io
import itertools
import os
import re
import socket
import stat
import time
from pathlib import Path
from typing import Self

from mlqmc_hpc.constants import HDF5_SIGNATURE
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.store import layout
from mlqmc_hpc.store.record import Record

LOCK_PATIENCE = 2.0  # seconds, for the ranks of a killed job to go


def read_run(path: str | Path) -> Record:
    """Read without HDF5's own locks, which fail on some network file systems."""
    try:
        with open(os.path.expanduser(path), "rb") as source:
            if source.read(len(HDF5_SIGNATURE)) != HDF5_SIGNATURE:
                raise InputError("it is not an HDF5 file" if source.tell() else "it is empty")
            try:
                return layout.read(source)
            except InputError:
                raise
            except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
                raise InputError(f"it is truncated or damaged ({error})") from None
    except (OSError, InputError) as error:
        raise InputError(f"{path}: cannot read the run file: {getattr(error, 'strerror', error)}.") from None


class RunFile:
    """The sole right to write a run file. The system drops the lock when its holder dies."""

    def __init__(self, path: str | Path) -> None:
        self.name = os.fspath(path)
        self.path = Path(os.path.realpath(os.path.expanduser(path)))
        self._lock = self.path.with_name(f".{self.path.name}.lock")
        self._draft = self.path.with_name(f".{self.path.name}.new")
        self.failure_note = self.path.with_name(f".{self.path.name}.failure")  # from a worker that has crashed
        self._descriptor: int | None = None

    def __enter__(self) -> Self:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if self.path.exists() and not stat.S_ISREG(self.path.stat().st_mode):
                raise OSError(0, "it is a folder or a device")
            if self.path.exists() and not os.access(self.path, os.W_OK):
                raise OSError(0, "it is read-only")
            self._descriptor = self._acquire()
        except OSError as error:
            raise self.unwritable(error) from None
        with contextlib.suppress(OSError):  # the disk may be full
            self.failure_note.unlink(missing_ok=True)
            os.ftruncate(self._descriptor, 0)
            os.write(self._descriptor, _this_holder().encode())
        self._seen = self._stamp()
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    def close(self) -> None:
        if self._descriptor is not None:
            self.tidy_up()
            os.close(self._descriptor)
            self._descriptor = None

    def tidy_up(self) -> None:
        for path in (self.failure_note, self._lock):
            with contextlib.suppress(OSError):
                path.unlink()

    def unwritable(self, error: OSError) -> InputError:
        return InputError(f"{self.name}: cannot write the run file: {error.strerror}. Choose another output.")

    def save(self, record: Record) -> None:
        """Write a new file, sync, and rename. On an OSError the old file is as it was."""
        if self._stamp() not in (self._seen, None):  # the only guard where the file system has no locks
            raise InputError(
                f"{self.name}: another run or program has replaced this file. Give each run its own output."
            )
        image = io.BytesIO()
        layout.write(image, record)
        try:
            with self._draft.open("wb") as draft:
                draft.write(image.getbuffer())
                draft.flush()
                os.fsync(draft.fileno())
            self._draft.replace(self.path)
        finally:
            self._draft.unlink(missing_ok=True)
        self._seen = self._stamp()

    def _stamp(self) -> tuple[int, int] | None:
        try:
            found = self.path.stat()
        except FileNotFoundError:
            return None
        return found.st_ino, found.st_size

    def _acquire(self) -> int:
        deadline = time.monotonic() + LOCK_PATIENCE
        while True:
            descriptor = os.open(self._lock, os.O_CREAT | os.O_RDWR, 0o666)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if os.path.samestat(os.fstat(descriptor), self._lock.stat()):  # else its last holder removed it
                    return descriptor
            except OSError as error:
                if error.errno not in (errno.EAGAIN, errno.EACCES, errno.ENOENT):
                    return descriptor  # this file system has no locks
            os.close(descriptor)
            if time.monotonic() > deadline:
                raise self._in_use()
            time.sleep(0.1)

    def _in_use(self) -> InputError:
        holder = ""
        with contextlib.suppress(OSError):
            holder = self._lock.read_text(errors="replace")[:200]
        return InputError(
            f"{self.name}: another run is using this file{f' ({holder})' * bool(holder)}. Wait for it, or choose "
            "another output. If that run is gone (on NFS the lock of a lost node outlives it), delete "
            f"{self._lock} and repeat the command."
        )


def _this_holder() -> str:
    job = f", SLURM job {os.environ['SLURM_JOB_ID']}" if "SLURM_JOB_ID" in os.environ else ""
    return f"process {os.getpid()} on {socket.gethostname()}{job}, since {time.strftime('%Y-%m-%d %H:%M')}"


def new_path(name: str, folder: Path = Path("results")) -> Path:
    """The first free results/NAME-N.h5. Making its lock file claims it against runs that start at the same time."""
    stem = re.sub(r"[^\w.-]+", "-", name).strip(".-")[:100] or "run"
    try:
        folder.mkdir(exist_ok=True)
        for number in itertools.count(1):
            path = folder / f"{stem}-{number}.h5"
            with contextlib.suppress(FileExistsError):
                if not path.exists():
                    RunFile(path)._lock.touch(exist_ok=False)
                    break
    except OSError as error:
        raise InputError(f"{folder}: cannot write a run file there: {error.strerror}. Name one with -o.") from None
    return path
