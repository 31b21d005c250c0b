"""A sheet of an Excel workbook, as the text of a table whose lines are the sheet's rows."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from mlqmc_hpc._support.optional import needing_extra
from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers.columns import listing, matches
from mlqmc_hpc.readers.text import reading

MAX_UNPACKED_BYTES = 300_000_000
MAX_CELLS = 5_000_000
# It stands for a formula that no program has worked out, so that its row is refused and not skipped as empty.
_NO_RESULT = "0 (a formula without a result; save the workbook in Excel)"


def is_workbook(path: Path) -> bool:
    if not path.is_file():  # A pipe can be read only once.
        return False
    with reading(path), path.open("rb") as stream:
        return stream.read(4) == b"PK\x03\x04"


def read_sheet(path: Path, sheet: str | int | None, decimal: str | None) -> tuple[str, list[str]]:
    """The sheet with tabs between its cells, and the names of all sheets. A number counts the sheets from 1."""
    _check_archive(path)
    with needing_extra("excel", f"{path}: reading a workbook"):
        import openpyxl
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as first, path.open("rb") as second:
            results = openpyxl.load_workbook(first, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(second, read_only=True)
            with closing(results), closing(formulas):
                names = [each.title for each in results.worksheets]
                index = _choose(path, sheet, names)
                text = io.StringIO()
                rows = _rows(path, results.worksheets[index], formulas.worksheets[index], decimal or ".")
                csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
                return text.getvalue(), names
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip libraries raise.
        raise InputError(f"{path}: is a damaged workbook ({shown(error)}); save it again, or as CSV.") from None


def _check_archive(path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        raise InputError(f"{path}: is a spreadsheet or a zip archive that is cut short; save it again.") from None
    if not any(member.filename == "xl/workbook.xml" for member in members):
        raise InputError(f"{path}: is a zip archive or another kind of spreadsheet; save it as CSV or .xlsx.")
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        limit = f"{MAX_UNPACKED_BYTES / 1e6:,.0f} MB"
        raise InputError(f"{path}: unpacks to more than {limit}, the limit for a workbook; save the sheet by itself.")


def _choose(path: Path, sheet: str | int | None, names: list[str]) -> int:
    found = matches(sheet or 1, names)
    if len(found) != 1:
        raise InputError(f"{path}: has no sheet {shown(sheet)}; set `sheet` to one of {listing(names)}.")
    return found[0]


def _rows(path: Path, results: Any, formulas: Any, mark: str) -> Iterator[list[str]]:
    # Some programs state a wrong size for the sheet, and openpyxl would stop there.
    results.reset_dimensions()
    formulas.reset_dimensions()
    count = 0
    for row, written in zip(results.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        count += len(row) + 1
        if count > MAX_CELLS:
            raise InputError(f"{path}: the sheet is past the limit of {MAX_CELLS:,} cells; remove what is not needed.")
        yield [_text(cell, formula, mark) for cell, formula in zip(row, written, strict=True)]


def _text(cell: Any, formula: Any, mark: str) -> str:
    """A true number gets the mark of those that are stored as text, and never three decimals, as thousands have."""
    if isinstance(cell.value, float):
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell.value)).replace(".", mark)
    if cell.value is not None:
        return " ".join(str(cell.value).split())
    return _NO_RESULT if formula is not None and cell.data_type == "n" else ""
