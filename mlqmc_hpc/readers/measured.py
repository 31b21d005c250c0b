"""Numbers in named columns of a table: a row for each measurement, with its value in the last column."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields import MAX_WELLS
from mlqmc_hpc.readers import numbers
from mlqmc_hpc.readers.table import Row, Table, Wanted, read_table
from mlqmc_hpc.readers.text import counted


@dataclass(frozen=True, eq=False)
class Measured:
    """`values` [row, column] in the file's order, each row's line and name (or ""), and the columns' names."""

    path: Path
    values: Array
    lines: list[int]
    labels: list[str]
    names: list[str]
    format: str
    skipped: int

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")

    def summary(self, noun: str, axes: int) -> str:
        """What was read, for a table whose first `axes` columns are coordinates."""
        spans = zip("xyz"[:axes], self.values.min(axis=0), self.values.max(axis=0), strict=False)
        extent = ", ".join("{} {:.9g} to {:.9g}".format(*span) for span in spans)
        last = self.values[:, -1]
        return (
            f"{self.path}: read {self.format}, {counted(len(last), noun)}; {extent}; "
            f"{shown(self.names[-1])} {last.min():.4g} to {last.max():.4g}; {counted(self.skipped, 'row')} skipped."
        )


def read_measured(
    path: Path,
    columns: Wanted,
    notes: list[str],
    *,
    missing: float | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Measured:
    """A row without a value, or with `missing` for one, is skipped and noted. It needs all other columns otherwise."""
    table = read_table(path, columns, sheet, decimal)
    rows, skipped = _sift(path, table, missing)
    marks = [decimal] * len(columns) if decimal else _decimal_marks(path, table.separator, rows, notes)
    kept, lines, labels = [], [], []
    for row in rows:
        if (values := _values(path, row, columns, marks, missing)) is None:
            skipped["without a value"].append(row.line)
        else:
            kept.append(values)
            lines.append(row.line)
            labels.append(row.label)
    if not kept:
        raise InputError(f"{path}: no row has a value in column {shown(columns[-1])}; check the column's name.")
    if table.skipped:
        notes.append(f"{path}: skipped {counted(table.skipped, 'line')} above the first row of numbers.")
    notes += [f"{path}: skipped {_rows(lines, why)}." for why, lines in skipped.items() if lines]
    full = min(0, max(row.excess for row in rows))
    if table.format != "Excel" and (short := [row.line for row in rows if row.excess < full]):
        notes.append(f"{path}: read {_rows(short, 'with fewer cells than the header')} from the left.")
    return Measured(path, np.array(kept), lines, labels, table.names, table.format, sum(map(len, skipped.values())))


def _sift(path: Path, table: Table, missing: float | None) -> tuple[list[Row], dict[str, list[int]]]:
    """The rows that should hold a well, and the lines of the others by the reason why not."""
    rows: list[Row] = []
    skipped: dict[str, list[int]] = {"without a value": [], "of text": [], "after a #": [], "of totals": []}
    for row in table.rows:
        *position, value = row.cells
        if row.summary:
            skipped["of totals"].append(row.line)
        elif row.hashed and (value == "" or not all(map(numbers.is_number, position))):
            skipped["after a #"].append(row.line)
        elif all(map(numbers.is_blank, row.cells)):
            skipped["without a value"].append(row.line)
        elif not any(map(numbers.starts_as_number, row.cells)) and not (rows and all(row.cells)):
            skipped["of text"].append(row.line)  # units under the header, or a remark
        elif numbers.is_blank(value) or (missing is not None and numbers.number(value, ".") == missing):
            skipped["without a value"].append(row.line)
        else:
            rows.append(row)
            if len(rows) > MAX_WELLS:
                raise InputError(f"{path}, line {row.line}: is past the limit of {MAX_WELLS:,} wells; thin them out.")
    if (hashed := [row for row in rows if row.hashed]) and len(hashed) < len(rows):
        problem = "starts with #, which could mark a comment or a well's name; remove the line, or the #"
        raise InputError(f"{path}, line {hashed[0].line}: {problem}.")
    if table.separator == "," and rows:
        usual = Counter(row.excess for row in rows).most_common(1)[0][0]
        # A decimal comma in one row pushes an empty last cell over the edge.
        if longer := next((row for row in rows if row.excess > max(usual, 0)), None):
            problem = "has more cells than the other rows; use decimal points, and remove spare commas"
            raise InputError(f"{path}, line {longer.line}: {problem}.")
    return rows, skipped


def _decimal_marks(path: Path, separator: str, rows: list[Row], notes: list[str]) -> list[str]:
    """Each column's mark: the one that it needs, else the one that the other columns need, else the usual one."""
    columns = list(zip(*(row.cells for row in rows), strict=True))
    needed = [numbers.needed_mark(cells) for cells in columns]
    seen = sorted(set(filter(None, needed)))
    marks = [own or (seen[0] if seen else numbers.usual_mark(separator)) for own in needed]
    for cells, own, mark in zip(columns, needed, marks, strict=True):
        torn = not own and len(seen) == 2
        if cell := numbers.doubtful(cells, ".," if torn else numbers.other_mark(mark)):
            place = f"{path}, line {rows[cells.index(cell)].line}"
            if torn or not seen:
                raise InputError(f"{place}: {numbers.ambiguous(cell)}")
            notes.append(
                f"{place}: read {shown(cell)} as {numbers.product(cell, mark):.12g}, and others like it alike."
            )
    return marks


def _values(path: Path, row: Row, columns: Wanted, marks: list[str], missing: float | None) -> list[float] | None:
    values = []
    for column, cell, mark in zip(columns, row.cells, marks, strict=True):
        place = f"{path}, line {row.line}, column {shown(column)}"
        if numbers.is_blank(cell):
            raise InputError(
                f"{place}: is empty, so the row's value has no position or error; fill it in, or remove the row."
            )
        if (value := numbers.product(cell, mark)) is None:
            raise InputError(f"{place}: {numbers.not_a_number(cell, mark)}")
        if not abs(value) < 1e100:
            raise InputError(f"{place}: {shown(cell)} is too large; correct it, or remove the row.")
        values.append(value + 0.0)
    if missing is not None and math.isclose(values[-1], missing, rel_tol=1e-7):
        return None
    # Zero is too likely a coordinate to be taken for a code.
    if missing and missing in values:
        raise InputError(f"{path}, line {row.line}: the row has a value but its position is missing; remove the row.")
    return values


def _rows(lines: Sequence[int], which: str) -> str:
    first = ", ".join(map(str, sorted(lines)[:5])) + ", ..." * (len(lines) > 5)
    return f"{counted(len(lines), 'row')} {which} (line{'s' * (len(lines) > 1)} {first})"
