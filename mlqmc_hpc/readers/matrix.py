"""Maps as plain numbers: a matrix like a picture, a MODFLOW array wrapped over lines, or a table of points."""

import csv
import math
import re
from dataclasses import replace

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers import numbers, xyz
from mlqmc_hpc.readers.columns import HEAD
from mlqmc_hpc.readers.mapfile import MapFile, RawMap
from mlqmc_hpc.readers.numbers import is_blank, is_number, starts_as_number
from mlqmc_hpc.readers.text import COMMENT, line_at
from mlqmc_hpc.readers.values import Values

# The line that MODFLOW wants above an array: "INTERNAL FACTOR 2", "INTERNAL 2 (FREE) 0" or "11 2.0 (10E12.4) 0".
_CONTROL = re.compile(
    r"^[^\S\n]*(?:INTERNAL(?=[^\S\n]*(?:$|#|IPRN))|INTERNAL\b.*?\bFACTOR[^\S\n]+(\S+)"
    r"|(?:INTERNAL|\d+)[^\S\n]+([-+.\d][-+.\dED]*)[^\S\n]*'?\((?:\d|FREE)).*$",
    re.IGNORECASE | re.MULTILINE,
)


def read_matrix(file: MapFile, text: str, notes: list[str], doubts: list[str]) -> RawMap:
    start = _below_titles(text)
    if control := _CONTROL.search(text, 0, text.find("\n", start) + 1 or len(text)):
        return _modflow_array(file, text, control, notes)
    if re.search(r"(?:INTERNAL|CONSTANT|OPEN/CLOSE)\s+(?:FACTOR|[\d.'])", text[:start]):
        raise file.error("has a MODFLOW control line that cannot be read; give the values under INTERNAL, or alone.")
    if names := _column_names(text[:start], file.values(text, start, file.rules(), matrix=True)):
        axes = xyz.coordinate_columns(names)
        if not file.name:  # A column of names or remarks cannot be k.
            first = file.values(text, start, file.rules(), matrix=True).first_row()
            texts = [index for index, cell in enumerate(first) if not is_blank(cell) and not starts_as_number(cell)]
            if len(names) - len(axes) - len(texts) > 0:
                names = ["" if index in texts and index not in axes else name for index, name in enumerate(names)]
        if not _is_matrix_of(file, text, start):
            return xyz.read_points(
                file, text, start, names, [*axes, xyz.value_column(file, names, axes)], notes, doubts
            )
    values = file.values(text, start, file.rules(), matrix=not (file.cells and file.cells[0] == 1))
    if values.first_width() in (3, 4) and not file.wrapped and (table := _unnamed_table(file, values)) is not None:
        return xyz.gridded(file, table, notes, doubts)
    return _picture(file, values, notes, doubts)


def _is_matrix_of(file: MapFile, text: str, start: int) -> bool:
    """Whether the case's `cells` count the table's own columns and rows, which says that all are k."""
    values = file.values(text, start, file.rules(), matrix=True)
    return bool(file.cells and file.cells[0] == values.first_width() and file.cells[1] == len(values.widths()))


def _column_names(titles: str, values: Values) -> list[str]:
    """The names in the last of the title lines that names coordinates, if there is one."""
    width = values.first_width()
    for line in reversed(titles.splitlines()[-20:]):
        line = line[:2000].lstrip("#% \t")
        splits = [re.split(r"\t+|\s{2,}", line.strip()), re.findall(r'"[^"]*"|\S+(?: *[(\[][^)\]]*[)\]])?', line)]
        if values.separator != " ":
            splits = list(csv.reader([line], delimiter=values.separator, skipinitialspace=True))
        for split in splits:
            names = [name.strip(' \t"') for name in split]
            if (len(names) == width or values.separator != " ") and xyz.coordinate_columns(names):
                return names
    return []


def _unnamed_table(file: MapFile, values: Values) -> Array | None:
    """The rows as coordinates and k, if that is what they are."""
    xyz.need_memory(file, values.text)
    try:
        table = replace(values, rules=xyz.any_number(file)).rows()
    except InputError:
        if file.cells:  # It may be a wrapped array, whose lines differ in length.
            return None
        raise
    if (file.cells and math.prod(file.cells) == table.size) or not xyz.is_grid(table):
        return None
    table[:, -1] = file.rules().of_array(file.path, table[:, -1].copy(), "row of numbers")
    return table


