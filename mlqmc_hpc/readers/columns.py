"""Finding a column by its name, and the header of a GSLIB file."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from mlqmc_hpc.readers.numbers import is_number
from mlqmc_hpc.readers.text import shown

HEAD = 200_000  # characters within which a header must lie


def matches(wanted: str | int, names: Sequence[str], described: bool = False) -> list[int]:
    """The columns that fit best: to the letter, or but for case and spaces, or but for a unit in brackets.

    In GSLIB a name is `described`: any words may follow it.
    """
    if isinstance(wanted, int):
        return [wanted - 1] if wanted <= len(names) else []
    key = _folded(wanted)
    cut = r"[\s(\[,:]" if described else r"[(\[]"
    return (
        [index for index, name in enumerate(names) if name.strip() == wanted.strip()]
        or [index for index, name in enumerate(names) if _folded(name) == key]
        or [
            index
            for index, name in enumerate(names)
            if any(_folded(name[: end.start()]) == key for end in re.finditer(cut, name[:100]))
        ]
    )


def listing(names: Sequence[str]) -> str:
    titles = [shown(re.split(r"\s{3}", name.strip())[0], 40) for name in names if name.strip()]
    return ", ".join(titles[:30]) + ", ..." * (len(titles) > 30)


def _folded(name: str) -> str:
    return re.sub(r"[\s_#\"'\u200b\ufeff]", "", unicodedata.normalize("NFKC", name[:200])).casefold()


@dataclass(frozen=True)
class GslibHeader:
    """The variables' names, the grid if the file gives one, and the position in the text where the data start."""

    names: list[str]
    cells: tuple[int, ...]
    end: int


def gslib_header(text: str) -> GslibHeader | None:
    """A title, the number of variables, and a line for each one's name. Numbers must follow."""
    lines = [line for line in re.finditer(r"[^\n]+", text[:HEAD]) if line[0].strip(' \t,;"')]
    lines = [line for line in lines if not line[0].lstrip().startswith("#")]
    words = [re.split(r"[\s,;]+", line[0].strip(' \t,;"')[:200]) for line in lines[:1100]]
    for index, (first, *rest) in enumerate(words[:20]):
        if not re.fullmatch(r"[1-9][0-9]{0,2}", first) or (end := index + 1 + int(first)) >= len(words):
            continue
        names = [line[0].strip(' \t,;"') for line in lines[index + 1 : end]]
        named = all(re.search(r"[^\W\d]", name[0]) and not is_number(name[0]) for name in words[index + 1 : end])
        # Rows of a table whose wells are called 3, A1, B2 and C3 look much the same.
        rows = all(sum(map(is_number, name)) > 1 for name in words[index + 1 : end])
        if named and not rows and any(map(is_number, words[end])):
            sized = len(rest) >= 3 and all(re.fullmatch(r"[1-9][0-9]{0,9}", word) for word in rest[:3])
            # SGeMS puts the grid in the title instead.
            title = re.search(r"\((\d{1,9})x(\d{1,9})x(\d{1,9})\)", text[: lines[index].start()])
            cells = rest[:3] if sized else title.groups() if title else ()
            return GslibHeader(names, tuple(map(int, cells)), lines[end - 1].end())
    return None
