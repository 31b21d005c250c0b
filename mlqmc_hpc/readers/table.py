"""Chosen columns of a CSV, GSLIB or Excel table, as text."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from mlqmc_hpc._support.quoting import shown, suggestion
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers.columns import gslib_header, listing, matches
from mlqmc_hpc.readers.excel import is_workbook, read_sheet
from mlqmc_hpc.readers.numbers import is_number
from mlqmc_hpc.readers.text import COMMENT, line_at, read_text

MAX_BYTES = 50_000_000
MAX_LINES = 2_000_000

# The last two stand for columns lined up with spaces; with two, a name may hold single ones.
_SEPARATORS = ("\t", ";", ",", "|", " ", "  ")
_TITLE_LINES = 500
_SUMMARY = re.compile(
    r"((grand |sub)?totale?s?|sum(me|a)?|gesamt|(geo(metric)?\.? ?)?mean|average|avg|mittelwert|moyenne|median"
    r"|min(imum)?|max(imum)?|st(andar)?d\.? ?(dev(iation)?)?|stdev|variance|count)\W*",
    re.IGNORECASE,
)
_LABEL = re.compile(r"well|name|bore|\bid\b", re.IGNORECASE)

Wanted = Sequence[str | int]


@dataclass(frozen=True)
class Row:
    """The wanted cells of a record, empty where it is too short, and by how many cells it is longer than the header.

    `label` is the record's name, if it has one.
    """

    line: int
    cells: list[str]
    excess: int
    hashed: bool
    summary: bool
    label: str


@dataclass(frozen=True)
class Table:
    format: str
    names: list[str]  # of the wanted columns
    separator: str
    rows: Iterator[Row]
    skipped: int = 0  # lines above a table that has no header


def read_table(path: Path, wanted: Wanted, sheet: str | int | None = None, decimal: str | None = None) -> Table:
    """The rows below the header in which all of `wanted` occur. A number stands for a column, counted from 1."""
    if is_workbook(path):
        return _workbook(path, wanted, sheet, decimal)
    if sheet is not None:
        raise InputError(f"{path}: is not an Excel workbook, so it has no sheet {shown(sheet)}; remove `sheet`.")
    text = read_text(path, MAX_BYTES, [name for name in wanted if isinstance(name, str)])
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: has more than {MAX_LINES:,} lines, the limit for a table.")
    lines = text.split("\n")
    if (gslib := gslib_header(text)) and len(gslib.names) >= len(wanted):
        start = line_at(text, gslib.end)
        first = next(line for line in lines[start:] if any(map(str.isdigit, line)))
        fits = (mark for mark in (" ", *_SEPARATORS) if sum(map(bool, _first([first], mark))) == len(gslib.names))
        separator = next(fits, " ")
        columns = _columns(f"{path}", wanted, gslib.names, described=True)
        rows = _rows(path, _records(path, lines, start, separator), separator, gslib.names, columns)
        return Table("GSLIB", [re.split(r"\s{3}", gslib.names[column])[0] for column in columns], separator, rows)
    return _delimited(path, "a text table", lines, wanted, _SEPARATORS)


def _workbook(path: Path, wanted: Wanted, sheet: str | int | None, decimal: str | None) -> Table:
    text, sheets = read_sheet(path, sheet, decimal)
    try:
        return _delimited(path, "Excel", text.split("\n"), wanted, ["\t"])
    except InputError as error:
        if sheet is None and len(sheets) > 1:
            raise InputError(f"{error} That is the first sheet; set `sheet` to one of {listing(sheets)}.") from None
        raise


def _delimited(path: Path, kind: str, lines: list[str], wanted: Wanted, separators: Sequence[str]) -> Table:
    start, separator = _find_header(path, lines, wanted, separators)
    records = _records(path, lines, start, separator)
    _, names = first_record = next(records)
    columns = _columns(f"{path}, line {start + 1}", wanted, names)
    if all(isinstance(name, int) for name in wanted):
        rows = _rows(path, itertools.chain([first_record], records), separator, names, columns)
        titles = [line for line in lines[:start] if line.strip()]
        header = _first(titles[-1:], separator) if titles else []
        labels = [header[column] if len(header) == len(names) else f"column {column + 1}" for column in columns]
        return Table(kind, labels, separator, rows, len(titles))
    rows = _rows(path, records, separator, names, columns, wanted)
    return Table(kind, [names[column] for column in columns], separator, rows)


def _find_header(path: Path, lines: list[str], wanted: Wanted, separators: Sequence[str]) -> tuple[int, str]:
    """The line and separator that give every wanted column, or else the most, so that the message can list them."""
    starts = list(itertools.islice((index for index, line in enumerate(lines) if line.strip()), _TITLE_LINES))
    if not starts:
        raise InputError(f"{path}: is empty.")
    best = (-1, False), starts[0], "," if "," in separators else separators[0]
    for separator, start in itertools.product(separators, starts):
        names = _first(lines[start : start + 20], separator)
        found = {column for name in wanted for column in matches(name, names)[:1]}
        if all(isinstance(name, int) for name in wanted):
            found = {column for column in found if is_number(names[column])}
        spaced = separator.startswith(" ")
        if len(found) == len(wanted):
            wide = _first([lines[start]], "  ")
            # "X (m)   Y (m)" has every name between single spaces too, but then more names than a row has cells.
            if separator == " " and all(matches(name, wide) for name in wanted):
                below = (_first([line], " ") for line in lines[start + 1 : start + 20])
                if any(len(cells) != len(names) for cells in below if any(map(is_number, cells))):
                    return start, "  "
            return start, separator
        # Any title splits at spaces, so that counts only while no real separator has split a line.
        split = len(names) >= len(wanted) and not spaced
        if (score := (len(found) * (split or not best[0][1]), split)) > best[0]:
            best = score, start, separator
    return best[1:]


def _columns(place: str, wanted: Wanted, names: list[str], described: bool = False) -> list[int]:
    columns = []
    for name in wanted:
        if not (found := matches(name, names, described)):
            hint = "A row of names must come first; or give the columns by number, as in x = 1."
            if not all(map(is_number, names)):
                hint = f"The columns are {listing(names)}."
            near = suggestion(name, map(str.strip, names[:1000])) if isinstance(name, str) else ""
            raise InputError(f"{place}: there is no column {shown(name)}.{near} {hint}")
        if len(found) > 1:
            numbers = " and ".join(str(column + 1) for column in found[:10])
            raise InputError(f"{place}: columns {numbers} all fit {shown(name)}; give the full name, or the number.")
        if found[0] in columns:
            raise InputError(
                f"{place}: column {shown(name)} is asked for twice; x, y, z and value each need their own."
            )
        columns.append(found[0])
    return columns


def _split(lines: Sequence[str] | Iterator[str], separator: str, strict: bool) -> Iterator[list[str]]:
    if separator.startswith(" "):
        cell = r'"([^"]*)"|(\S+)' if separator == " " else r'"([^"]*)"|(\S+(?: \S+)*)'
        return ([quoted or bare for quoted, bare in re.findall(cell, line)] for line in lines)
    # The csv module allows spaces before an opening quote, but none after a closing one.
    trimmed = (re.sub(rf'" +(?=[{separator}]|$)', '"', line) + "\n" for line in lines)
    return csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=strict)


def _first(lines: list[str], separator: str) -> list[str]:
    try:
        return _unmarked(next(_split([line[:20_000] for line in lines], separator, strict=False)), separator)
    except csv.Error:
        return []


def _unmarked(names: list[str], separator: str) -> list[str]:
    """A header without the lone # that NumPy puts before it."""
    return names[1:] if separator.startswith(" ") and names[:1] in (["#"], ["%"]) else names


