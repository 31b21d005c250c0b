"""Fingerprints of the input files that a rank reads, by which ranks with different copies are found out.

Python's audit hook shows every file that Python code opens: the case, its data, and what a user's model reads, also in
the middle of a run. A file that has changed since the launch began is scratch, not input.
"""

import contextlib
import fnmatch
import hashlib
import os
import re
import socket
import stat
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from mlqmc_hpc._support.cache import cache_folder
from mlqmc_hpc.errors import InputError

_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/", "/lib/", "/lib64/", "/run/", "/var/lib/")
_THE_CASE = ""
_IN_A_LIBRARY = re.compile(r"/(site-packages|dist-packages|__pycache__)/")
WHOLE_BYTES, PIECES, PIECE_BYTES = 1 << 28, 256, 1 << 20  # a larger file is known by evenly spaced pieces


class Fingerprint(NamedTuple):
    """A file's path, also as seen from the case file and from the working folder, which may differ between hosts."""

    path: str
    from_case: str
    from_working: str
    digest: str


class FilesRead:
    def __init__(self) -> None:
        self._opened: dict[str, None] = {}
        self._known: dict[str, Fingerprint] = {}
        self._began, self._case, self._working = 0.0, Path(), Path()
        self._ours: tuple[str, ...] = ()

    def watch(self, case: str) -> None:
        """An audit hook cannot be removed, so only the command starts this."""
        self._began, self._working = time.time(), Path.cwd()
        self._case = Path(os.path.abspath(os.path.expanduser(case)))
        ours = (Path(__file__).parents[1], os.path.abspath(cache_folder()), Path(os.__file__).parent)
        self._ours = tuple(f"{folder}/" for folder in ours)
        sys.addaudithook(self._audit)

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int) and arguments[2] & os.O_ACCMODE == os.O_RDONLY:
            with contextlib.suppress(OSError, TypeError, ValueError):  # the call itself will say what is wrong
                self._opened[os.path.abspath(os.fsdecode(arguments[0]))] = None

    def note(self, paths: Iterable[str]) -> None:
        self._opened |= dict.fromkeys(paths)

    def take_opened(self) -> list[str]:
        opened, self._opened = self._opened, {}
        return list(opened)

    def take_new(self) -> list[Fingerprint]:
        """The inputs that have been read for the first time since the last call."""
        paths = [path for path in self.take_opened() if path not in self._known and self._may_be_input(path)]
        return [found for path in paths if (found := self._fingerprint(path))]

    def compare(self, theirs: Iterable[Fingerprint], rank: int, host: str) -> None:
        """On rank 0: raise if another rank has read a file that differs from the copy here."""
        for other in theirs:
            own = self._counterpart(other)
            if own and own.digest != other.digest:
                raise InputError(
                    f"rank {rank} (host {host}) reads {other.path}, which differs from {own.path} on rank 0 (host "
                    f"{socket.gethostname()}). The result would mix two problems. Give every host the same files; or, "
                    "if this one may differ, put its name in MLQMC_MAY_DIFFER."
                )

    def _counterpart(self, other: Fingerprint) -> Fingerprint | None:
        """The file that this rank has read in its place, or else the one that it would read."""
        if other.from_case == _THE_CASE:
            return self._fingerprint(str(self._case))
        ways = [(self._case.parent, other.from_case), (self._working, other.from_working), (Path(), other.path)]
        paths = {os.path.normpath(folder / way): way for folder, way in ways}
        read = [path for path in paths if path in self._known]
        likely = [path for path, way in paths.items() if not way.startswith(os.pardir)]
        return next(filter(None, map(self._fingerprint, read or likely)), None)

    def _may_be_input(self, path: str) -> bool:
        if path.startswith(self._ours) or _IN_A_LIBRARY.search(path):
            return False
        patterns = filter(None, os.environ.get("MLQMC_MAY_DIFFER", "").split(os.pathsep))
        if any(fnmatch.fnmatch(path, f"*/{pattern.lstrip('/')}") for pattern in patterns):
            return False
        way = os.path.relpath(path, self._case.parent).split(os.sep)
        hidden = any(part.startswith(".") and part != os.pardir for part in way)  # a program's settings or cache
        return not hidden and not (way[0] == os.pardir and path.startswith(_SYSTEM_FOLDERS))

    def _fingerprint(self, path: str) -> Fingerprint | None:
        if path not in self._known:
            with contextlib.suppress(OSError, ValueError):
                about = os.stat(path)
                if stat.S_ISREG(about.st_mode) and about.st_ctime < self._began:
                    from_case = _THE_CASE if path == str(self._case) else os.path.relpath(path, self._case.parent)
                    from_working = os.path.relpath(path, self._working)
                    self._known[path] = Fingerprint(path, from_case, from_working, _digest(path, about.st_size))
        return self._known.get(path)


def _digest(path: str, size: int) -> str:
    with open(path, "rb") as file:
        if size <= WHOLE_BYTES:
            return hashlib.file_digest(file, "sha256").hexdigest()
        digest = hashlib.sha256(str(size).encode())
        for piece in range(PIECES):
            file.seek(piece * (size - PIECE_BYTES) // (PIECES - 1))
            digest.update(file.read(PIECE_BYTES))
        return digest.hexdigest()


FILES_READ = FilesRead()
