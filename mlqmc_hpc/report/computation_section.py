"""The last part of a run's page: how accurately the forecast was computed, and how to compute it again."""

import shlex
from collections.abc import Iterator
from dataclasses import MISSING, fields

from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.report import run_plots
from mlqmc_hpc.report.document import panel_figure
from mlqmc_hpc.result import Result
from mlqmc_hpc.store import Record
from mlqmc_hpc.text.forecast import FEW_QUANTITIES
from mlqmc_hpc.text.markup import Html, table, tag
from mlqmc_hpc.text.notebook import estimate_table
from mlqmc_hpc.text.numbers import brief, printable, rounded
from mlqmc_hpc.text.terminal import error_rows, least_accurate, rates_text, summary

_DETAILED = 2  # quantities whose levels are shown
_MEANING = (
    "These intervals are not the range of the forecast. They say how far sampling and the grid may have moved each "
    "number from its exact value under the assumptions above, and more computing shrinks them."
)


def computation_section(record: Record) -> Iterator[Html]:
    result = record.result
    yield from (tag("h2", "The error of the computation"), tag("p", _MEANING), tag("p", summary(result)))
    if len(result.quantities) <= FEW_QUANTITIES:
        yield estimate_table(result)
    else:
        yield table(error_rows(result))
    if result.levels:
        detailed = least_accurate(result, _DETAILED)
        if len(detailed) < len(result.quantities):
            text = (
                "The levels are shown for the quantities that use most of their tolerance; mlqmc export has them all."
            )
            yield tag("p", text, class_="note")
        for name in detailed:
            yield tag("h3", f"The levels of {printable(name)}")
            yield panel_figure(run_plots.error_picture(result, record.history, name), small=True)
            yield panel_figure(run_plots.level_picture(result, name), small=True)
            yield from _levels(result, name)
        yield from (tag("h3", "Samples and time"), panel_figure(run_plots.effort_picture(result), small=True))
    yield from _repetition(record)


def _levels(result: Result, name: str) -> Iterator[Html]:
    rows = [["level", "cells", "samples", "mean of Y", "its error", "variance of Y", "kurtosis", "consistency"]]
    for level in (level for level in result.levels if not level.skipped):
        error, label = level.standard_error[name], f" ({printable(level.name)})" if level.name else ""
        row = [f"{level.level}{label}", "×".join(map(str, level.cells or "–")), f"{level.samples:,}"]
        row += [rounded(level.mean[name], error), brief(error), brief(level.variance[name], 3)]
        rows.append([*row, brief(level.kurtosis[name]), brief(level.consistency[name]) if len(rows) > 1 else "–"])
    yield table(rows)
    text = "Consistency is the gap between two levels' means of the same Q, in standard errors."
    if any((quantity := result.quantities[name]).rates.values()):
        rates = "From level to level the mean of Y falls by 2^α, its variance by 2^β, and the cost grows by 2^γ"
        text = f"{rates}: {rates_text(quantity)}. {text}"
    yield tag("p", text, class_="note")


def _repetition(record: Record) -> Iterator[Html]:
    yield tag("h2", "How to repeat the run")
    if command := record.case.get("command"):
        yield tag("pre", shlex.join(word for word in command if word != "--force"))
        yield tag(
            "p",
            "Run it from the same folder; any number of ranks gives the same answer. If the file after -o exists, "
            "the run resumes from it: name another to start afresh.",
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
