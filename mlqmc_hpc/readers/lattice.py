"""Generating vectors of rank-1 lattices."""

import re
from pathlib import Path

from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers import numbers
from mlqmc_hpc.readers.text import COMMENT, read_text

MAX_BYTES = 5_000_000


def read_vector(path: Path) -> tuple[int, ...]:
    """A vector saved as one integer a line, as two columns (dimension, integer), or in LDData's format.

    That format starts with "# lattice", the number of dimensions and the number of points.
    """
    text = read_text(path, MAX_BYTES)
    rows: list[tuple[int, list[int]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if not (cells := re.findall(r'[^\s,;"]+', COMMENT.sub("", line))):
            continue
        floats = [numbers.number(cell, ".") or 0.0 for cell in cells]
        if all(map(numbers.is_number, cells)) and all(0 <= value < 2**53 and value.is_integer() for value in floats):
            rows.append((number, list(map(int, floats))))
        elif rows or not cells[0][0].isalpha() or numbers.is_blank(cells[0]):  # words above the numbers are a title
            raise InputError(f"{path}, line {number}: {shown(line.strip())} must be a positive whole number.")
    if not rows:
        raise InputError(f"{path}: has no generating vector; give one integer a line.")
    width = min(len(rows[0][1]), 2)
    for dimension, (number, values) in enumerate(rows, 1):
        if len(values) != width:
            raise InputError(f"{path}, line {number}: give one integer on every line, or two columns on every line.")
        if width == 2 and values[0] != dimension - (rows[0][1][0] == 0):
            raise InputError(f"{path}, line {number}: the first column must count the dimensions 1, 2, 3 and so on.")
    if width == 1:
        rows = _without_header(path, rows, marked=bool(re.match(r"\s*#\s*lattice[ \t]*\n", text, re.IGNORECASE)))
    for number, values in rows:
        if values[-1] % 2 == 0:
            raise InputError(f"{path}, line {number}: {values[-1]} is even, but 2^m points need odd integers.")
    return tuple(values[-1] for _, values in rows)


def _without_header(path: Path, rows: list[tuple[int, list[int]]], marked: bool) -> list[tuple[int, list[int]]]:
    """A vector's entries are odd, so a power of two in second place can only be LDData's number of points."""
    if len(rows) < 2:
        return rows
    (first, [dimensions]), (second, [points]) = rows[:2]
    if points < 2 or points & (points - 1):
        if marked and dimensions == len(rows) - 2:
            raise InputError(f"{path}, line {second}: the lattice has {points} points; use one built for 2^m points.")
        return rows
    if dimensions != len(rows) - 2 or not dimensions:
        raise InputError(f"{path}, line {first}: announces {dimensions} entries, but {len(rows) - 2} follow.")
    return rows[2:]
