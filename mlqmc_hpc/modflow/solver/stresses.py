"""What the boundary packages do in each time step.

Every package but CHD and HFB is turned into terms of one form, a flow into a cell that is linear between two heads:

    (rate − conductance · (clip(head, low, high) − reference)) · ramp(head)

The ramp rises smoothly from 0 to 1 between two heads, and is 1 where they are equal.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.modflow.cells import Cells
from mlqmc_hpc.modflow.files.arrays import read_period_arrays
from mlqmc_hpc.modflow.files.blocks import InputFile, Row, number
from mlqmc_hpc.modflow.files.lists import LISTED, auxiliary_names, has_arrays, list_rows, value_columns
from mlqmc_hpc.modflow.files.simulation import Package, Simulation
from mlqmc_hpc.modflow.files.timing import Steps, read_series

RATE, CONDUCTANCE, REFERENCE, LOW, HIGH, RAMP_START, RAMP_END, FALLS = range(8)
UNBOUNDED = 1e100


class Terms(NamedTuple):
    """`table` is [term, column]. A term whose FALLS is 1 passes through dry cells to the first wet one below."""

    cells: Indices
    entries: Indices
    table: Array


@dataclass(frozen=True, eq=False)
class Rows:
    """A package's numbers [row, column] in one period. `series` says which of them follow which time series."""

    cells: Indices
    entries: Indices
    values: Array
    series: dict[str, tuple[Indices, Indices]] = field(default_factory=dict)

    @classmethod
    def parsed(cls, cells: Indices, words: Sequence[Row], columns: int) -> "Rows":
        entries = np.flatnonzero(cells >= 0)
        # A name becomes NaN here.
        values = np.array([[number(word) for word in words[entry][:columns]] for entry in entries], float)
        values = values.reshape(len(entries), columns)
        places: dict[str, list[tuple[int, int]]] = {}
        for row, column in np.argwhere(np.isnan(values)):
            places.setdefault(words[entries[row]][column].lower(), []).append((row, column))
        series = {name: (np.array(found)[:, 0], np.array(found)[:, 1]) for name, found in places.items()}
        return cls(cells[entries], entries, values, series)

    def at(self, step: int, series: dict[str, Array]) -> Array:
        values = self.values.copy() if self.series else self.values
        for name, places in self.series.items():
            values[places] = series[name][step]
        return values


@dataclass(frozen=True, eq=False)
class Stress:
    """A package with its rows for every period. `options` holds the few settings that its terms depend on."""

    kind: str
    package: str
    by_period: list[Rows]
    series: dict[str, Array] = field(default_factory=dict)
    options: dict[str, float] = field(default_factory=dict)

    @property
    def reduces(self) -> bool:
        return "reduce_share" in self.options or "reduce_length" in self.options

    def values(self, step: int, period: int) -> tuple[Rows, Array, Array]:
        """The rows, their numbers in this step, and the auxiliary multiplier of each."""
        rows = self.by_period[period]
        values = rows.at(step, self.series)
        column = self.options.get("multiplier")
        return rows, values, np.ones(len(values)) if column is None else values[:, int(column)]

    def terms(self, step: int, period: int, cells: Cells) -> Terms:
        rows, values, multiplier = self.values(step, period)
        parts = _TERMS[self.kind](values.T, rows.cells, cells, self.options)
        table = np.zeros((len(parts), len(values), FALLS + 1))
        table[..., LOW], table[..., HIGH], table[..., FALLS] = -UNBOUNDED, UNBOUNDED, self.options.get("falls", 0)
        for part, columns in zip(table, parts, strict=True):
            for column, numbers in columns.items():
                part[:, column] = numbers
        table[..., [RATE, CONDUCTANCE]] *= multiplier[:, None]
        return Terms(np.tile(rows.cells, len(parts)), np.tile(rows.entries, len(parts)), table.reshape(-1, FALLS + 1))


Parts = list[dict[int, Array]]


def _wells(values: Array, where: Indices, cells: Cells, options: dict[str, float]) -> Parts:
    """AUTO_FLOW_REDUCE turns pumping down near the bottom of a convertible cell."""
    bottom = cells.bottom[where]
    span = options.get("reduce_length", 0) + options.get("reduce_share", 0) * (cells.top[where] - bottom)
    return [{RATE: values[0], RAMP_START: bottom, RAMP_END: bottom + span * (values[0] < 0)}]


def _recharge(values: Array, where: Indices, cells: Cells, _: dict[str, float]) -> Parts:
    return [{RATE: values[0] * cells.area[where]}]


def _general_heads(values: Array, *_: object) -> Parts:
    return [{REFERENCE: values[0], CONDUCTANCE: values[1]}]


def _rivers(values: Array, *_: object) -> Parts:
    return [{REFERENCE: values[0], CONDUCTANCE: values[1], LOW: values[2]}]


def _drains(values: Array, _where: Indices, _cells: Cells, options: dict[str, float]) -> Parts:
    depth = values[int(options["depth"])] if "depth" in options else np.zeros(values.shape[1])
    low = values[0] + np.minimum(depth, 0)
    return [{REFERENCE: low, CONDUCTANCE: values[1], LOW: low, RAMP_START: low, RAMP_END: low + np.abs(depth)}]


