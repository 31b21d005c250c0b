"""A run as one self-contained page, in the order in which a client reads it."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlqmc_hpc.model import Maps
from mlqmc_hpc.report import forecast_plots
from mlqmc_hpc.report.basis_section import basis_section, pressure_word
from mlqmc_hpc.report.computation_section import computation_section
from mlqmc_hpc.report.document import document, panel_figure
from mlqmc_hpc.report.forecast_section import forecast_section
from mlqmc_hpc.report.map_plots import map_picture
from mlqmc_hpc.report.pictures import Picture, panels
from mlqmc_hpc.store import Record
from mlqmc_hpc.text.markup import Html, tag
from mlqmc_hpc.text.numbers import printable

_UNFINISHED = {
    "interrupted": "The run was stopped, or is still going. This is the estimate so far.",
    "bias-limited": "The run ended short of its tolerance. The error of the computation, below, says how far.",
    "failed": "The run failed. This is the estimate from the samples before the failure.",
}
_FIRST_WARNINGS = 2  # more would push the forecast off the first screen
_HEADS = (
    "Simulated against measured heads, with bars of two standard deviations. With a good fit, most residuals lie "
    "within two errors."
)


def page(record: Record, file: str) -> str:
    result = record.result
    parts = (
        [tag("p", _UNFINISHED[result.status], class_=f"warning {result.status}")]
        if result.status in _UNFINISHED
        else []
    )
    warnings = [tag("p", tag("b", "Warning: "), text, class_="warning") for text in result.warnings]
    later = warnings[_FIRST_WARNINGS:]
    parts += warnings[:_FIRST_WARNINGS]
    if later:
        parts.append(tag("p", f"{len(later)} more follow{'s' * (len(later) == 1)} the forecast.", class_="note"))
    asked = (record.case.get("data") or {}).get("quantity", ())
    kinds = {quantity.get("name"): quantity["kind"] for quantity in asked}
    parts += [*forecast_section(result, kinds), *later, *_maps(record), *basis_section(record), *_evidence(record)]
    title = result.title or record.case.get("name") or Path(file).stem
    return document(printable(title), [*parts, *computation_section(record)])


def _varying(maps: Maps | None) -> Maps | None:
    """A map of one colour shows nothing."""
    known = {name: own[np.isfinite(own)] for name, own in maps.values.items()} if maps else {}
    names = [name for name, own in known.items() if own.size and np.ptp(own) > 1e-9 * abs(own).max()]
    return replace(maps, values={name: maps.values[name] for name in names}) if maps and names else None


def _maps(record: Record) -> Iterator[Html]:
    if (maps := _varying(record.result.maps)) is not None:
        word = pressure_word(record.case.get("data") or {})
        caption = "The mean over all the outcomes, and their standard deviation, which is large where little is known."
        yield from (tag("h3", "Maps"), panel_figure(map_picture(maps, caption, word)))


def _evidence(record: Record) -> Iterator[Html]:
    if record.result.head_fits:
        fits = panels([forecast_plots.head_fits, forecast_plots.head_residuals], record.result)
        yield from (tag("h3", "The measured heads"), panel_figure(Picture(_HEADS, fits)))
    if (example := _varying(record.example)) is not None:
        word = pressure_word(record.case.get("data") or {})
        caption = "One of the many samples that the forecast is made of."
        yield from (tag("h3", "One possible ground"), panel_figure(map_picture(example, caption, word)))
