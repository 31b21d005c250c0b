"""MODFLOW's head, budget and observation files, read record by record.

Every sample on the finest level comes through here, on ranks that need not load flopy.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.modflow.files.blocks import value

DRY = -1e30  # the head that MODFLOW gives a dry cell
NO_VALUE = 1e29  # MODFLOW's codes for missing values are all larger in size

Moment = tuple[int, int]  # a stress period and a time step in it, both from 0

ARRAY_HEADER = struct.Struct("<2i2d16s3i")
_BUDGET_HEADER = struct.Struct("<2i16s4i3d")


def read_heads(path: Path) -> Iterator[tuple[Moment, Array]]:
    """The heads of all cells, or the stages of all lakes, for each saved time step."""
    moment, layers = (0, 0), list[Array]()
    with path.open("rb") as stream:
        while header := stream.read(ARRAY_HEADER.size):
            step, period, _, _, _, columns, rows, _ = ARRAY_HEADER.unpack(header)
            if layers and moment != (period - 1, step - 1):
                yield moment, np.concatenate(layers)
                layers = []
            moment = period - 1, step - 1
            layers.append(np.frombuffer(stream.read(8 * columns * rows)))
    if layers:
        yield moment, np.concatenate(layers)


@dataclass(frozen=True)
class Record:
    """A term of the budget. `entries` are the rows of the package's list, or its reaches, lakes or wells.

    `nodes` and `entries` count from 0. They are empty for an array, such as the flows between cells.
    """

    moment: Moment
    text: str
    package: str
    nodes: Indices
    entries: Indices
    flows: Array


def read_budget(path: Path) -> Iterator[Record]:
    none = np.zeros(0, np.int64)
    with path.open("rb") as stream:
        while header := stream.read(_BUDGET_HEADER.size):
            step, period, text, first, second, third, method, *_ = _BUDGET_HEADER.unpack(header)
            moment = period - 1, step - 1
            if method == 1:
                flows = np.frombuffer(stream.read(8 * first * second * abs(third)))
                yield Record(moment, _name(text), "", none, none, flows)
                continue
            package = _name(stream.read(64)[48:])
            columns = _integer(stream)
            stream.read(16 * (columns - 1))
            row = np.dtype([("node", "<i4"), ("entry", "<i4"), ("values", "<f8", (columns,))])
            table = np.frombuffer(stream.read(row.itemsize * _integer(stream)), row)
            nodes, entries = (table[column].astype(np.int64) - 1 for column in ("node", "entry"))
            yield Record(moment, _name(text), package, nodes, entries, table["values"][:, 0].astype(float))


def read_observations(path: Path) -> tuple[Array, dict[str, Array]]:
    """The times, and the values at those times by the observation's name in lower case."""
    header, *lines = path.read_text("latin-1").strip().split("\n")
    table = np.array([[value(word.strip()) for word in line.split(",")] for line in lines])
    return table[:, 0], {name.strip().lower(): table[:, i] for i, name in enumerate(header.split(",")) if i}


def _name(raw: bytes) -> str:
    return raw.decode("latin-1").strip().lower()


def _integer(stream: BinaryIO) -> int:
    return int.from_bytes(stream.read(4), "little")
