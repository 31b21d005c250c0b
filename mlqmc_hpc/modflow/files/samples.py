"""The files in which one sample differs from the model: K, and whatever its factors multiply."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.quoting import shown, suggestion
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.modflow.cells import Cells
from mlqmc_hpc.modflow.files.blocks import Block, InputFile, Row, joined, number, value, words
from mlqmc_hpc.modflow.files.lists import cell_words, has_arrays, list_rows, reach_rows
from mlqmc_hpc.modflow.files.outputs import ARRAY_HEADER
from mlqmc_hpc.modflow.files.simulation import Package, Simulation, kind_named, write_files
from mlqmc_hpc.modflow.files.timing import read_series

PROPERTIES = ("ss", "sy", "k33")
# The number after the cell that a factor multiplies: a rate or a conductance.
_LIST_COLUMNS = {"wel": 0, "rch": 0, "evt": 1, "ghb": 1, "riv": 1, "drn": 1}
SCALABLE = (*_LIST_COLUMNS, "hfb", "sfr", "lak", "maw", "uzf")

_CONTROL = re.compile(r"^[ \t]*(?:constant|internal|open/close)\b.*\n", re.IGNORECASE | re.MULTILINE)

Change = tuple[int, float] | None  # a column of a row, and its factor


def factor_targets(simulation: Simulation, key: str) -> list[str]:
    """The property, or the names of the packages, that a key of [modflow.factors] multiplies."""
    key = key.lower()
    if key in ("ss", "sy"):
        given = [
            name
            for block in (simulation.file_of("sto") or InputFile(())).named("griddata")
            for name, _ in block.arrays()
        ]
        if key not in given:
            raise InputError(f"the model has no {key.upper()}, since it has no such array in a STO package")
    if key in PROPERTIES:
        return [key]
    packages = simulation.packages(*SCALABLE)
    if found := [package.name for package in packages if key == package.name or kind_named(key) == package.kind]:
        return found
    known = [*dict.fromkeys(word for package in packages for word in (package.kind, package.name)), *PROPERTIES]
    raise InputError(
        f"the model has no rates or conductances called {shown(key)}.{suggestion(key, known)} It has {', '.join(known)}"
    )


@dataclass(frozen=True, eq=False)
class SampleWriter:
    """`arrays` holds K, and K22 and K33 where the model gives them, on all nodes."""

    simulation: Simulation
    cells: Cells
    arrays: Mapping[str, Array]

    def write(self, folder: Path, multipliers: Array, factors: Mapping[str, float], binary: bool = True) -> None:
        """Into a folder that holds the simulation. `multipliers` are those of K in the active cells."""
        simulation, npf = self.simulation, self.simulation.required("npf")
        file = simulation.files[npf.file]
        arrays = dict(self.arrays)
        if "k33" in factors:
            arrays.setdefault("k33", arrays["k"])
        # K22 and K33 may be given as ratios to K, and then follow it by themselves.
        scales = {
            name: np.ones(len(multipliers)) if file.has(f"{name}overk") else multipliers for name in ("k", "k22", "k33")
        }
        scales["k33"] = scales["k33"] * factors.get("k33", 1.0)
        records = {}
        for name, given in arrays.items():
            scaled = given.copy()
            scaled[self.cells.nodes] *= scales[name]
            records[name] = _write_array(folder, name, scaled, self.cells.shape[-1], binary)
        files = {npf.file: file.changed("griddata", lambda block: _with_arrays(block, records))}
        files |= self._changes_in_time(file.setting("tvk6"), lambda name, cell: scales[name][cell])
        for package in simulation.packages("sto") if {"ss", "sy"} & set(factors) else ():
            storage = simulation.files[package.file]
            files[package.file] = storage.changed("griddata", lambda block: _scaled_arrays(block, factors))
            files |= self._changes_in_time(storage.setting("tvs6"), lambda name, _: factors.get(name, 1.0))
        for package in simulation.packages(*SCALABLE):
            if package.name in factors:
                files |= _scaled_package(simulation, package, float(factors[package.name]))
        write_files(files, folder)

    def _changes_in_time(self, option: Row | None, scale: Callable[[str, int], float]) -> dict[str, InputFile]:
        """TVK and TVS give a property new values in later periods, which need the same multipliers."""
        if not option:
            return {}
        width = len(self.cells.shape)

        def change(row: Row) -> Change:
            return width + 1, float(scale(row[width].lower(), int(self.cells.listed([row[:width]])[0])))

        return _scaled_rows(self.simulation, option[1], "period", Block.rows, change)


def _write_array(folder: Path, name: str, values: Array, columns: int, binary: bool) -> str:
    """Returns the lines that name the file in a block of arrays."""
    if binary:
        header = ARRAY_HEADER.pack(1, 1, 1.0, 1.0, name.upper().rjust(16).encode(), len(values), 1, 1)
        (folder / f"mlqmc_{name}.bin").write_bytes(header + values.tobytes())
        return f"  {name}\n    OPEN/CLOSE mlqmc_{name}.bin FACTOR 1.0 (BINARY)\n"
    np.savetxt(folder / f"mlqmc_{name}.txt", values.reshape(-1, columns if columns < 2000 else 1), "%.17g")
    return f"  {name}\n    OPEN/CLOSE mlqmc_{name}.txt FACTOR 1.0\n"


def _with_arrays(block: Block, records: dict[str, str]) -> Block:
    return replace(block, body="".join((dict(block.arrays()) | records).values()))


def _scaled_arrays(block: Block, factors: Mapping[str, float]) -> Block:
    parts = [_scaled_array(text, factors[name]) if name in factors else text for name, text in block.arrays()]
    return replace(block, body="".join(parts))


def _scaled_array(text: str, factor: float) -> str:
    def scale(match: re.Match[str]) -> str:
        row = words(match[0])
        lower = [word.lower() for word in row]
        if lower[0] == "constant":
            return joined([[row[0], repr(value(row[1]) * float(factor))]])
        given = value(row[lower.index("factor") + 1]) if "factor" in lower else 1.0
        # MODFLOW takes a factor of 0 as 1.
        scaled = ["FACTOR", repr((given or 1.0) * float(factor) or 1e-100)]
        return joined([[*row[: 1 + (lower[0] == "open/close")], *scaled, *["(BINARY)"] * ("(binary)" in lower)]])

    return _CONTROL.sub(scale, text)


def _scaled_package(simulation: Simulation, package: Package, factor: float) -> dict[str, InputFile]:
    file, width, kind = simulation.files[package.file], cell_words(simulation), package.kind
    if has_arrays(file):
        name = {"rch": "recharge", "evt": "rate", "wel": "q"}.get(kind, "cond")
        return _scaled_period_arrays(simulation, package, name, factor)

    def scaled(
        block: str, change: Callable[[Row], Change], rows: Callable[[Block], list[Row]] = Block.rows
    ) -> dict[str, InputFile]:
        return _scaled_rows(simulation, package.file, block, rows, change)

    if kind == "hfb":  # a negative value is a ratio and no conductance
        return scaled("period", lambda row: (2 * width, factor) if value(row[2 * width]) > 0 else None)
    if kind == "sfr":
        return scaled("packagedata", lambda _: (width + 6, factor), lambda _: reach_rows(simulation, file))
    if kind == "lak":
        return scaled(
            "connectiondata", lambda row: (width + 3, factor) if (number(row[width + 3]) or 1e30) < 1e30 else None
        )
    if kind == "maw":
        return scaled("period", lambda row: (2, factor) if row[1].lower() == "rate" else None)
    if kind == "uzf":
        return scaled("period", lambda _: (1, factor))
    column = width + _LIST_COLUMNS[kind]
    return scaled("period", lambda _: (column, factor), lambda block: list_rows(simulation, package, block))


def _scaled_period_arrays(simulation: Simulation, package: Package, name: str, factor: float) -> dict[str, InputFile]:
    file = simulation.files[package.file]
    files = {package.file: file.changed("period", lambda block: _scaled_arrays(block, {name: factor}))}
    headings = [
        words(text.partition("\n")[0]) for block in file.named("period") for key, text in block.arrays() if key == name
    ]
    used = {heading[2].lower() for heading in headings if len(heading) > 2}
    for option in file.rows("options"):
        series = simulation.files[option[2]] if option[0].lower() == "tas6" else None
        if series and (series.setting("name", "attributes") or [""])[0].lower() in used:
            files[option[2]] = series.changed(
                "time", lambda block: replace(block, body=_scaled_array(block.body, factor))
            )
    return files


def _scaled_rows(
    simulation: Simulation,
    name: str,
    block_name: str,
    rows: Callable[[Block], list[Row]],
    change: Callable[[Row], Change],
) -> dict[str, InputFile]:
    """The file with one number of each row multiplied. Where that is a time series, a scaled one takes its place."""
    file = simulation.files[name]
    aliases: dict[str, dict[float, str]] = {}

    def scale(row: Row) -> Row:
        if (found := change(row)) is None:
            return row
        column, factor = found
        if (given := number(row[column])) is not None:
            word = repr(given * factor)
        else:
            copies = aliases.setdefault(row[column].lower(), {})
            word = copies.setdefault(factor, f"mlqmc_{list(aliases).index(row[column].lower())}_{len(copies)}")
        return [*row[:column], word, *row[column + 1 :]]

    changed = file.changed(block_name, lambda block: block.with_rows(map(scale, rows(block))))
    files, known = {}, read_series(simulation, file) if aliases else {}
    for index, (original, copies) in enumerate(aliases.items()):
        series, series_file = known[original], f"mlqmc_{name}_{index}.ts"
        attributes = [["NAMES", *copies.values()], ["METHODS", *[series.method] * len(copies)]]
        table = np.column_stack([series.times, np.outer(series.values, list(copies))]).tolist()
        body = joined([repr(entry) for entry in row] for row in table)
        files[series_file] = InputFile((Block("attributes", "", joined(attributes)), Block("timeseries", "", body)))
        changed = changed.with_option("TS6", "FILEIN", series_file)
    return files | {name: changed}
