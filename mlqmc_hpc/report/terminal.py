"""A result as plain text."""

import math
from collections.abc import Collection, Iterator, Sequence

from mlqmc_hpc.report.numbers import brief, duration, rounded
from mlqmc_hpc.result import Point, Quantity, Result

_POINTS = {"mc": "Monte Carlo", "lattice": "lattice", "sobol": "Sobol'"}
GREEK = {"alpha": "α", "beta": "β", "gamma": "γ"}


def printable(text: str) -> str:
    """Control characters in users' names are spelled out, so that they cannot drive the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def result_text(result: Result, leave_out: Collection[str] = ()) -> str:
    """The answers, the table of levels, and the notes and warnings that are not left out."""
    parts = ["\n".join(_answer(printable(name), quantity)) for name, quantity in result.quantities.items()]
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
            f"{level.level}",
            *["×".join(map(str, level.cells or ()))] * grids,
            f"{level.samples:,}",
            f"{level.seconds:.2f}",
        ]
        for name in names:
            row += [rounded(level.mean[name], level.standard_error[name]), brief(level.variance[name], 3)]
        rows.append(row)
    return columns(rows)


def columns(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)


def _answer(name: str, quantity: Quantity) -> Iterator[str]:
    if math.isnan(quantity.mean):
        yield f"{name}: no estimate yet"
        return
    scale = quantity.rmse if math.isfinite(quantity.rmse) else quantity.standard_error
    yield f"{name} = {rounded(quantity.mean, scale)} ± {brief(quantity.rmse)}   {_interval(quantity.interval, scale)}"
    parts = f"sampling {brief(quantity.standard_error)}, bias {brief(quantity.bias)}"
    yield f"  root-mean-square error: {parts}; tolerance {brief(quantity.tolerance)}"
    yield f"  standard deviation of {name} itself: {brief(quantity.std, 3)}"
    for point in quantity.above:
        yield f"  P({name} > {point.at:.10g}) = {_point(point)}"
    for point in quantity.quantiles:
        yield f"  {100 * point.at:g}% quantile = {_point(point)}"
    yield f"  rates: {rates_text(quantity)}"


def rates_text(quantity: Quantity) -> str:
    return ", ".join(
        f"{GREEK[key]} = {rate.value:.2f} ± {rate.error:.2f}" if rate else f"{GREEK[key]} unknown"
        for key, rate in quantity.rates.items()
    )


def _point(point: Point) -> str:
    scale = (point.interval[1] - point.interval[0]) / 2
    return f"{rounded(point.value, scale)}   {_interval(point.interval, scale)}"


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
    return f"{result.status.capitalize()} after {duration(result.seconds)}: {', '.join(parts)}."
