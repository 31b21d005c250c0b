"""Numbers as people type them, with either decimal mark."""

import re
import unicodedata
from collections.abc import Iterable

from mlqmc_hpc._support.quoting import shown

_SPELLINGS = str.maketrans("−–×·’", "--**'")
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[ed][+-]?\d+)?",
        re.ASCII | re.IGNORECASE,
    )
    for mark, group in (".,", ",.")
}
_BLANKS = {"", "-", "--", "---", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "null", "none", "\\n"}


def is_blank(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return _tidy(cell).casefold() in _BLANKS


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def starts_as_number(cell: str) -> bool:
    """True for "12 m" and "<0.1", which are slips in a number rather than words; false for the unit "1/s"."""
    return bool(re.match(r"[+<>~≈ -]*[.,]?\d(?!/[a-z]|0\^)", _tidy(cell))) or is_number(cell)


def number(cell: str, mark: str) -> float | None:
    """The value with this decimal mark, or None. It may have groups of thousands, or be one such as 4.2×10^-5."""
    if len(cell) > 400:
        return None
    text = re.sub(r"^10\^(?=.)", "1e", _tidy(cell))
    text = re.sub(r" ?[*x] ?10(?:\^|\*\*)\(?([+-]?\d+)\)?$", r"e\1", text)
    if not _NUMBER[mark].fullmatch(text):
        return None
    digits = re.sub(rf"[^\d{mark}ed+-]", "", text.lower())
    return float(digits.replace(mark, ".").replace("d", "e"))


def product(cell: str, mark: str) -> float | None:
    """A number, or two with * between them, as typed into a spreadsheet."""
    if (value := number(cell, mark)) is not None:
        return value
    left, _, right = _tidy(cell).partition("*")
    first, second = number(left, mark), number(right, mark)
    return None if first is None or second is None else first * second


def needed_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of the cells need, or None if all could have either, as 1,234 and 12 can."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark in votes if product(cell, mark) is not None]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def usual_mark(separator: str) -> str:
    return "," if separator == ";" else "."


def doubtful(cells: Iterable[str], marks: str) -> str | None:
    """The first cell in which one of these marks could be a decimal mark or a thousands separator."""
    marked = (cell for cell in cells if any(mark in cell for mark in marks))
    return next((cell for cell in marked if None not in (product(cell, "."), product(cell, ","))), None)


def other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def ambiguous(cell: str) -> str:
    return f'{shown(cell)} could hold a decimal mark or a thousands separator; set decimal = "," or decimal = ".".'


def not_a_number(cell: str, mark: str) -> str:
    if is_number(cell):
        return f'{shown(cell)} does not fit the decimal mark "{mark}" of the other numbers; use one mark throughout.'
    return f"{shown(cell)} is not a number; write just the number, such as 4.2e-5."


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = re.sub("[⁰¹²³⁴-⁹⁻⁺]+", lambda raised: "^" + raised[0].translate(_RAISED), cell)
        cell = unicodedata.normalize("NFKC", cell).translate(_SPELLINGS)
    # Spreadsheets mark a number that is stored as text with '1.5 or ="1.5".
    return cell.strip().removeprefix("=").strip("\"' \t\u200b\ufeff")
