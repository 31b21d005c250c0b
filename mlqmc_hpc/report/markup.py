"""HTML in which all text is escaped unless it was built here."""

import base64
import html
from collections.abc import Iterable, Sequence
from importlib.resources import files


class Html(str):
    """Markup, as opposed to text."""


def tag(name: str, /, *children: str | Iterable[str], **attributes: str) -> Html:
    """A trailing underscore is dropped from an attribute's name, as in `class_`."""
    parts = [part for child in children for part in ([child] if isinstance(child, str) else child)]
    content = "".join(part if isinstance(part, Html) else html.escape(part) for part in parts)
    settings = "".join(f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{settings}>" + ("" if name in ("img", "meta") else f"{content}</{name}>"))


def table(rows: Sequence[Sequence[str]]) -> Html:
    """The first row is the header."""
    head = tag("thead", tag("tr", (tag("th", cell) for cell in rows[0])))
    body = tag("tbody", (tag("tr", (tag("td", cell) for cell in row)) for row in rows[1:]))
    return tag("div", tag("table", head, body), class_="table")


def figure(png: bytes, caption: str) -> Html:
    image = tag("img", src=f"data:image/png;base64,{base64.b64encode(png).decode()}", alt=caption)
    return tag("figure", image, tag("figcaption", caption))


def document(title: str, parts: Iterable[str]) -> str:
    """A page that fetches nothing and runs nothing."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": policy}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Html(files("mlqmc_hpc.report").joinpath("page.css").read_text(encoding="utf-8"))),
    )
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', tag('h1', title), parts), lang='en')}\n"
