"""A result as plain text."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING

from mlqmc_hpc.text.numbers import brief, duration, half_width, rounded

if TYPE_CHECKING:
    from mlqmc_hpc.result import Point, Quantity, Result, Share

_POINTS = {"mc": "Monte Carlo", "lattice": "lattice", "sobol": "Sobol'"}
GREEK = {"alpha": "α", "beta": "β", "gamma": "γ"}


def printable(text: str) -> str:
    """Control characters in users' names are spelled out, so that they cannot drive the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def result_text(result: Result, leave_out: Collection[str] = ()) -> str:
    """The answers, the table of levels, and the notes and warnings that are not left out."""
    parts = [printable(result.title)] if result.title else []
    for name, quantity in result.quantities.items():
        parts.append("\n".join(_answer(printable(name), quantity, result.prior.get(name))))
    if found := findings(result):
        parts.append("\n".join(found))
    if result.levels:
        parts.append(level_table(result))
    closing = [summary(result), *(note for note in result.notes if note not in leave_out)]
    closing += [f"warning: {warning}" for warning in result.warnings if warning not in leave_out]
    return "\n\n".join([*parts, "\n".join(closing + [f"Run file: {result.file}"] * bool(result.file))])


def level_table(result: Result) -> str:
    names, grids = list(result.quantities), result.levels[0].cells is not None
    labels = [""] if len(names) == 1 else [f" {printable(name)}" for name in names]
    header = ["level", *["cells"] * grids, "samples", "seconds"]
    rows = [header + [f"{kind}{label or ' of Y'}" for label in labels for kind in ("mean", "variance")]]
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
    return "\n".join("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)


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


def unit_suffix(quantity: Quantity) -> str:
    return f" {printable(quantity.unit)}" if quantity.unit else ""


def _answer(name: str, quantity: Quantity, prior: Quantity | None) -> Iterator[str]:
    if math.isnan(quantity.mean):
        yield f"{name}: no estimate yet"
        return
    scale, unit = quantity.rmse if math.isfinite(quantity.rmse) else quantity.standard_error, unit_suffix(quantity)
    value = f"{rounded(quantity.mean, scale)} ± {brief(quantity.rmse)}{unit}"
    yield f"{name} = {value}   {_interval(quantity.interval, scale)}"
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
    if prior:
        mean = f"about {rounded(prior.mean, max(prior.std / 3, prior.standard_error))}{unit}"
        yield f"  prior, without the measurements: mean {mean}, standard deviation {brief(prior.std)}{unit}"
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
        parts.append(f"field by {result.field.get('method')}")
    in_all = f" ({duration(result.seconds + result.earlier_seconds)} in all)" if result.earlier_seconds else ""
    return f"{result.status.capitalize()} after {duration(result.seconds)}{in_all}: {', '.join(parts)}."
