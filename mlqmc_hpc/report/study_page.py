"""A study's data as CSV files, figures and one page. Nothing here samples, so it can all be redrawn."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from matplotlib.axes import Axes

from mlqmc_hpc.report.document import document, figure
from mlqmc_hpc.report.files import write_file
from mlqmc_hpc.report.pictures import WIDTH, Picture, literal
from mlqmc_hpc.report.study_plots import VIEWS, Row, View, point_set
from mlqmc_hpc.report.tables import Rows, csv_text, readable
from mlqmc_hpc.text.markup import Html, table, tag
from mlqmc_hpc.text.numbers import printable
from mlqmc_hpc.text.terminal import columns

_FORMATS = ("png", "pdf")
_PAPER = "The studies of Liu, Li, Sun and Yu (arXiv:1910.04727)"
_CLAIMS = (
    "A variance gain is Monte Carlo's variance on level 0 over the point set's, and a rate is how fast that variance "
    "falls with the points; Monte Carlo's rate is 1. A cost gain is Monte Carlo's cost over the point set's, and "
    "“sobol over lattice” the lattice's over Sobol's, at the three smallest tolerances that both reached. The savings "
    "are those of the finest level, where the paper expects 0.2."
)


def publish(data: Row, folder: Path) -> list[str]:
    """The names of the files written, with the page last."""
    files: list[str] = []
    paper = data["study"] == "paper"

    def shown(stem: str, picture: Picture) -> Html:
        contents = picture.render(*_FORMATS)
        files.extend(write_file(folder / f"{stem}.{kind}", each) for kind, each in zip(_FORMATS, contents, strict=True))
        return figure(contents[0], picture.caption)

    parts = []
    if paper:
        files.append(write_file(folder / "paper.csv", csv_text(data["summary"])))
        parts += [table(readable(data["summary"])), tag("p", _CLAIMS, class_="note")]
    for part in data["parts"] if paper else [data]:
        stem = f"{part['case']}-{part['study']}" if paper else part["study"]
        parts += [tag("h2", f"{part['case']}: {part['study']}")] * paper
        parts += [shown(name, picture) for name, picture in _pictures(part, stem)]
        for key, name in (("rows", stem), ("summary", f"{stem}-summary")):
            files.append(write_file(folder / f"{name}.csv", csv_text(_joined(part, key))))
        summary = table(readable(_joined(part, "summary")))
        parts.append(tag("details", tag("summary", "The numbers"), summary) if paper else summary)
    if "sets" in data:
        sets = [partial(point_set, name, points) for name, points in data["sets"].items()]
        caption = "The first two coordinates of 256 points. The lattice is shifted, then folded by the tent transform."
        parts += [tag("h2", "The point sets"), shown("point-sets", Picture(caption, sets, columns=3))]
    parts += [tag("p", note, class_="note") for note in data["notes"]]
    title = _PAPER if paper else f"{printable(data['case'])}: {data['study']}"
    return [*files, write_file(folder / f"{data['study']}.html", document(title, parts))]


def summary_text(data: Row) -> str:
    rows = readable(data["summary"] if data["study"] == "paper" else _joined(data, "summary"))
    # Headers are broken into their words, so that the table fits a terminal.
    words = [header.split() for header in rows[0]]
    lines = max(map(len, words), default=0)
    return columns([*zip(*([""] * (lines - len(each)) + each for each in words), strict=True), *rows[1:]])


def _joined(part: Row, key: str) -> Rows:
    """The rows of all the panels. A title follows a word of ours, so that no spreadsheet takes it for a number."""
    several = len(part["panels"]) > 1
    return [
        ({"panel": f"for {panel['title']}"} if several else {}) | row for panel in part["panels"] for row in panel[key]
    ]


def _pictures(part: Row, stem: str) -> Iterator[tuple[str, Picture]]:
    """One panel has all its views in one figure. Several have a figure for each view, laid out as in the paper."""
    views, panels = VIEWS[part["study"]], part["panels"]
    if len(panels) == 1:
        drawn = [partial(_titled, view, panels[0], not number) for number, (_, view) in enumerate(views.values())]
        across = 3 if len(drawn) == 3 else min(len(drawn), 2)
        size = (3.4, WIDTH) if across > 1 else (4.0, 6.4)
        yield stem, Picture(" ".join(caption for caption, _ in views.values()), drawn, across, *size)
        return
    for name, (caption, view) in views.items():
        drawn = [partial(_titled, view, panel, True) for panel in panels]
        yield f"{stem}-{name}" if len(views) > 1 else stem, Picture(caption, drawn, height=3.5)


def _titled(view: View, panel: Row, titled: bool, axes: Axes) -> None:
    view(panel, axes)
    axes.set_title(literal(panel["title"]) if titled else "")