def _picture(file: MapFile, values: Values, notes: list[str], doubts: list[str]) -> RawMap:
    if file.cells and _is_wrapped(file, file.cells, values):
        return _from_top(file, "a wrapped array", values.stream(math.prod(file.cells)))
    if file.ndim == 3 and not file.cells:
        problem = "is a flat matrix. In 3D use GRDECL, GSLIB or .npy, or set cells = [nx, ny, nz]"
        raise file.error(f"{problem} if its rows hold the layers from the top down.")
    # A value and its separator take two characters at least, which bounds the count where many lines are empty.
    most = min(values.first_width() * (values.text.count("\n") + 1), len(values.text) // 2 + 1)
    file.need_memory(len(values.text) + 16 * most)
    picture = values.rows()
    rows, columns = picture.shape
    file.limit(picture.shape)
    if file.cells:
        if (file.cells[0], math.prod(file.cells[1:])) != (columns, rows):
            raise file.error(
                f"has {rows} rows of {columns} values, which is cells = [{columns}, {rows}], not {list(file.cells)}. "
                "A row runs from west to east. If the map's rows are wrapped over several lines, set wrapped = true."
            )
        return _from_top(file, "a text matrix", picture)
    if _is_table(values.text[: values.start], picture):
        raise file.error(
            "looks like a table with coordinates or row numbers, not a matrix of k. Remove those columns, "
            f"or set cells = [{columns}, {rows}] if all are k. Wells belong under [field.measurements]."
        )
    if columns in (3, 4) and rows > 5 * columns:
        doubts.append(
            f"{file.path}: its {columns} columns are all read as k, since the first ones form no grid of coordinates. "
            f"If that is meant, set cells = [{columns}, {rows}]. Wells belong under [field.measurements]."
        )
    else:
        notes.append(
            f"{file.path}: read as {columns} × {rows} cells, north first. Set `cells` to have that checked, "
            "or if the map's rows are wrapped over several lines."
        )
    return RawMap("a text matrix", picture[::-1].T)


def _from_top(file: MapFile, kind: str, values: Array) -> RawMap:
    """Values that run from west to east, then from north to south, and then from the top down."""
    assert file.cells is not None
    return RawMap(kind, np.flip(values.reshape(file.cells[::-1]).T, tuple(range(1, len(file.cells)))))


def _is_wrapped(file: MapFile, cells: tuple[int, ...], values: Values) -> bool:
    """Whether the lines are the map's rows cut into pieces, or all its values cut into lines of one length.

    A matrix that is merely transposed fits the second pattern too, so that needs `wrapped`.
    """
    if file.wrapped:
        return True
    if not (width := values.first_width()) or width == cells[0]:
        return False
    widths = values.widths()
    if len(widths) == cells[0] and (widths == math.prod(cells[1:])).all():
        return False
    whole, rest = divmod(cells[0], width)
    row = np.array([width] * whole + [rest] * (rest > 0))
    by_rows = whole > 0 and (widths[:-1] == np.resize(row, len(widths) - 1)).all()
    # Lines of the width of another shape, such as 6 × 2 for 4 × 3, are more likely a wrong `cells`.
    running = (widths[:-1] == width).all() and (len(widths) == 1 or widths[-1] < width or width in (1, 5, 8, 10, 20))
    return bool(by_rows or running or values.has_repeats())


def _modflow_array(file: MapFile, text: str, control: re.Match[str], notes: list[str]) -> RawMap:
    """An array under its control line, or one such for each layer."""
    if not file.cells:
        raise file.error("is a MODFLOW array, whose lines need not be its rows; set cells = [columns, rows].")
    controls = list(_CONTROL.finditer(text, control.start())) if len(file.cells) == 3 else [control]
    if len(controls) not in (1, file.cells[-1]):
        raise file.error(f"has {len(controls)} arrays, but the case says cells = {list(file.cells)}.")
    parts = []
    for own, end in zip(controls, [*(other.start() for other in controls[1:]), len(text)], strict=True):
        # MODFLOW takes a factor of 0 for no factor.
        factor = numbers.number(own[1] or own[2] or "1", ".")
        if factor is None or not 0 <= factor < 1e20 or (file.log and factor not in (0, 1)):
            raise InputError(f"{file.path}, line {line_at(text, own.start())}: the array's factor cannot be used.")
        values = replace(file.values(text, own.end(), file.rules()), end=end)
        parts.append(values.stream(math.prod(file.cells) // len(controls)) * (factor or 1))
        if factor not in (0, 1):
            notes.append(f"{file.path}, line {line_at(text, own.start())}: multiplied the array by {factor:g}.")
    k = replace(file.rules(np.nan), codes=(), log=None).of_array(file.path, np.concatenate(parts))
    return _from_top(file, "a MODFLOW array", k)


def _is_table(titles: str, picture: Array) -> bool:
    """Whether the columns hold more than k: the header names two coordinates, or the rows are numbered."""
    header = titles.strip().lower().rpartition("\n")[2]
    names = re.findall(r"(?<![a-z])(x|y|east(?:ing)?|north(?:ing)?)(?![a-z])", header)
    numbered = len(picture) > 2 and picture[0, 0] == 1 and (picture[1:, 0] - picture[:-1, 0] == 1).all()
    return bool(header) and (numbered or (len(set(names)) > 1 and len(picture) > 2 * picture.shape[1]))


def _below_titles(text: str) -> int:
    """Where a matrix starts. A title starts with a word; a row with a slip in its first cell must not pass for one."""
    lines = [line for line in re.finditer(r"[^\n]+", text[:HEAD]) if line[0].strip(' \t,;"')][:200]
    words = [re.findall(r'[^\s,;"]+', line[0][:2000]) or [""] for line in lines]
    for line, row in zip(lines, words, strict=True):
        numeric = sum(map(is_number, row))
        like_data = numeric >= len(words[-1]) / 2 and numeric >= len(row) / 2
        wordy = not is_blank(row[0]) and not starts_as_number(row[0])
        remark = COMMENT.match(row[0]) or re.match(r"[%!]|//|sep=", row[0])
        if not remark and (like_data or not (wordy or 0 < numeric < len(row) / 2)):
            return line.start()
    return len(text)
