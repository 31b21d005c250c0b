"""The frame of a self-contained page, and its pictures."""

import base64
from collections.abc import Iterable
from importlib.resources import files

from mlqmc_hpc.report.pictures import PANEL_WIDTH, Picture
from mlqmc_hpc.text.markup import Html, tag


def figure(png: bytes, caption: str) -> Html:
    return tag("figure", image(png, caption), tag("figcaption", caption))


def panel_figure(picture: Picture, small: bool = False) -> Html:
    """The panels side by side where there is room, and one below the other on a phone."""
    images = [image(png, picture.caption) for png in picture.render_apart()]
    return tag(
        "figure",
        tag("div", images, class_="panels" + " small" * (small or picture.height > PANEL_WIDTH)),
        tag("figcaption", picture.caption),
    )


def image(png: bytes, description: str) -> Html:
    return tag("img", src=f"data:image/png;base64,{base64.b64encode(png).decode()}", alt=description)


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
