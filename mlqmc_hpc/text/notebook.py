"""A result as an HTML table."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from mlqmc_hpc.text.markup import Html, table, tag
from mlqmc_hpc.text.numbers import brief, half_width, rounded
from mlqmc_hpc.text.terminal import findings, printable, summary, unit_suffix

if TYPE_CHECKING:
    from mlqmc_hpc.result import Quantity, Result

ESTIMATE_HEADER = ["", "estimate", "95% interval"]


def result_html(result: Result) -> str:
    rows = [ESTIMATE_HEADER]
    for name, found in result.quantities.items():
        rows.append([printable(name), *mean_cells(found)])
        rows += [[f"{printable(name)}: {label}", *cells] for label, *cells in (*_std_rows(found), *point_rows(found))]
    title = [tag("h4", printable(result.title))] if result.title else []
    sentences = [tag("p", text) for text in (*findings(result), summary(result))]
    return str(tag("div", title, table(rows), sentences, remarks(result)))


def remarks(result: Result) -> list[Html]:
    warnings = [tag("p", tag("b", "Warning: "), text, class_="warning") for text in result.warnings]
    return [*warnings, *(tag("p", text, class_="note") for text in result.notes)]


def mean_cells(quantity: Quantity) -> tuple[str, str]:
    """The mean with its error, and its interval."""
    if math.isnan(quantity.mean):
        return "no estimate yet", "unknown"
    scale = quantity.rmse if math.isfinite(quantity.rmse) else quantity.standard_error
    value = f"{rounded(quantity.mean, scale)} ± {brief(quantity.rmse)}{unit_suffix(quantity)}"
    return value, interval_cell(quantity.interval, scale)


def point_rows(quantity: Quantity) -> Iterator[list[str]]:
    """A label, a value and an interval for each probability and quantile."""
    labelled = [(f"probability above {point.at:.10g}", point, "") for point in quantity.above]
    labelled += [(f"probability below {point.at:.10g}", point, "") for point in quantity.below]
    labelled += [(f"{100 * point.at:g}% quantile", point, unit_suffix(quantity)) for point in quantity.quantiles]
    for label, point, unit in labelled:
        scale = half_width(point.interval)
        yield [label, rounded(point.value, scale) + unit, interval_cell(point.interval, scale)]


def interval_cell(interval: tuple[float, float], scale: float) -> str:
    return " to ".join(rounded(end, scale) for end in interval) if any(map(math.isfinite, interval)) else "unknown"


def _std_rows(quantity: Quantity) -> Iterator[list[str]]:
    if quantity.std_interval:
        interval = interval_cell(quantity.std_interval, half_width(quantity.std_interval))
        yield ["standard deviation", brief(quantity.std, 3) + unit_suffix(quantity), interval]
