"""Writing pages, tables and pictures without harm to a run file."""

import contextlib
import os
from pathlib import Path

from mlqmc_hpc.constants import HDF5_SIGNATURE
from mlqmc_hpc.errors import InputError


def write_file(path: str | Path, content: str | bytes) -> str:
    """Replace the file whole or not at all, and return its name. An HDF5 file is never replaced."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    target = Path(os.path.expanduser(path))
    try:
        if target.exists() and not target.is_file():  # a folder fails here; a pipe or device must not be renamed over
            target.write_bytes(data)
        else:
            _replace(Path(os.path.realpath(target)), data)
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}. Choose another output.") from None
    return os.fspath(path)


def _replace(target: Path, data: bytes) -> None:
    if target.exists():
        with target.open("r+b") as old:
            if old.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE:
                raise OSError(0, "it is a run file or other HDF5 data, which would be lost")
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".mlqmc-{os.getpid()}.new")
    try:
        draft.write_bytes(data)
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