def _records(path: Path, lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line and its cells."""
    records = _split(itertools.islice(lines, start, None), separator, strict=True)
    line = start + 1
    try:
        for count, cells in enumerate(records, 1):
            header = count == 1 and not any(map(is_number, cells))
            yield line, [cell.strip() for cell in (_unmarked(cells, separator) if header else cells)]
            line = start + 1 + getattr(records, "line_num", count)
    except csv.Error:
        raise InputError(f'{path}, line {line}: a cell opens with a quote (") but does not end with one.') from None


def _rows(
    path: Path,
    records: Iterator[tuple[int, list[str]]],
    separator: str,
    names: list[str],
    columns: list[int],
    wanted: Wanted = (),
) -> Iterator[Row]:
    for line, cells in records:
        if not any(cells):
            continue
        hashed = bool(COMMENT.match(cells[0]))
        if not any(map(is_number, cells)):
            if wanted and all(matches(name, cells) for name in wanted):  # files that were joined repeat the header
                names, columns = cells, _columns(f"{path}, line {line}", wanted, cells)
                continue
            if hashed:
                continue
        if separator == "  " and len(cells) < len(names):
            cells = " ".join(cells).split()
        chosen = [cells[column] if column < len(cells) else "" for column in columns]
        # Between spaces an empty cell leaves no trace, so every later one would move.
        misfit = len(cells) != len(names) if separator.startswith(" ") else any(cells[len(names) :])
        if misfit and hashed:
            chosen = [""] * len(columns)
        elif misfit and sum(map(is_number, cells)) > 1:
            advice = (
                "put text with commas in quotes, and use decimal points" if separator == "," else "give one for each"
            )
            raise InputError(f"{path}, line {line}: has {len(cells)} cells for {len(names)} columns; {advice}.")
        summary = bool(_SUMMARY.fullmatch(next(filter(None, cells))))
        named = cells[0] and 0 not in columns and (not is_number(cells[0]) or _LABEL.search(names[0]))
        yield Row(line, chosen, len(cells) - len(names), hashed, summary, cells[0] if named else "")
