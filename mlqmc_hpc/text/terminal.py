"""A result as plain text."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING

from mlqmc_hpc.text.forecast import FEW_QUANTITIES, RANGE_HINT, caveat, chances, headline, lacks_range, unit_suffix
from mlqmc_hpc.text.numbers import brief, duration, half_width, printable, rounded

if TYPE_CHECKING:
    from mlqmc_hpc.result import Point, Quantity, Result, Share

_POINTS = {"mc": "Monte Carlo", "lattice": "lattice", "sobol": "Sobol'"}
GREEK = {"alpha": "α", "beta": "β", "gamma": "γ"}
COMPUTATION = "The error of the computation, which is not the range of the forecast"
_LEVEL_COLUMNS = 3  # quantities in the table of levels


def result_text(result: Result, leave_out: Collection[str] = ()) -> str:
    """The forecast, the error of the computation, and the notes and warnings that are not left out."""
    parts = ["\n".join([*[printable(result.title or "")] * bool(result.title), *_forecast(result), *findings(result)])]
    if len(result.quantities) > FEW_QUANTITIES:
        parts.append(f"{COMPUTATION}:\n{columns(error_rows(result))}")
    elif answers := [line for name, found in result.quantities.items() for line in _answer(printable(name), found)]:
        parts.append("\n".join([f"{COMPUTATION}:", *answers]))
    if result.levels:
        parts.append(level_table(result))
    closing = [summary(result), *(note for note in result.notes if note not in leave_out)]
    closing += [f"warning: {warning}" for warning in result.warnings if warning not in leave_out]
    return "\n\n".join([*parts, "\n".join(closing + [f"Run file: {result.file}"] * bool(result.file))])


def _forecast(result: Result) -> Iterator[str]:
    for name, found in result.quantities.items():
        yield f"{printable(name)}: {'; '.join([headline(found), *chances(found)])}"
        if rough := caveat(found):
            yield f"  {rough}"
        if name in result.prior:
            yield f"  prior, without the measurements: {headline(result.prior[name])}"
    if any(map(lacks_range, result.quantities.values())):
        yield RANGE_HINT


def least_accurate(result: Result, count: int) -> list[str]:
    """The quantities that use most of their tolerance, in the case's order."""

    def used(name: str) -> float:
        found = result.quantities[name]
        return found.rmse / found.tolerance if found.tolerance > 0 else 0.0

    chosen = sorted(result.quantities, key=used, reverse=True)[:count]
    return [name for name in result.quantities if name in chosen]


def error_rows(result: Result) -> list[list[str]]:
    """A header, and a row for each quantity's mean."""
    rows = [["", "mean", "95% interval", "sampling", "bias", "tolerance"]]
    for name, found in result.quantities.items():
        errors = map(brief, (found.standard_error, found.bias, found.tolerance))
        rows.append([printable(name), *mean_cells(found), *errors])
    return rows


def mean_cells(quantity: Quantity) -> tuple[str, str]:
    """The mean with its error, and its interval."""
    if math.isnan(quantity.mean):
        return "no estimate yet", "unknown"
    scale = quantity.rmse if math.isfinite(quantity.rmse) else quantity.standard_error
    value = f"{rounded(quantity.mean, scale)} ± {brief(quantity.rmse)}{unit_suffix(quantity)}"
    return value, interval_cell(quantity.interval, scale)


def interval_cell(interval: tuple[float, float], scale: float) -> str:
    return " to ".join(rounded(end, scale) for end in interval) if any(map(math.isfinite, interval)) else "unknown"


