"""Long runs of values of k in a text, read a piece at a time so that memory stays near the size of the result."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers import numbers
from mlqmc_hpc.readers.text import COMMENT, counted, line_at, shown
from mlqmc_hpc.readers.wells import LARGEST_K, SMALLEST_K, bad_k

MAX_CELLS = 50_000_000
_PIECE = 1 << 18
_SAMPLE = 20_000
_LONGEST_ROW = 20_000_000


@dataclass(frozen=True)
class Values:
    """The numbers in text[start:end]. `separator` is ";", "," or a tab, or " " for any white space."""

    path: Path
    text: str
    start: int
    end: int
    separator: str
    mark: str

    def stream(self, count: int) -> Array:
        """Exactly `count` values, however they are spread over lines, with n*value for repeats."""
        values, filled = np.empty(count), 0
        for line, piece in self._pieces(r"\s"):
            piece = piece.replace('"', " ").replace(self.separator, " ")
            cells = piece.split()

            def line_of(index: int, piece: str = piece, line: int = line) -> int:
                ends = np.cumsum([len(text.split()) for text in piece.split("\n")])
                return line + int(np.searchsorted(ends, index, side="right"))

            repeats = self._repeats(cells, line_of) if "*" in piece else np.ones(len(cells), dtype=np.int64)
            read = self._convert(cells, line_of)
            if (over := np.flatnonzero(np.cumsum(repeats) > count - filled)).size:
                raise self.error(line_of(over[0]), f"has more values than the map's {count:,} cells; check `cells`.")
            read = np.repeat(read, repeats) if "*" in piece else read
            values[filled : filled + len(read)] = read
            filled += len(read)
        if filled < count:
            problem = f"the values end after {filled:,}, but the map has {count:,} cells; check `cells`."
            raise self.error(line_at(self.text, self.end), problem)
        return values

    def rows(self, width: int | None = None, column: int | None = None) -> Array:
        """Values [row, column] from lines of one width, or just one column of them."""
        blocks, margin = [], None
        for first, piece in self._pieces("\n"):
            if len(piece) > _LONGEST_ROW:
                problem = f"is past the limit of {_LONGEST_ROW:,} characters; give each row of the map its own line."
                raise self.error(first + piece.rstrip().count("\n"), problem)
            cells: list[str] = []
            lines = []
            for line, text in enumerate(piece.split("\n"), first):
                indent, row = self._split(text)
                if not row:
                    continue
                if margin is None:
                    self._refuse_too_many(len(row) if column is None else 1)
                width, margin = width or len(row), indent if margin is None else margin
                if len(row) != width or indent != margin:
                    problem = f"has {counted(len(row), 'value')}, but every row needs {width}, in the same columns."
                    raise self.error(line, problem)
                cells += row if column is None else row[column : column + 1]
                lines.append(line)
            if lines:
                each = len(cells) // len(lines)
                blocks.append(self._convert(cells, np.repeat(lines, each).item).reshape(-1, each))
        if not blocks:
            raise InputError(f"{self.path}: has no numbers; a map is GRDECL, GSLIB, .npy, or a matrix as text.")
        return np.concatenate(blocks)

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")

    def _refuse_too_many(self, per_row: int) -> None:
        # Counting line ends is quick, and only a file that may be too large needs the closer look.
        if (self.text.count("\n", self.start, self.end) + 1) * per_row > MAX_CELLS:
            filled = re.compile(r"^[^\n#\d]*\d", re.MULTILINE).finditer(self.text, self.start, self.end)
            if next(itertools.islice(filled, MAX_CELLS // per_row, None), None):
                raise InputError(f"{self.path}: is past the limit of {MAX_CELLS:,} cells; coarsen the map.")

    def _pieces(self, boundary: str) -> Iterator[tuple[int, str]]:
        """Each piece's first line, and its text without comments."""
        start, line = self.start, line_at(self.text, self.start)
        while start < self.end:
            cut = re.compile(boundary).search(self.text, min(start + _PIECE, self.end), self.end)
            end = cut.end() if cut else self.end
            if self.text.find("#", max(start, self.text.rfind("\n", start, end)), end) >= 0:
                end = self.end if (line_end := self.text.find("\n", end, self.end)) < 0 else line_end
            piece = self.text[start:end]
            plain = COMMENT.sub("", piece) if "#" in piece else piece
            yield line, plain if plain.isascii() else re.sub(r"(?<=\d)[\u00a0\u202f\u2009](?=\d{3})", "'", plain)
            start, line = end, line + piece.count("\n")

    def _split(self, line: str) -> tuple[int, list[str]]:
        """The number of empty cells that the line starts with, and its cells from there to the last full one."""
        if self.separator == " ":
            return 0, line.replace('"', " ").split()
        body = line.lstrip(self.separator + " \t") if '"' not in line else re.sub(r'^(\s*("")?[,;])*', "", line)
        indent = line.count(self.separator, 0, len(line) - len(body))
        if '"' in body and len(body) < csv.field_size_limit():
            cells = next(csv.reader([body], delimiter=self.separator, skipinitialspace=True))
        else:
            cells = body.split(self.separator)
        while cells and not cells[-1].strip():
            cells.pop()
        return indent, cells

    def _repeats(self, cells: list[str], line_of: Callable[[int], int]) -> np.ndarray:
        """How often each cell counts. The n* is taken off the cells."""
        repeats = np.ones(len(cells), dtype=np.int64)
        for index, cell in enumerate(cells):
            if "*" in cell:
                times, _, cells[index] = cell.partition("*")
                if not (times.isascii() and times.isdigit() and times.strip("0") and cells[index]):
                    raise self.error(line_of(index), f"{shown(cell)} must be a count and a value, such as 4*0.25.")
                repeats[index] = min(int(times.lstrip("0")[:12]), MAX_CELLS + 1)
        return repeats

    def _convert(self, cells: list[str], line_of: Callable[[int], int]) -> Array:
        try:
            joined = "\n".join(cells)
            # float() takes more than it should, such as 1_0, and knows neither decimal commas nor Fortran's 1D-5.
            if not joined.isascii() or "_" in joined or ("," if self.mark == "." else ".") in joined:
                raise ValueError
            respelled = any(letter in joined for letter in ",Dd")
            plain = joined.translate(str.maketrans(",Dd", ".ee")).split("\n") if respelled else cells
            values = np.fromiter(map(float, plain), dtype=float, count=len(cells))
        except ValueError:
            values = np.array([numbers.number(cell, self.mark) for cell in cells], dtype=float)
        if (bad := np.flatnonzero(~((values >= SMALLEST_K) & (values <= LARGEST_K)))).size:
            cell, value = cells[bad[0]].strip(), values[bad[0]]
            problem = bad_k(value) if np.isfinite(value) else numbers.not_a_number(cell, self.mark)
            gap = "a cell has no value, but a map needs k in every cell."
            raise self.error(line_of(bad[0]), gap if numbers.is_blank(cell) else problem)
        return values


