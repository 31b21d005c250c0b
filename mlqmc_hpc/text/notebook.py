"""A result as an HTML table."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from mlqmc_hpc.text.forecast import chances, headline, unit_suffix
from mlqmc_hpc.text.markup import Html, table, tag
from mlqmc_hpc.text.numbers import brief, half_width, printable, rounded
from mlqmc_hpc.text.terminal import COMPUTATION, findings, interval_cell, mean_cells, summary

if TYPE_CHECKING:
    from mlqmc_hpc.result import Quantity, Result


def result_html(result: Result) -> str:
    title = [tag("h4", printable(result.title))] if result.title else []
    forecasts = [
        tag("p", tag("b", printable(name)), f": {'; '.join([headline(found), *chances(found)])}")
        for name, found in result.quantities.items()
    ]
    sentences = [tag("p", text) for text in (*findings(result), f"{COMPUTATION}:")]
    return str(
        tag("div", title, forecasts, sentences, estimate_table(result), tag("p", summary(result)), remarks(result))
    )


def estimate_table(result: Result) -> Html:
    """Every number that was computed, with its interval."""
    rows = [["", "estimate", "95% interval"]]
    for name, found in result.quantities.items():
        rows.append([f"{printable(name)}: mean", *mean_cells(found)])
        rows += [[f"{printable(name)}: {label}", *cells] for label, *cells in (*_std_rows(found), *point_rows(found))]
    return table(rows)


def remarks(result: Result) -> list[Html]:
    warnings = [tag("p", tag("b", "Warning: "), text, class_="warning") for text in result.warnings]
    return [*warnings, *(tag("p", text, class_="note") for text in result.notes)]


def point_rows(quantity: Quantity) -> Iterator[list[str]]:
    """A label, a value and an interval for each probability and quantile."""
    labelled = [(f"probability above {point.at:.10g}", point, "") for point in quantity.above]
    labelled += [(f"probability below {point.at:.10g}", point, "") for point in quantity.below]
    labelled += [(f"{100 * point.at:g}% quantile", point, unit_suffix(quantity)) for point in quantity.quantiles]
    for label, point, unit in labelled:
        scale = half_width(point.interval)
        yield [label, rounded(point.value, scale) + unit, interval_cell(point.interval, scale)]


def _std_rows(quantity: Quantity) -> Iterator[list[str]]:
    if quantity.std_interval:
        interval = interval_cell(quantity.std_interval, half_width(quantity.std_interval))
        yield ["standard deviation", brief(quantity.std, 3) + unit_suffix(quantity), interval]
