"""HTML in which all text is escaped unless it was built here."""

import html
from collections.abc import Iterable, Sequence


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