def level_table(result: Result) -> str:
    names, grids = least_accurate(result, _LEVEL_COLUMNS), result.levels[0].cells is not None
    header = ["level", *["cells"] * grids, "samples", "seconds"]
    above = [""] * len(header) + [cell for name in names for cell in (printable(name)[:24], "")]
    rows = [above] * (len(result.quantities) > 1) + [header + ["mean of Y", "variance of Y"] * len(names)]
    for level in result.levels:
        row = [
            f"{level.level} ({printable(level.name)})" if level.name else f"{level.level}",
            *["×".join(map(str, level.cells or ()))] * grids,
            f"{level.samples:,}",
            f"{level.seconds:.2f}",
        ]
        for name in names:
            error = max(level.standard_error[name], 1e-6 * abs(level.mean[name]))
            cells = [rounded(level.mean[name], error), brief(level.variance[name], 3)]
            row += ["skipped", "–"] if level.skipped else cells
        rows.append(row)
    return columns(rows)


def columns(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)


def findings(result: Result) -> list[str]:
    """A sentence each on the measured heads, the model's events and the failed samples."""
    lines = []
    if heads := result.heads:
        lines.append(
            f"Given {heads.count} measured head{'s' * (heads.count != 1)}: misfit {brief(heads.misfit)} "
            f"(about 1 is a good fit), {brief(heads.effective_samples)} effective samples."
        )
    for name, event in result.events.items():
        if event.share > 0:
            lines.append(f"In {_share(event)}, {printable(event.meaning or name)}.")
    if result.failures:
        lines.append(f"The model fails in {_share(result.failures)}. The result is for the others.")
    return lines


def _share(found: Share) -> str:
    share, low, high = (f"{brief(100 * value, 3)}%" for value in (found.share, *found.interval))
    return f"{share} of the samples (95% interval {low} to {high})"


def _answer(name: str, quantity: Quantity) -> Iterator[str]:
    if math.isnan(quantity.mean):
        return
    scale, unit = quantity.rmse if math.isfinite(quantity.rmse) else quantity.standard_error, unit_suffix(quantity)
    yield f"{name} = {mean_cells(quantity)[0]}   {_interval(quantity.interval, scale)}"
    parts = f"sampling {brief(quantity.standard_error)}, bias {brief(quantity.bias)}"
    yield f"  root-mean-square error: {parts}; tolerance {brief(quantity.tolerance)}"
    spread = f"  standard deviation of {name} itself: {brief(quantity.std, 3)}{unit}"
    if quantity.std_interval and quantity.std_interval[1] > 0:
        spread += f"   {_interval(quantity.std_interval, max(half_width(quantity.std_interval), quantity.std / 100))}"
    yield spread
    for sign, points in ((">", quantity.above), ("<", quantity.below)):
        for point in points:
            yield f"  P({name} {sign} {point.at:.10g}) = {_point(point)}"
    for point in quantity.quantiles:
        yield f"  {100 * point.at:g}% quantile = {_point(point, unit)}"
    if any(quantity.rates.values()):
        yield f"  rates: {rates_text(quantity)}"


def rates_text(quantity: Quantity) -> str:
    return ", ".join(
        f"{GREEK[key]} = {rate.value:.2f} ± {rate.error:.2f}" if rate else f"{GREEK[key]} unknown"
        for key, rate in quantity.rates.items()
    )


def _point(point: Point, unit: str = "") -> str:
    scale = half_width(point.interval)
    return f"{rounded(point.value, scale)}{unit}   {_interval(point.interval, scale)}"


def _interval(interval: tuple[float, float], scale: float) -> str:
    if not any(map(math.isfinite, interval)):
        return "(no interval yet)"
    return f"(95% interval {rounded(interval[0], scale)} to {rounded(interval[1], scale)})"


def summary(result: Result) -> str:
    parts = [
        f"{result.ranks} rank{'s' * (result.ranks > 1)}",
        f"{_POINTS[result.points]} points",
        f"seed {result.seed}",
    ]
    parts += [f"{result.engine} engine"] * bool(result.engine)
    if result.field:
        method = result.field.get("method")
        parts.append("the whole field" if method == "whole" else f"field by {method}")
    in_all = f" ({duration(result.seconds + result.earlier_seconds)} in all)" if result.earlier_seconds else ""
    return f"{result.status.capitalize()} after {duration(result.seconds)}{in_all}: {', '.join(parts)}."
