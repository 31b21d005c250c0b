"""`mlqmc export --sample`: one sample of a run as a MODFLOW folder."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from mlqmc_hpc._support.jsonable import plain
from mlqmc_hpc.cases import load_case
from mlqmc_hpc.driver.estimate import points_for, settings_for
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.estimator.blocks import Stream
from mlqmc_hpc.store import read_run


def export_sample(file: str, number: int | str, output: str) -> str:
    """Sample N is the point N // R of randomization N % R on MODFLOW's level, so the first ones are the run's own.

    An address L:R:N, as a failure gives it, names a sample of any level.
    """
    record, folder = read_run(file), Path(output)
    about = record.case or {}
    if "modflow" not in about.get("data", {}):
        raise InputError(f"{file} is not the run of a MODFLOW model, so it has no sample to write as one.")
    if "heads" in about["data"]:
        raise InputError(
            f"{file} is conditioned on heads, so its samples count only with their weights, and none stands for the "
            "posterior alone. Export a sample from a run without [heads]."
        )
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is left as it is. Name a new or empty folder.")
    case = load_case(_case_file(about["source"], Path(file)), about["overrides"])
    model: Any = case.model
    settings = settings_for(model, case.options | {key: record.settings[key] for key in ("points", "seed")})
    if any(record.identity.get(key) != value for key, value in plain(model.identity()).items()):
        raise InputError(f"{about['source']} or its MODFLOW model has changed since {file} was run.")
    points, top = points_for(settings), len(model.levels) - 1
    level, randomization, index = _address(str(number), top, record.settings["randomizations"])
    if index >= points.limit:
        raise InputError(f"--sample {number} is beyond the last of these points.")
    samples = range(randomization, randomization + 1), range(index, index + 1)
    _write(model, points.normals(level, int(Stream.PLAIN), *samples, model.dimension(level)), folder)
    return str(folder)


def _address(text: str, top: int, randomizations: int) -> tuple[int, int, int]:
    parts = (
        [int(part) for part in text.split(":")]
        if text.replace(":", "", 2).isdecimal() and "" not in text.split(":")
        else []
    )
    if len(parts) == 1:
        return top, parts[0] % randomizations, parts[0] // randomizations
    if len(parts) == 3 and parts[0] <= top and parts[1] < randomizations:
        return parts[0], parts[1], parts[2]
    raise InputError(
        f"--sample is a number from 0, or L:R:N with a level up to {top} and a randomization below {randomizations}; "
        f"not {text!r}."
    )


def _case_file(source: str, run_file: Path) -> Path:
    """The case was named from the folder in which the run began, which is usually one above the run file."""
    for start in (Path(), *run_file.resolve().parents):
        if os.path.isfile(found := start / os.path.expanduser(source)):
            return found
    raise InputError(f"the run's case file, {source}, is not found. Export from the folder in which the run began.")


def _write(model: Any, normals: Any, folder: Path) -> None:
    """The folder appears whole or not at all."""
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as draft:
            (written := Path(draft, "sample")).mkdir()
            model.write_sample(normals, written)
            if folder.exists():
                shutil.copytree(written, folder, dirs_exist_ok=True)
            else:
                written.rename(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}.") from None
