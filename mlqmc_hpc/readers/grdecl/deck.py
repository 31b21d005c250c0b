"""A GRDECL file and those that it includes, as a list of keywords."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers.columns import HEAD
from mlqmc_hpc.readers.mapfile import MAX_BYTES, MapFile
from mlqmc_hpc.readers.text import line_at, read_text

MAX_KEYWORDS = 100_000
MAX_INCLUDES = 1000
MAX_DEPTH = 20

# The records of these keywords change arrays. Each has the number of the item that names the array that it changes.
EDITS = dict.fromkeys(("EQUALS", "MULTIPLY", "ADD", "MINVALUE", "MAXVALUE", "OPERATE", "OPERATER", "COPYBOX"), 0)
EDITS |= {"ADDREG": 0, "EQUALREG": 0, "MULTIREG": 0, "COPY": 1, "COPYREG": 1}
_RECORD_LISTS = (*EDITS, "FAULTS", "MULTFLT", "PATHS")
# The data of these keywords may start with a word.
_WORDY = re.compile(r"RPT\w+|\w+UNITS?|GRIDOPTS|SATOPTS|EQLOPTS|ENDSCALE")
_WITHOUT_DATA = ("ECHO", "NOECHO", "ENDBOX", "RUNSPEC", "GRID", "EDIT")
# From these sections on, a deck is about fluids and wells.
_ENDS = ("END", "PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE")

_WORD = re.compile(r"""^(?:[^\S\n]|["\ufeff\u200b])*([A-Za-z][\w+-]*)[",;]*""", re.MULTILINE)
_DATA = re.compile(r"""[\s,;]*["]?[\d.+*/'−-]""")
_ITEM = re.compile(r"""[\s,]*(?:(/)|'([^'\n]*)'|"([^"\n]*)"|([^\s,/]+))""")


@dataclass(frozen=True)
class Keyword:
    """A keyword with its data text[start:end], or one of its records with that record's `items`.

    `end` is −1 if no slash ends the data, and None if the keyword has none.
    """

    name: str
    path: Path
    text: str
    start: int
    end: int | None = None
    items: tuple[str | None, ...] = ()

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line_at(self.text, self.start)}: {problem}")

    def words(self) -> tuple[str | None, ...]:
        """The items of a keyword with one short record; None where n* leaves one at its default."""
        return _record(self, self.start)[0]


def is_grdecl(path: Path, text: str) -> bool:
    """By the suffix, or else by a comment, a slash that ends data, or a keyword of k."""
    head = text[:HEAD]
    signs = r"^[ \t]*(?:-- .*[a-z]|PERM[XYZ][ \t]*$|SPECGRID\b|DIMENS\b)|(?:^|[\d \t'])/[ \t]*(?:--.*)?$"
    return path.suffix.lower() == ".grdecl" or any(
        re.search(signs, part, re.MULTILINE) for part in (head, text[-1000:])
    )


def read_deck(file: MapFile, text: str, notes: list[str]) -> list[Keyword]:
    """The keywords in the order in which they take effect, with those of included files in their place."""
    found: list[Keyword] = []
    stack = [(file.path, _keywords(file.path, text))]
    files, size = 0, len(text)
    while stack:
        if (keyword := next(stack[-1][1], None)) is None or keyword.name == "ENDINC":
            stack.pop()
        elif keyword.name in _ENDS:
            if keyword.name != "END":
                notes.append(f"{keyword.path}: is read up to {keyword.name}; the case gives the wells and boundaries.")
            break
        elif keyword.name == "INCLUDE":
            path = _included(keyword, [path for path, _ in stack])
            files, size = files + 1, size + path.stat().st_size
            if files > MAX_INCLUDES or size > MAX_BYTES:
                raise keyword.error(f"INCLUDE is past the limit of {MAX_INCLUDES:,} files and 2 GB in all.")
            file.need_memory(size + path.stat().st_size)
            stack.append((path, _keywords(path, read_text(path, MAX_BYTES))))
        elif len(found) == MAX_KEYWORDS:
            raise file.error(f"is past the limit of {MAX_KEYWORDS:,} keywords and records; export the final arrays.")
        else:
            found.append(keyword)
    return found


