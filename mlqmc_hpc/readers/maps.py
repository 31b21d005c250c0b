"""Maps of k in any of their formats, turned to the axes of the domain."""

import math
import re
import tokenize
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers import grdecl
from mlqmc_hpc.readers.columns import HEAD, GslibHeader, gslib_header, listing, matches
from mlqmc_hpc.readers.numbers import is_blank, is_number, starts_as_number
from mlqmc_hpc.readers.text import COMMENT, read_text, reading, shown
from mlqmc_hpc.readers.values import MAX_CELLS, find_values
from mlqmc_hpc.readers.wells import LARGEST_K, SMALLEST_K, bad_k

MAX_BYTES = 2_000_000_000


@dataclass(frozen=True)
class MapFile:
    """A file, and what the case says about it."""

    path: Path
    ndim: int
    name: str | None = None
    cells: tuple[int, ...] | None = None
    decimal: str | None = None

    def read(self, notes: list[str]) -> Array:
        """k as [x, y(, z)] from the origin. The format is told from the content."""
        self._limit(self.cells or ())
        with reading(self.path), self.path.open("rb") as stream:
            if stream.read(6) == b"\x93NUMPY":
                return self._numpy()
        text = read_text(self.path, MAX_BYTES, [self.name or ""])
        header = gslib_header(text)
        if header and not re.search(r"/\s*$", text[-1000:]):
            return self._gslib(text, header)
        if grdecl.is_grdecl(self.path, text):
            text = grdecl.without_comments(text)
            return self._grdecl(text, notes)
        return self._matrix(text, notes)

    def _numpy(self) -> Array:
        try:
            with warnings.catch_warnings(action="ignore"):
                stored = np.load(self.path, mmap_mode="r", allow_pickle=False)
        except (ValueError, TypeError, OverflowError, OSError, SyntaxError, tokenize.TokenError):
            raise InputError(f"{self.path}: is cut short, or not an array of numbers; save it again.") from None
        if stored.dtype.kind not in "fiu" or not stored.size:
            raise InputError(f"{self.path}: holds {stored.size} values of type {stored.dtype}; save real numbers.")
        values = np.array(stored.reshape(self._shape(stored.shape, "[x, y, z]")), dtype=float)
        if not SMALLEST_K <= values.min() <= values.max() <= LARGEST_K:
            index = np.unravel_index(np.argmin((values >= SMALLEST_K) & (values <= LARGEST_K)), values.shape)
            raise InputError(f"{self.path}, entry {list(map(int, index))}: {bad_k(values[index])}")
        return values

    def _gslib(self, text: str, header: GslibHeader) -> Array:
        names = header.names
        columns = matches(self.name, names, described=True) if self.name else list(range(len(names)))
        if len(columns) != 1:
            problem = f"no single variable fits {shown(self.name)}" if self.name else "has several variables"
            raise InputError(f"{self.path}: {problem}; set `name` to one of {listing(names)}.")
        shape = self._shape(header.cells, "its header")
        source = find_values(self.path, text, header.end, len(text), self.decimal, matrix=len(names) > 1)
        values = source.stream(math.prod(shape)) if len(names) == 1 else source.rows(len(names), columns[0])
        if values.size != math.prod(shape):
            problem = f"has {values.size:,} rows, but the map has {math.prod(shape):,} cells; check `cells`"
            raise InputError(f"{self.path}: {problem}.")
        return values.reshape(shape[::-1]).T

    def _grdecl(self, text: str, notes: list[str]) -> Array:
        found = grdecl.keywords(self.path, text)
        keyword = grdecl.choose(self.path, text, found, self.name)
        declared = grdecl.declared_cells(text, found)
        shape = self._shape(declared, "its SPECGRID or DIMENS")
        values = find_values(self.path, text, keyword.start, keyword.end, self.decimal).stream(math.prod(shape))
        if grdecl.has_inactive_cells(text, found):
            notes.append(f"{self.path}: ACTNUM is not used, so inactive cells conduct with their {keyword.name}.")
        if self.ndim == 2 and declared and declared[2] > 1:
            notes.append(f'{self.path}: is a vertical section with its top layer in the south; flip = ["y"] turns it.')
        layers = values.reshape(shape[::-1])
        return (layers[::-1] if self.ndim == 3 else layers).T

    def _matrix(self, text: str, notes: list[str]) -> Array:
        if self.ndim == 3 and not (self.cells and self.cells[2] == 1):
            problem = "is a flat matrix. In 3D use GRDECL, GSLIB or .npy, or set cells = [nx, ny, 1] for one layer"
            raise InputError(f"{self.path}: {problem}.")
        two_columns = not (self.cells and self.cells[0] == 1)
        picture = find_values(self.path, text, _below_titles(text), len(text), self.decimal, two_columns).rows()
        rows, columns = picture.shape
        if not self.cells and _is_table(text[: _below_titles(text)], picture):
            raise InputError(
                f"{self.path}: looks like a table with coordinates or row numbers, not a matrix of k. Remove those "
                f"columns, or set cells = [{columns}, {rows}] if all are k. Wells belong under [field.measurements]."
            )
        if not self.cells:
            notes.append(
                f"{self.path}: read as {columns} × {rows} cells, north first. Set `cells` to have that checked."
            )
        elif self.cells[:2] != (columns, rows):
            problem = (
                f"has {rows} rows of {columns} values, which is cells = [{columns}, {rows}], not {list(self.cells)}"
            )
            raise InputError(f"{self.path}: {problem}. A row runs from west to east.")
        return picture[::-1].T.reshape(self.cells or (columns, rows))

    def _shape(self, declared: tuple[int, ...], source: str) -> tuple[int, ...]:
        """The map's cells, by the case and by the file, which may differ only in axes of one cell."""
        self._limit(declared)
        own = declared[:2] if self.ndim == 2 and declared[2:] == (1,) else declared
        if self.cells and declared and [n for n in self.cells if n > 1] != [n for n in declared if n > 1]:
            problem = f"has {list(declared)} cells by {source}, but the case says cells = {list(self.cells)}"
            raise InputError(f"{self.path}: {problem}; make them agree.")
        if self.cells and len(own) == self.ndim and own != self.cells:
            raise InputError(f"{self.path}: has {list(own)} cells by {source}; set `cells` to that.")
        if not self.cells and len(own) != self.ndim:
            said = f"has {list(declared)} cells" if declared else "does not say how many cells it has"
            raise InputError(
                f"{self.path}: {said}; set `cells` in [field.map] to the count on each of {self.ndim} axes."
            )
        return self.cells or own

    def _limit(self, cells: tuple[int, ...]) -> None:
        if (count := math.prod(cells)) > MAX_CELLS:
            raise InputError(f"{self.path}: {count:,} cells are past the limit of {MAX_CELLS:,}; coarsen the map.")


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
