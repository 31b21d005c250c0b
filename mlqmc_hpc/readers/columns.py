"""Finding a column by its name, and the header of a GSLIB file."""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.readers.numbers import is_number, number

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
    """The variables' names, the grid if the file gives one, and the position in the text where the data start.

    A grid may come with the centre of its first cell, the cells' sizes, and the number of realizations (else 0).
    """

    names: list[str]
    cells: tuple[int, ...]
    end: int
    centre: tuple[float, ...] = ()
    sizes: tuple[float, ...] = ()
    realizations: int = 0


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
            header = GslibHeader(names, tuple(map(int, cells)), lines[end - 1].end())
            return _with_geometry(header, lines[index][0]) if sized else header
    return None


def _with_geometry(header: GslibHeader, line: str) -> GslibHeader:
    """The line runs: variables, nx, ny, nz, xmn, ymn, zmn, xsiz, ysiz, zsiz, realizations."""
    line = line.partition("#")[0][:400].strip(' \t,;"')
    decimal_commas = bool(re.search(r"\d,\d", line) and re.match(r'\d+"?[\s;]', line))
    words = re.findall(r'[^\s;"]+' if decimal_commas else r'[^\s,;"]+', line)[4:]
    read = (number(word, "," if decimal_commas else ".") for word in words)
    values = [value for value in itertools.takewhile(lambda value: value is not None, read) if value is not None]
    if len(values) in (1, 7) and 1 <= values[-1] < 1e9:
        header = replace(header, realizations=int(values[-1]))
    if len(values) >= 6 and max(map(abs, values)) < 1e100:
        header = replace(header, centre=tuple(values[:3]), sizes=tuple(values[3:6]))
    return header
