"""The model's arrays, read by flopy. This is the only module that imports it."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.optional import needing_extra
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.modflow.files.blocks import Block, InputFile, joined, number, words
from mlqmc_hpc.modflow.files.lists import auxiliary_names
from mlqmc_hpc.modflow.files.simulation import GRIDS, NAME_FILE, SCRATCH_PREFIX, Package, Simulation, write_files

_ARRAY_BLOCKS = ("griddata", "connectiondata")


def read_arrays(simulation: Simulation) -> dict[str, Array]:
    """The arrays of the grid and of IC, NPF and STO, flat and by their names in lower case."""
    packages = simulation.packages(*GRIDS, "ic", "npf", "sto")
    found = {}
    with _loaded(simulation, packages) as model:
        for package in packages:
            loaded = model.get_package(package.kind)
            for block in simulation.files[package.file].blocks:
                for name, _ in block.arrays() if block.name in _ARRAY_BLOCKS else ():
                    found[name] = np.asarray(getattr(loaded, name).array, dtype=float).ravel()
    return found


def read_period_arrays(simulation: Simulation, package: Package) -> dict[int, dict[str, Array]]:
    """The arrays that each PERIOD block of RCH or EVT gives."""
    file = simulation.files[package.file]
    extra = auxiliary_names(file)
    found: dict[int, dict[str, Array]] = {}
    with _loaded(simulation, [simulation.required(*GRIDS), package]) as model:
        loaded = model.packagelist[-1]
        for period, block in file.periods().items():
            found[period] = {}
            for name, _ in block.arrays():
                data = loaded.aux.get_data(period)[extra.index(name)] if name in extra else None
                data = getattr(loaded, name).get_data(period, apply_mult=True) if data is None else data
                # flopy counts layers from 0.
                found[period][name] = np.asarray(data, dtype=float).ravel() + (name in ("irch", "ievt"))
    return found


@contextmanager
def _loaded(simulation: Simulation, packages: list[Package]) -> Iterator[Any]:
    """flopy's model of these packages alone, so that it cannot trip over anything that we do not need."""
    with needing_extra("modflow", "Reading a MODFLOW model"):
        from flopy.mf6 import MFSimulation

    timing = simulation.timing.filtered("options", lambda _: False)
    files = {package.file: _essentials(simulation.files[package.file]) for package in packages}
    listed = joined([f"{package.kind}6", package.file] for package in packages)
    files |= {
        "mlqmc_flow.nam": InputFile((Block("options"), Block("packages", "", listed))),
        "mlqmc_flow.tdis": timing,
        "mlqmc_flow.ims": InputFile((Block("options"),)),
        NAME_FILE: InputFile(
            (
                Block("options"),
                Block("timing", "", "tdis6 mlqmc_flow.tdis\n"),
                Block("models", "", "gwf6 mlqmc_flow.nam flow\n"),
                Block("exchanges"),
                Block("solutiongroup", "1", "ims6 mlqmc_flow.ims flow\n"),
            )
        ),
    }
    with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX) as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, file in files.items():
            files[name] = InputFile(tuple(_plain(block, simulation, Path(folder)) for block in file.blocks))
        write_files(files, Path(folder))
        try:
            yield MFSimulation.load(sim_ws=folder, verbosity_level=0).get_model()
        except InputError:
            raise
        except Exception as error:  # flopy raises many kinds
            names = ", ".join(package.file for package in packages)
            raise InputError(f"flopy cannot read the arrays of {names}: {' '.join(str(error).split())[:600]}") from None


def _essentials(file: InputFile) -> InputFile:
    file = file.filtered("options", lambda row: row[0].lower() in ("readasarrays", "auxiliary"))
    wanted = ("options", "dimensions", *_ARRAY_BLOCKS, "period" if file.has("readasarrays") else "")
    return InputFile(tuple(block for block in file.blocks if block.name in wanted))


def _plain(block: Block, simulation: Simulation, folder: Path) -> Block:
    """A block of arrays in the spelling that flopy is sure to read as MODFLOW does, with its files in the folder."""
    if block.name not in (*_ARRAY_BLOCKS, "period"):
        return block
    lines = []
    for line in block.body.split("\n"):
        row = words(line) if line.lstrip()[:1].isalpha() else []
        if not row:
            lines.append(_plain_numbers(line))
        elif row[0].lower() == "open/close" and "(binary)" in line.lower():
            if not (folder / row[1]).exists():
                (folder / row[1]).symlink_to(simulation.data[row[1]])
            lines.append(" ".join([row[0], row[1], *_factor(row[2:]), "(BINARY)"]))
        elif row[0].lower() == "open/close":
            lines.append(" ".join(["INTERNAL", *_factor(row[2:])]))
            lines += map(_plain_numbers, simulation.data[row[1]].read_text("latin-1").split("\n"))
        elif row[0].lower() == "internal":
            lines.append(" ".join(["INTERNAL", *_factor(row[1:])]))
        elif row[0].lower() == "constant":
            lines.append(f"CONSTANT {_plain_numbers(row[1])}")
        else:
            lines.append(" ".join(word for word in row if word is row[0] or word.lower() == "layered"))
    return replace(block, body="".join(f"{line}\n" for line in lines if line.strip()))


def _factor(row: list[str]) -> list[str]:
    """MODFLOW takes a factor of 0 as 1."""
    lower = [word.lower() for word in row]
    factor = row[lower.index("factor") + 1] if "factor" in lower[:-1] else "1"
    return ["FACTOR", _plain_numbers(factor) if number(factor) else "1"]


def _plain_numbers(line: str) -> str:
    """Numbers without commas, repeat counts, D exponents or a remark after them."""
    if not line.strip(" \t0123456789.eE+-"):
        return line
    found = []
    for word in words(line):
        count, _, single = word.rpartition("*")
        if number(single) is None:
            break
        found += [single.lower().replace("d", "e")] * int(count or 1)
    return " ".join(found)