def find_values(path: Path, text: str, start: int, end: int, decimal: str | None, matrix: bool = False) -> Values:
    """The values in text[start:end], with the separator and the decimal mark that their beginning shows."""
    sample = _sample(text, start, end)
    separator = _separator(sample, decimal, matrix)
    if separator == ",":
        cells = re.findall(r'"([^"]*)"', sample)
    else:
        cells = [cell.rpartition("*")[2] for cell in re.findall(r'[^ \t\n;"]+', sample)]
    mark = decimal or numbers.needed_mark(cells)
    if not mark:
        mark = numbers.usual_mark(separator)
        if cell := numbers.doubtful(cells, numbers.other_mark(mark)):
            raise InputError(f"{path}, line {line_at(text, text.find(cell, start))}: {numbers.ambiguous(cell)}")
    return Values(path, text, start, end, separator, mark)


def _sample(text: str, start: int, end: int) -> str:
    """The first lines, and those at the first comma, which may come late. No number is cut in two."""
    parts = []
    for position in {start, max(start, text.rfind("\n", start, max(text.find(",", start, end), start)))}:
        part = text[position : min(position + _SAMPLE, end)]
        parts.append(part.rstrip("0123456789.,eE+-") if len(part) == _SAMPLE else part)
    return COMMENT.sub("", "\n".join(parts))


def _separator(sample: str, decimal: str | None, matrix: bool) -> str:
    if re.search(r";[ \t]*\S", sample):
        return ";"
    if "\t" in sample and matrix and re.search(r"\d \d{3}", sample):  # spaces between thousands
        return "\t"
    if "," not in sample:
        return " "
    if not all(re.fullmatch(r'[^,]*|"?[^,"]*\d,\d[^,"]*"?', word) for word in sample.split()):
        return ","
    # Every comma lies between digits. Alone on its line, 1,5 is a row of two in a matrix, and else one number.
    alone = not re.search(r"\S[ \t]+\S", sample) and '"' not in sample
    return "," if alone and decimal != "," and (matrix or "." in sample) else " "
