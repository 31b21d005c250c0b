"""The first part of a run's page: what may happen."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby

from mlqmc_hpc.report import forecast_plots
from mlqmc_hpc.report.document import image, panel_figure
from mlqmc_hpc.report.pictures import Picture
from mlqmc_hpc.result import Quantity, Result
from mlqmc_hpc.text.forecast import (
    FEW_QUANTITIES,
    RANGE_HINT,
    Range,
    caveat,
    chances,
    headline,
    is_probability,
    lacks_range,
    range_of,
    time_series,
    unit_suffix,
)
from mlqmc_hpc.text.markup import Html, tag
from mlqmc_hpc.text.numbers import brief, percent, printable
from mlqmc_hpc.text.terminal import findings

_MOST_CURVES = 12
_BARS = "A bar spans the 5 to 95% range and its mark is the median. Neighbouring rows of one kind share a scale."
_OPEN_BARS = " An open bar is the mean ± one standard deviation, or a probability from 0 to 1."
_GREY_BARS = " A grey bar is the forecast without the measurements."


def forecast_section(result: Result, kinds: Mapping[str, str]) -> Iterator[Html]:
    """`kinds` has the kind of each quantity, as far as that is known."""
    series = time_series(result.quantities)
    in_series = {name for times in series.values() for _, name in times}
    single = [name for name in result.quantities if name not in in_series]
    yield tag("h2", "The forecast")
    if len(single) <= FEW_QUANTITIES:
        yield from (_card(result, name) for name in single)
    if drawn := list(series.items())[:_MOST_CURVES]:
        curves = [partial(forecast_plots.in_time, result, name, times) for name, times in drawn]
        caption = "The forecast in time. Four outcomes in five lie within a P10 to P90 band."
        yield panel_figure(Picture(caption, curves, height=2.9))
    alike = groupby(
        single, lambda name: (kinds.get(name) or result.quantities[name].unit or name, result.quantities[name].unit)
    )
    groups = [list(names) for _, names in alike if len(single) > FEW_QUANTITIES]
    if groups := groups + [[name for _, name in times] for times in series.values()]:
        some_open = any(not result.quantities[name].distribution for names in groups for name in names)
        legend = _BARS + _OPEN_BARS * some_open + _GREY_BARS * bool(result.prior)
        yield from (_table(result, groups), tag("p", legend, class_="note"))
    yield from (tag("p", text) for text in findings(result))
    if any(map(lacks_range, result.quantities.values())):
        yield tag("p", RANGE_HINT, class_="note")


def sentence(quantity: Quantity) -> str:
    found, unit = range_of(quantity), unit_suffix(quantity)
    if found is None:
        return "There is no estimate yet."
    if is_probability(quantity):
        return f"The probability is {percent(quantity.mean)}."
    if found.low == found.high:
        return f"It is {headline(quantity)} in every sample."
    low, middle, high = map(found.text, (found.low, found.middle, found.high))
    if found.of_quantiles:
        return (
            f"The median is {middle}{unit}. Nine outcomes in ten lie from {low} to {high}{unit} (the 5 to 95% range)."
        )
    return f"The mean is {middle}{unit}, and outcomes vary with a standard deviation of {brief(quantity.std)}{unit}."


def _card(result: Result, name: str) -> Html:
    quantity, prior = result.quantities[name], result.prior.get(name)
    words = [tag("h3", printable(name)), tag("p", sentence(quantity), class_="lead")]
    if asked := chances(quantity):
        words.append(tag("ul", (tag("li", text) for text in asked)))
    if rough := caveat(quantity):
        words.append(tag("p", rough, class_="note"))
    if prior:
        words.append(tag("p", f"Without the measurements (the prior): {headline(prior)}.", class_="note"))
    found, pictures = range_of(quantity), []
    if found and found.of_quantiles:
        (png,) = Picture("", [partial(forecast_plots.distribution, result, name)], height=2.9).render_apart()
        pictures.append(image(png, f"The chance that {printable(name)} exceeds each value"))
    elif found and found.low < found.high:
        pictures.append(_labelled_bar(quantity, prior))
    return tag("div", tag("div", words), pictures, class_="card")


def _table(result: Result, groups: Sequence[Sequence[str]]) -> Html:
    """The quantities of a group share the scale of their bars."""
    rows = []
    for names in groups:
        scale = _scale([own[name] for own in (result.quantities, result.prior) for name in names if name in own])
        for name in names:
            quantity = result.quantities[name]
            remarks = [tag("small", text) for text in (*chances(quantity), caveat(quantity)) if text]
            cells = (printable(name), [headline(quantity), *remarks], _bar(quantity, result.prior.get(name), scale))
            rows.append(tag("tr", (tag("td", cell) for cell in cells)))
    return tag("table", tag("tbody", rows), class_="forecasts")


def _span(quantity: Quantity | None) -> Range | None:
    if quantity and is_probability(quantity):
        return Range(0.0, quantity.mean, 1.0, of_quantiles=False, negligible=0.0)
    return range_of(quantity) if quantity else None


def _scale(quantities: Sequence[Quantity]) -> tuple[float, float]:
    spans = [found for found in map(_span, quantities) if found]
    return min((found.low for found in spans), default=0.0), max((found.high for found in spans), default=0.0)


def _labelled_bar(quantity: Quantity, prior: Quantity | None) -> Html:
    scale, own = _scale([quantity, prior] if prior else [quantity]), _span(quantity)
    assert own is not None
    ends = ["0%", "100%"] if is_probability(quantity) else [own.text(end) + unit_suffix(quantity) for end in scale]
    meaning = "probability" if is_probability(quantity) else "mean ± one std"
    labels = tag("div", (tag("span", text) for text in (ends[0], meaning, ends[1])), class_="ends")
    return tag("div", _bar(quantity, prior, scale), labels, class_="alone")


def _bar(quantity: Quantity, prior: Quantity | None, scale: tuple[float, float]) -> Html:
    """A small plot that takes the width of its place, and no time to draw."""

    def place(value: float) -> float:
        return 2 + 96 * (value - scale[0]) / (scale[1] - scale[0]) if scale[1] > scale[0] else 50

    shapes = []
    for row, (found, kind) in enumerate([(_span(quantity), "forecast"), (_span(prior), "prior")]):
        if found:
            top, left, middle = 3 + 16 * row, place(found.low), f"{place(found.middle):.1f}%"
            box = {"x": f"{left:.1f}%", "y": f"{top}", "width": f"{place(found.high) - left:.1f}%", "height": "10"}
            shapes.append(tag("rect", class_=kind + " open" * (not found.of_quantiles), rx="2", **box))
            shapes.append(tag("line", class_=kind, x1=middle, x2=middle, y1=f"{top - 2}", y2=f"{top + 12}"))
    return tag(
        "svg", shapes, width="100%", height="32" if prior else "16", role="img", **{"aria-label": headline(quantity)}
    )