def _evapotranspiration(values: Array, where: Indices, cells: Cells, options: dict[str, float]) -> Parts:
    """One term for each segment of the curve, whose corners are shares of the depth and of the rate."""
    (surface, rate, depth), count = values[:3], int(options["segments"])
    most, zero = rate * cells.area[where], np.zeros(len(where))
    depths = [zero, *values[3 : 2 + count], zero + 1]
    shares = [
        values[1 + 2 * count] if "surface_rate" in options else zero + 1,
        *values[2 + count : 1 + 2 * count],
        zero,
    ]
    parts = []
    for segment in range(count):
        high = surface - depths[segment] * depth
        low = np.minimum(surface - depths[segment + 1] * depth, high - 1e-9)
        conductance = most * (shares[segment] - shares[segment + 1]) / (high - low)
        parts.append({REFERENCE: low, CONDUCTANCE: conductance, LOW: low, HIGH: high})
    return parts


def _given_flows(values: Array, *_: object) -> Parts:
    return [{RATE: values[0], CONDUCTANCE: values[1], REFERENCE: values[2]}]


_TERMS: dict[str, Callable[[Array, Indices, Cells, dict[str, float]], Parts]] = {
    "wel": _wells,
    "rch": _recharge,
    "ghb": _general_heads,
    "riv": _rivers,
    "drn": _drains,
    "evt": _evapotranspiration,
    "stand-in": _given_flows,
}


def read_stresses(simulation: Simulation, cells: Cells, steps: Steps) -> list[Stress]:
    """The packages that list their cells, and RCH and EVT with plain arrays."""
    stresses = []
    for package in simulation.packages(*LISTED):
        file = simulation.files[package.file]
        if file.has("tas6") or file.has("readarraygrid"):
            continue
        read = _array_rows if has_arrays(file) else _list_rows
        columns = value_columns(package.kind, file) + len(auxiliary_names(file))
        by_period = carried_forward(read(simulation, package, cells, columns), steps, columns)
        series = {name: each.by_step(steps) for name, each in read_series(simulation, file).items()}
        if unknown := {name for rows in by_period for name in rows.series} - set(series):
            raise InputError(f"{min(unknown)!r} in {package.file} is no number and no time series")
        stresses.append(Stress(package.kind, package.name, by_period, series, _options(package.kind, file)))
    return stresses


def carried_forward(given: dict[int, Rows], steps: Steps, columns: int) -> list[Rows]:
    """A period without a block keeps the rows of the one before."""
    rows, by_period = Rows.parsed(np.zeros(0, np.int64), [], columns), []
    for period in range(steps.periods[-1] + 1):
        rows = given.get(period, rows)
        by_period.append(rows)
    return by_period


def _list_rows(simulation: Simulation, package: Package, cells: Cells, columns: int) -> dict[int, Rows]:
    width, found = len(cells.shape), {}
    for period, block in simulation.files[package.file].periods().items():
        rows = list_rows(simulation, package, block)
        found[period] = Rows.parsed(cells.listed([row[:width] for row in rows]), [row[width:] for row in rows], columns)
    return found


def _array_rows(simulation: Simulation, package: Package, cells: Cells, _: int) -> dict[int, Rows]:
    """An array that a period leaves out stays as it was."""
    names = ["recharge"] if package.kind == "rch" else ["surface", "rate", "depth"]
    names += auxiliary_names(simulation.files[package.file])
    count, found = len(cells.plan), dict[int, Rows]()
    arrays = {name: np.zeros(count) for name in names} | {f"i{package.kind}": np.ones(count)}
    entries = targets = np.zeros(0, np.int64)
    for period, given in read_period_arrays(simulation, package).items():
        arrays |= given
        if not found or f"i{package.kind}" in given:
            targets = cells.of_node[(arrays[f"i{package.kind}"].astype(np.int64) - 1) * count + np.arange(count)]
            entries = np.flatnonzero(targets >= 0)
            targets = targets[entries]
        found[period] = Rows(targets, entries, np.column_stack([arrays[name][entries] for name in names]))
    return found


def _options(kind: str, file: InputFile) -> dict[str, float]:
    options: dict[str, float] = {}
    for key, keyword in (("multiplier", "auxmultname"), ("depth", "auxdepthname")):
        if name := file.setting(keyword):
            options[key] = value_columns(kind, file) + auxiliary_names(file).index(name[0].lower())
    if kind in ("rch", "evt") and not file.has("fixed_cell"):
        options["falls"] = 1
    if kind == "evt":
        options["segments"] = file.number("nseg", "dimensions", 1)
    if file.has("surf_rate_specified"):
        options["surface_rate"] = 1
    if file.has("auto_flow_reduce"):
        given = file.number("auto_flow_reduce", "options", 0)
        if file.has("flow_reduction_length"):
            options["reduce_length"] = given
        else:
            options["reduce_share"] = min(given, 1) if given > 0 else 0.1
    return options
