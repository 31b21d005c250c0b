"""Rows of data as CSV, and as cells to read."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mlqmc_hpc.result import Quantity, Result
from mlqmc_hpc.text.forecast import quantile
from mlqmc_hpc.text.numbers import brief, printable

Rows = Sequence[Mapping[str, Any]]

_BY_QUANTITY = ("mean", "standard_error", "variance", "kurtosis", "fine_mean", "fine_variance", "consistency")
# Where a spreadsheet would start a formula: at a cell's start, and in many locales after a semicolon.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[=+\-@])')


def level_rows(result: Result) -> Rows:
    """A quantity's name follows a word of ours, so no spreadsheet takes it for a number, a date or a formula."""
    return [
        {"level": level.level, "cells": level.cells and "x".join(map(str, level.cells))}
        | {"samples": level.samples, "seconds": level.seconds, "cost": level.cost}
        | {f"{key} {name}": getattr(level, key)[name] for name in result.quantities for key in _BY_QUANTITY}
        for level in result.levels
    ]


def answer_rows(result: Result) -> Rows:
    """One row for every number of every quantity, with the 95% interval of its computation."""
    return [
        {
            "quantity": name,
            "unit": found.unit,
            "statistic": statistic,
            "at": at,
            "value": value,
            "low": low,
            "high": high,
        }
        for name, found in result.quantities.items()
        for statistic, at, value, (low, high) in _numbers(found)
    ]


def distribution_rows(result: Result) -> Rows:
    """For each value `at`, the probability of exceeding it, with its 95% band."""
    return [
        {"quantity": name, "unit": found.unit, "at": point.at, "probability_above": point.value}
        | dict(zip(("low", "high"), point.interval, strict=True))
        for name, found in result.quantities.items()
        for point in found.distribution
    ]


TABLES = {"levels": level_rows, "answers": answer_rows, "distribution": distribution_rows}


def _numbers(quantity: Quantity) -> Iterator[tuple[str, float | None, float, tuple[float, float]]]:
    yield "mean", None, quantity.mean, quantity.interval
    yield "std", None, quantity.std, quantity.std_interval or (math.nan, math.nan)
    for share in sorted({0.05, 0.5, 0.95, *(point.at for point in quantity.quantiles)}):
        if found := quantile(quantity, share):
            yield "quantile", share, found.value, (found.low, found.high)
    for statistic, points in (("above", quantity.above), ("below", quantity.below)):
        yield from ((statistic, point.at, point.value, point.interval) for point in points)


def csv_text(rows: Rows) -> str:
    """Numbers keep all their digits, and an unknown one is an empty cell."""
    text, columns = io.StringIO(), _columns(rows)
    lines: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in rows)]
    csv.writer(text).writerows(map(_stored, line) for line in lines)
    # Without the byte-order mark, Excel reads UTF-8 as a Windows code page.
    return "\ufeff" * (not text.getvalue().isascii()) + text.getvalue()


def readable(rows: Rows) -> list[list[str]]:
    """A header and the rows, with numbers to three digits."""
    columns = _columns(rows)
    return [[column.replace("_", " ") for column in columns], *([_shown(row.get(c)) for c in columns] for row in rows)]


def _columns(rows: Rows) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def _stored(value: Any) -> Any:
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'", printable(value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return brief(value, 3)
    return "–" if value is None else printable(str(value))
