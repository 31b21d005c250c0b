"""A run as one self-contained page."""

import math
import shlex
from collections.abc import Iterator
from dataclasses import MISSING, fields
from pathlib import Path
from typing import TYPE_CHECKING

from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.report.document import document, figure
from mlqmc_hpc.result import Quantity, Result
from mlqmc_hpc.text.markup import Html, table, tag
from mlqmc_hpc.text.notebook import ESTIMATE_HEADER, mean_cells, point_rows, remarks
from mlqmc_hpc.text.numbers import brief, rounded
from mlqmc_hpc.text.terminal import printable, rates_text, summary

if TYPE_CHECKING:
    from mlqmc_hpc.report.pictures import Picture
    from mlqmc_hpc.store import Record

_MEANING = {
    "converged": "",
    "interrupted": " This is the estimate so far: the run was stopped, or is still going.",
    "bias-limited": " The tolerance is not met; the errors shown are the true ones.",
    "failed": " This is the estimate from the samples before the failure.",
}


def page(record: "Record", file: str) -> str:
    result = record.result
    parts = [
        tag("p", summary(result) + _MEANING[result.status], class_=f"status {result.status}"),
        tag("div", (_answer(name, found) for name, found in result.quantities.items()), class_="answers"),
        *remarks(result),
        *_figures(record),
        *_repetition(record),
    ]
    return document(printable(record.case.get("source") or Path(file).stem), parts)


def _answer(name: str, quantity: Quantity) -> Html:
    value, interval = mean_cells(quantity)
    parts = [tag("h3", printable(name)), tag("p", value, class_="value")]
    if not math.isnan(quantity.mean):
        error = f"sampling {brief(quantity.standard_error)}, bias {brief(quantity.bias)}"
        parts += [
            tag("p", f"95% interval for the mean, bias included: {interval}"),
            tag("p", f"Root-mean-square error: {error}; tolerance {brief(quantity.tolerance)}"),
            tag("p", f"Standard deviation of the quantity itself: {brief(quantity.std, 3)}"),
        ]
    if rows := list(point_rows(quantity)):
        parts.append(table([ESTIMATE_HEADER, *rows]))
    return tag("div", parts, class_="answer")


def _figures(record: "Record") -> Iterator[Html]:
    from mlqmc_hpc.report import map_plots, run_plots  # a notebook's table should not wait for matplotlib

    result = record.result
    for name, quantity in result.quantities.items() if result.levels else ():
        yield tag("h2", printable(name))
        if quantity.distribution:
            yield _shown(run_plots.distribution_picture(result, name))
        yield _shown(run_plots.error_picture(result, record.history, name))
        yield _shown(run_plots.level_picture(result, name))
        yield from _levels(result, name)
    if result.levels:
        yield from (tag("h2", "Samples and time"), _shown(run_plots.effort_picture(result)))
    for heading, maps, caption in (
        ("Maps", result.maps, "Means and standard deviations over all the samples."),
        ("One sample", record.example, "One of the many samples that the estimate averages over."),
    ):
        if maps and maps.values:
            yield from (tag("h2", heading), _shown(map_plots.map_picture(maps, caption)))


def _shown(picture: "Picture") -> Html:
    return figure(picture.render("png")[0], picture.caption)


def _levels(result: Result, name: str) -> Iterator[Html]:
    rows = [["level", "cells", "samples", "mean of Y", "its error", "variance of Y", "kurtosis", "consistency"]]
    for level in result.levels:
        error = level.standard_error[name]
        row = [f"{level.level}", " × ".join(map(str, level.cells or "–")), f"{level.samples:,}"]
        row += [rounded(level.mean[name], error), brief(error), brief(level.variance[name], 3)]
        rows.append([*row, brief(level.kurtosis[name]), brief(level.consistency[name]) if level.level else "–"])
    yield table(rows)
    rates = rates_text(result.quantities[name])
    yield tag(
        "p",
        f"From level to level the mean of Y falls by 2^α, its variance by 2^β, and the cost grows by 2^γ: "
        f"{rates}. Consistency is the gap between two levels' means of the same Q, in standard errors.",
        class_="note",
    )


def _repetition(record: "Record") -> Iterator[Html]:
    yield tag("h2", "How to repeat the run")
    if command := record.case.get("command"):
        yield tag("pre", shlex.join(word for word in command if word != "--force"))
        yield tag(
            "p",
            "Run it from the same folder; any number of ranks gives the same answer. If the file after -o exists, "
            "the run goes on from it: name another to start afresh.",
        )
        yield tag("details", tag("summary", "The case file"), tag("pre", record.case["text"]))
    else:
        defaults: dict[str, object] = {
            each.name: {} if each.default is MISSING else each.default for each in fields(Settings)[1:]
        }
        chosen = [
            f"{key}={record.settings[key]!r}"
            for key in defaults
            if record.settings.get(key, defaults[key]) != defaults[key]
        ]
        yield tag("p", "It was started from Python. With the same model:")
        yield tag("pre", f"mlqmc_hpc.estimate({', '.join(['model', *chosen])})")
    versions = ", ".join(f"{name} {version}" for name, version in record.versions.items())
    yield tag("p", f"Versions: {versions}.", class_="note")