def _included(keyword: Keyword, parents: list[Path]) -> Path:
    name = re.match(
        r"""\s*(?:'([^'\n]+)'|"([^"\n]+)"|([^\s'"]+?)(?=/?(?:\s|$)))""",
        keyword.text[keyword.start : keyword.start + 5000],
    )
    if not name:
        raise keyword.error("INCLUDE needs the name of a file, in quotes.")
    relative = (name[1] or name[2] or name[3]).strip().replace("\\", "/")
    # Eclipse looks beside the main file. People who write for other programs mean the folder of the including one.
    try:
        path = next(path for parent in (parents[0], parents[-1]) if (path := parent.parent / relative).is_file())
    except (StopIteration, OSError, ValueError):
        raise keyword.error(f"INCLUDE names {shown(relative)}, but there is no such file.") from None
    if any(path.samefile(parent) for parent in parents):
        raise keyword.error(f"INCLUDE makes {shown(relative)} include itself, in a circle; remove that line.")
    if len(parents) >= MAX_DEPTH:
        raise keyword.error(f"INCLUDE is past the limit of {MAX_DEPTH} files within each other.")
    return path


def _keywords(path: Path, text: str) -> Iterator[Keyword]:
    """Every word that starts a line outside another keyword's data is a keyword."""
    if "--" in text or "#" in text:
        text = re.sub(r"--.*|^[ \t]*#.*", "", text, flags=re.MULTILINE)
    position = 0
    while word := _WORD.search(text, position):
        keyword = Keyword(word[1].upper(), path, text, word.end())
        position = word.end()
        if keyword.name in _RECORD_LISTS:
            while True:
                start = position + _blanks(text, position)
                items, position = _record(keyword, start)
                if not items:
                    break
                yield Keyword(keyword.name, path, text, start, position, items)
        elif keyword.name == "TITLE":
            position = _line_end(text, position + _blanks(text, position))
        elif keyword.name == "SKIP":
            ending = re.compile(r"^[ \t]*ENDSKIP\b", re.MULTILINE | re.IGNORECASE).search(text, position)
            position = ending.end() if ending else len(text)
        elif keyword.name == "INCLUDE":
            yield keyword
            position = _line_end(text, position + _blanks(text, position))
        elif keyword.name not in _WITHOUT_DATA and (_DATA.match(text, position) or _WORDY.fullmatch(keyword.name)):
            end = _end_of_data(keyword)
            yield Keyword(keyword.name, path, text, position, end)
            position = _line_end(text, max(end, position))
        else:
            yield keyword


def _end_of_data(keyword: Keyword) -> int:
    """The position of the slash, or −1 if the file ends or the next keyword comes first."""
    text, start = keyword.text, keyword.start
    slash = text.find("/", start)
    if slash < 0 or _WORDY.fullmatch(keyword.name):
        return slash
    following = re.compile(r'\n[ \t"]*(?!nan\b|inf\b)[A-Za-z][\w+-]{2}', re.IGNORECASE).search(text, start, slash)
    return -1 if following else slash


def _record(keyword: Keyword, position: int) -> tuple[tuple[str | None, ...], int]:
    """The items up to the next slash, and the end of that line, whose rest is a comment."""
    items: list[str | None] = []
    while (item := _ITEM.match(keyword.text, position)) and len(items) < 100:
        position = item.end()
        if item[1]:
            return tuple(items), _line_end(keyword.text, position)
        if repeat := re.fullmatch(r"([1-9]\d?)?\*(.*)", item[4] or "") if item[4] else None:
            items += [repeat[2] or None] * int(repeat[1] or 1)
        else:
            items.append((item[2] or item[3] or item[4] or "").strip())
    ending = "each of its records with a /, and then a / by itself" if keyword.name in _RECORD_LISTS else "with a /"
    raise keyword.error(f"{keyword.name} does not end {ending}; add that, unless the file was cut short.")


def _blanks(text: str, position: int) -> int:
    found = re.compile(r"\s*").match(text, position)
    return found.end() - position if found else 0


def _line_end(text: str, position: int) -> int:
    end = text.find("\n", position)
    return len(text) if end < 0 else end
