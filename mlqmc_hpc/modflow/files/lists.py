"""The rows of the packages that list their cells period by period."""

from collections.abc import Iterator

import numpy as np

from mlqmc_hpc.modflow.files.blocks import Block, InputFile, Row
from mlqmc_hpc.modflow.files.simulation import GRIDS, Package, Simulation

# The numbers that follow the cell in each row.
_COLUMNS = {"chd": 1, "wel": 1, "rch": 1, "ghb": 2, "drn": 2, "riv": 3, "evt": 3}
LISTED = tuple(_COLUMNS)
ADVANCED = ("sfr", "lak", "maw", "uzf")


def cell_words(simulation: Simulation) -> int:
    """How many numbers name a cell."""
    return {"dis": 3, "disv": 2, "disu": 1}[simulation.required(*GRIDS).kind]


def has_arrays(file: InputFile) -> bool:
    return file.has("readasarrays") or file.has("readarraygrid")


def auxiliary_names(file: InputFile) -> list[str]:
    return [name.lower() for row in file.rows("options") if row[0].lower() in ("auxiliary", "aux") for name in row[1:]]


def value_columns(kind: str, file: InputFile) -> int:
    """The numbers of a row before its auxiliary ones."""
    if kind != "evt":
        return _COLUMNS[kind]
    return 1 + 2 * int(file.number("nseg", "dimensions", 1)) + file.has("surf_rate_specified")


def list_rows(simulation: Simulation, package: Package, block: Block) -> list[Row]:
    """The block's rows, with those of a binary file spelled out."""
    rows = block.rows()
    if not rows or rows[0][0].lower() != "open/close":
        return rows
    file = simulation.files[package.file]
    count = value_columns(package.kind, file) + len(auxiliary_names(file))
    layout = np.dtype([("cell", "<i4", (cell_words(simulation),)), ("values", "<f8", (count,))])
    table = np.fromfile(simulation.data[rows[0][1]], layout)
    pairs = zip(table["cell"].tolist(), table["values"].tolist(), strict=True)
    return [[*map(str, cell), *map(repr, values)] for cell, values in pairs]


def reach_rows(simulation: Simulation, file: InputFile) -> list[Row]:
    """SFR's package data, in which a reach that has no cell takes as many words as the others."""
    zeros = ["0"] * cell_words(simulation)
    return [[row[0], *zeros, *row[2:]] if row[1].lower() == "none" else row for row in file.rows("packagedata")]


def boundnames(simulation: Simulation, package: Package, period: int | None = None) -> Iterator[tuple[int, str]]:
    """The entries that have a name, in one period or in all. An entry is counted from 0, as in the budget file."""
    file, width = simulation.files[package.file], cell_words(simulation)
    if not file.has("boundnames") or has_arrays(file):
        return
    extra = len(auxiliary_names(file))
    if package.kind in ADVANCED:
        column = extra + {"sfr": 11 + width, "lak": 3, "maw": 6, "uzf": 9 + width}[package.kind]
        rows = reach_rows(simulation, file) if package.kind == "sfr" else file.rows("packagedata")
        yield from ((int(row[0]) - 1, row[column].lower()) for row in rows if len(row) > column)
    elif package.kind in LISTED:
        column = width + value_columns(package.kind, file) + extra
        blocks = [block for start, block in file.periods().items() if period is None or start <= period]
        for block in blocks if period is None else blocks[-1:]:
            yield from ((entry, row[column].lower()) for entry, row in enumerate(block.rows()) if len(row) > column)
