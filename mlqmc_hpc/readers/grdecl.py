"""The keywords of an Eclipse GRDECL file."""

import re
from dataclasses import dataclass
from pathlib import Path

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers.columns import HEAD, listing
from mlqmc_hpc.readers.text import line_at, shown, suggestion

_KEYWORD = r"[ \t]*([A-Za-z][\w+-]*)"
# Keywords whose records change other keywords' values, and which word of a record names the one that is changed.
_EDITS = {"COPY": 1, "COPYREG": 1} | dict.fromkeys(
    (
        "ADD",
        "ADDREG",
        "COPYBOX",
        "EQUALREG",
        "EQUALS",
        "MAXVALUE",
        "MINVALUE",
        "MULTIPLY",
        "MULTIREG",
        "OPERATE",
        "OPERATER",
    ),
    0,
)


@dataclass(frozen=True)
class Keyword:
    """A keyword's data are text[start:end], which stops at its slash; `end` is −1 if there is none."""

    name: str
    start: int
    end: int


def is_grdecl(path: Path, text: str) -> bool:
    """By the suffix, or else by a comment, a slash that ends data, or a keyword of k."""
    head = text[:HEAD]
    signs = r"^[ \t]*(?:-- .*[a-z]|PERM[XYZ][ \t]*$|SPECGRID\b|DIMENS\b)|(?:^|[\d \t])/[ \t]*(?:--.*)?$"
    return path.suffix.lower() == ".grdecl" or any(
        re.search(signs, part, re.MULTILINE) for part in (head, text[-1000:])
    )


def without_comments(text: str) -> str:
    return re.sub(r"--.*", "", text) if "--" in text else text


def keywords(path: Path, text: str) -> list[Keyword]:
    """Every word that starts a line, in capitals. A record that edits the keyword K is named "EDIT K"."""
    found: list[Keyword] = []
    first, following = re.compile(_KEYWORD), re.compile("\n" + _KEYWORD)
    word, slash = first.match(text) or following.search(text), 0
    while word:
        if len(found) > 100_000:
            raise InputError(f"{path}: has over 100,000 keywords; export just the one that holds k.")
        name, position = word[1].upper(), word.end()
        if 0 <= slash < position:
            slash = text.find("/", position)
        if name not in _EDITS:
            found.append(Keyword(name, position, slash))
        while name in _EDITS and slash >= 0 and (record := re.findall(r"[\w*]+", text[position:slash][:200])):
            found += [Keyword(f"EDIT {target.upper()}", slash, slash) for target in record[_EDITS[name] :][:1]]
            position = len(text) if (line_end := text.find("\n", slash)) < 0 else line_end
            slash = text.find("/", position)
        word = following.search(text, position)
    return found


def choose(path: Path, text: str, found: list[Keyword], name: str | None) -> Keyword:
    """The keyword that holds k. It must be there once, and be final."""
    with_data = [keyword for keyword in found if re.match(r"\s*[\"\d.+-]", text[keyword.start : keyword.start + 1000])]
    names = list(dict.fromkeys(keyword.name for keyword in with_data))
    if name is None:
        likely = [known for known in names if known.startswith("PERM")] or names
        if len(likely) != 1 or likely[0] in ("PORO", "NTG", "ACTNUM", "SPECGRID", "DIMENS"):
            raise InputError(f"{path}: has the keywords {listing(names) or '(none)'}; set `name` to the one with k.")
        name = likely[0]
    name = name.strip().upper()
    chosen = [keyword for keyword in with_data if keyword.name == name]
    chosen = chosen or [keyword for keyword in found if keyword.name == name][:1]
    after = chosen[0].start if chosen else 0
    if edit := next((other for other in found if other.name == f"EDIT {name}" and other.start > after), None):
        problem = f"changes {name} by an operation that is not carried out here; export the final values"
        raise InputError(f"{path}, line {line_at(text, edit.start)}: {problem}.")
    if not chosen:
        known = f"The keywords are {listing(names)}." if names else "INCLUDE is not followed; name the file with k."
        raise InputError(f"{path}: has no keyword {shown(name)}.{suggestion(name, names)} {known}")
    place = f"{path}, line {line_at(text, chosen[-1].start)}"
    if len(chosen) > 1:
        raise InputError(f"{place}: {name} is given a second time; keep one.")
    following = next((other for other in with_data if other.start > after and other.name.isalpha()), None)
    if chosen[0].end < 0 or (following and following.start < chosen[0].end and following.name.startswith("PERM")):
        raise InputError(f"{place}: the values of {name} do not end with a /; add it, unless the file was cut short.")
    return chosen[0]


def declared_cells(text: str, found: list[Keyword]) -> tuple[int, ...]:
    """The grid that SPECGRID or DIMENS gives, if either is there."""
    for keyword in found:
        if keyword.name in ("SPECGRID", "DIMENS"):
            match = re.match(r"\s+([1-9]\d{0,11})" * 3, text[keyword.start : keyword.start + 1000])
            return tuple(map(int, match.groups())) if match else ()
    return ()


def has_inactive_cells(text: str, found: list[Keyword]) -> bool:
    zero = re.compile(r"[\s*]0(?![\d*])")
    return any(keyword.name == "ACTNUM" and zero.search(text, keyword.start, keyword.end) for keyword in found)
