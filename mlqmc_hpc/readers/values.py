"""Long runs of numbers in a text, read a piece at a time so that memory stays near the size of the result."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers import numbers
from mlqmc_hpc.readers.rules import Rules
from mlqmc_hpc.readers.text import COMMENT, counted, line_at

MAX_CELLS = 50_000_000
_MOST_REPEATS = 10**12
_PIECE = 1 << 18
_SAMPLE = 20_000
_LONGEST_ROW = 20_000_000
_GAP = "a cell has no value. Fill it in; or, if it is a cell of k, say with `inactive` what such cells mean."


@dataclass(frozen=True)
class Values:
    """The numbers in text[start:end]. `separator` is ";", "," or a tab, or " " for any white space."""

    path: Path
    text: str
    start: int
    end: int
    separator: str
    mark: str
    rules: Rules

    def stream(self, count: int, advice: str = "") -> Array:
        """Exactly `count` values, however they are spread over lines, with n*value for repeats."""
        values, total = self.part(0, count, count, advice)
        if total < count:
            problem = f"the values end after {total:,}, but the map has {count:,} cells"
            raise self.error(line_at(self.text, self.end), f"{problem}; check `cells`, unless the file was cut short.")
        return values

    def part(self, first: int, count: int, most: int, advice: str = "") -> tuple[Array, int]:
        """The `count` values from number `first` on, as far as they are there, and how many there are in all."""
        values, total = np.empty(count), 0
        for read, starts in self.runs(most, advice):
            kept = np.clip(starts - first, 0, count)
            values[kept[0] : kept[-1]] = np.repeat(read, np.diff(kept))
            total = int(starts[-1])
        return values, total

    def runs(self, most: int, advice: str = "") -> Iterator[tuple[Array, Indices]]:
        """For each piece its values, and the number in the stream at which each starts and the last one ends."""
        total = 0
        for line, piece in self._pieces(r"\s"):
            piece = piece.replace('"', " ").replace(self.separator, " ")
            if not (cells := piece.split()):
                continue

            def line_of(index: int, piece: str = piece, line: int = line) -> int:
                ends = np.cumsum([len(text.split()) for text in piece.split("\n")])
                return line + int(np.searchsorted(ends, index, side="right"))

            repeats = self._repeats(cells, line_of) if "*" in piece else np.ones(len(cells), dtype=np.int64)
            read = self._convert(cells, line_of)
            starts = np.concatenate([[total], total + np.cumsum(repeats)])
            if (total := int(starts[-1])) > most:
                over = int(np.argmax(starts[1:] > most))
                repeat = f" with a repeat count of {repeats[over]:,}" * bool(1 < repeats[over] < _MOST_REPEATS)
                problem = f"has more values than the map's {most:,} cells{repeat}; check `cells`.{advice}"
                raise self.error(line_of(over), problem)
            yield read, starts

    def rows(self, width: int | None = None, columns: Sequence[int] | None = None) -> Array:
        """Values [row, column] from lines of one width, or just some columns of them."""
        self._refuse_too_many(1 if columns or self.rules.free_columns else self.first_width())
        blocks, margin = [], None
        for first, piece in self._whole_lines():
            if width and not margin and (block := self._plain_rows(piece, width, columns)) is not None:
                blocks.append(block)
                margin = 0
                continue
            cells: list[str] = []
            lines = []
            for line, text in enumerate(piece.split("\n"), first):
                indent, row = self._split(text)
                if not row:
                    continue
                if columns and width and self.separator != " " and indent + len(row) <= width:
                    # The header has fixed the columns, so cells at either end may be empty.
                    indent, row = 0, [""] * indent + row + [""] * (width - indent - len(row))
                width, margin = width or len(row), indent if margin is None else margin
                if self.rules.gaps and indent == margin and text.count(self.separator) - indent >= width - 1:
                    row += [""] * (width - len(row)) * (self.separator != " ")
                if len(row) != width or indent != margin:
                    problem = f"has {counted(len(row), 'value')}, but every row needs {width}, in the same columns."
                    raise self.error(line, problem)
                cells += [row[column] for column in columns] if columns else row
                lines.append(line)
            if lines:
                each = len(cells) // len(lines)
                blocks.append(self._convert(cells, np.repeat(lines, each).item, each).reshape(-1, each))
        if not blocks:
            raise InputError(f"{self.path}: has no numbers, so it is in none of the formats of a map.")
        return np.concatenate(blocks)

    def first_row(self) -> list[str]:
        """The cells of the first line that has any, from the first column on."""
        indent, row = next(self._lines(), (0, []))
        return [""] * indent + row

    def first_width(self) -> int:
        return len(next(self._lines(), (0, []))[1])

    def widths(self) -> Indices:
        """The number of values on each line that has any."""
        return np.fromiter((len(row) for _, row in self._lines()), dtype=np.int64)

    def has_repeats(self) -> bool:
        return any(re.search(r"(?<![\d.])\d+\*(?!10\^)", piece) for _, piece in self._pieces("\n") if "*" in piece)

    def _lines(self) -> Iterator[tuple[int, list[str]]]:
        splits = (self._split(line) for _, piece in self._whole_lines() for line in piece.split("\n"))
        return (split for split in splits if split[1])

    def _whole_lines(self) -> Iterator[tuple[int, str]]:
        for first, piece in self._pieces("\n"):
            if len(piece) > _LONGEST_ROW:
                problem = f"is past the limit of {_LONGEST_ROW:,} characters; give each row of the map its own line."
                raise self.error(first + piece.rstrip().count("\n"), problem)
            yield first, piece

    def _plain_rows(self, piece: str, width: int, columns: Sequence[int] | None) -> Array | None:
        """The quick way for a piece without quirks or faults; else None."""
        if self.mark != "." or not piece.isascii() or not piece.strip():
            return None
        try:
            delimiter = None if self.separator == " " else self.separator
            block = np.loadtxt(io.StringIO(piece), delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            return None
        if block.shape[1] != width or not np.isfinite(block).all():
            return None
        block = block[:, list(columns)] if columns else block
        return None if self.rules.apply(block).any() else block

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
                if not (
                    times.isascii() and times.isdigit() and times.strip("0") and (cells[index] or self.rules.defaults)
                ):
                    raise self.error(line_of(index), f"{shown(cell)} must be a count and a value, such as 4*0.25.")
                repeats[index] = min(int(times.lstrip("0")[:14]), _MOST_REPEATS)
        return repeats

    def _convert(self, cells: list[str], line_of: Callable[[int], int], width: int = 1) -> Array:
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
        written = values.copy()
        faulty = self.rules.apply(values.reshape(-1, width)).ravel()
        for index in np.flatnonzero(faulty | np.isnan(written)):
            cell = cells[index].strip()
            if np.isfinite(written[index]):
                raise self.error(line_of(index), self.rules.problem(written[index]))
            if not numbers.is_blank(cell) and cell.lower() not in ("*", "-nan"):
                raise self.error(line_of(index), numbers.not_a_number(cell, self.mark))
            if faulty[index] and not (self.rules.defaults and not cell):
                raise self.error(line_of(index), _GAP)
        return values


def find_values(
    path: Path, text: str, start: int, end: int, decimal: str | None, rules: Rules, matrix: bool = False
) -> Values:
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
    return Values(path, text, start, end, separator, mark, rules)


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
