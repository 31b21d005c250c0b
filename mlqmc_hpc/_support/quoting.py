"""Quoting a user's text in a message."""

import difflib
from collections.abc import Iterable


def shown(text: object, width: int = 60) -> str:
    """A user's text, quoted for a message: short, and with control characters spelled out."""
    text = str(text)
    text = text if len(text) <= width else text[: width - 3] + "..."
    return '"' + "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text) + '"'


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question that offers the nearest known word, with a leading space, or nothing if none is near."""
    by_case = {name.casefold(): name for name in known}
    word = word[:200].casefold()
    near = difflib.get_close_matches(word, by_case, n=1)
    near = near or [
        name for name in by_case if len(word) > 1 and len(name) > 2 and (word.startswith(name) or word in name)
    ]
    return f" Did you mean {shown(by_case[near[0]])}?" if near else ""
