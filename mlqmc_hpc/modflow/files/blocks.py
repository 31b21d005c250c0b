"""The block structure that all of MODFLOW 6's input files share."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from mlqmc_hpc.errors import InputError

Row = list[str]

_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,]+)""")
_COMMENT_MARKS = ("#", "!", "//")
_EDGE = re.compile(r"^[ \t]*(begin|end)\b[ \t,]*(\w*)(.*)$", re.IGNORECASE | re.MULTILINE)
_ARRAY_NAME = re.compile(r"^[ \t]*(?!constant\b|internal\b|open/close\b|nan\b|inf\b)([a-z][\w-]*)", re.I | re.M)
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d)")


def words(line: str) -> Row:
    """The words of a line, without their quotes and without a comment."""
    found: Row = []
    for single, double, bare in _WORD.findall(line):
        if bare.startswith(("#", "!")) or (not found and bare.startswith(_COMMENT_MARKS)):
            break
        found.append(single or double or bare)
    return found


def number(word: str) -> float | None:
    """The value of a Fortran number such as 1.5D-3, or None for a name."""
    if not word or word[0] not in "+-.0123456789" or "_" in word:
        return None
    try:
        return float(word)
    except ValueError:
        try:
            return float(_BARE_EXPONENT.sub("e", word.lower().replace("d", "e")))
        except ValueError:
            return None


def value(word: str) -> float:
    """A word that MODFLOW has read as a number."""
    if (found := number(word)) is None:
        raise InputError(f"expected a number in the MODFLOW model, and found {word!r}")
    return found


def joined(rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"  {' '.join(map(_quoted, row))}\n" for row in rows)


def _quoted(word: str) -> str:
    if word and " " not in word and "," not in word and "\t" not in word:
        return word
    return f'"{word}"' if "'" in word else f"'{word}'"


@dataclass(frozen=True)
class Block:
    """`name` is in lower case, `label` is the rest of the BEGIN line, and `body` is whole lines."""

    name: str
    label: str = ""
    body: str = ""

    def rows(self) -> list[Row]:
        return [row for line in self.body.split("\n") if (row := words(line))]

    def with_rows(self, rows: Iterable[Sequence[str]]) -> "Block":
        return replace(self, body=joined(rows))

    def arrays(self) -> list[tuple[str, str]]:
        """The name and the whole text of each array in a block of arrays."""
        starts = list(_ARRAY_NAME.finditer(self.body))
        stops = [start.start() for start in starts[1:]] + [len(self.body)]
        return [(start[1].lower(), self.body[start.start() : stop]) for start, stop in zip(starts, stops, strict=False)]


@dataclass(frozen=True)
class InputFile:
    blocks: tuple[Block, ...]

    @classmethod
    def parse(cls, text: str, label: str) -> "InputFile":
        blocks, begin = [], None
        for edge in _EDGE.finditer(text):
            if edge[1].lower() == "begin":
                if begin is not None:
                    break
                begin = edge
            elif begin is not None:
                blocks.append(Block(begin[2].lower(), begin[3].strip(), text[begin.end() + 1 : edge.start()]))
                begin = None
        if begin is not None:
            line = text.count("\n", 0, begin.start()) + 1
            raise InputError(f"{label}, line {line}: the block {begin[2].upper()} has no END.")
        return cls(tuple(blocks))

    def text(self) -> str:
        return "".join(f"BEGIN {block.name} {block.label}\n{block.body}END {block.name}\n\n" for block in self.blocks)

    def named(self, name: str) -> list[Block]:
        return [block for block in self.blocks if block.name == name]

    def rows(self, name: str) -> list[Row]:
        return [row for block in self.named(name) for row in block.rows()]

    def setting(self, key: str, block: str = "options") -> Row | None:
        """The words after a keyword, or None if it is not there."""
        return next((row[1:] for row in reversed(self.rows(block)) if row[0].lower() == key), None)

    def has(self, option: str) -> bool:
        return self.setting(option) is not None

    def number(self, key: str, block: str, default: float) -> float:
        found = self.setting(key, block)
        return value(found[0]) if found else default

    def periods(self) -> dict[int, Block]:
        """The PERIOD blocks, by their period counted from 0."""
        return {int(words(block.label)[0]) - 1: block for block in self.named("period")}

    def changed(self, name: str, change: Callable[[Block], Block]) -> "InputFile":
        return InputFile(tuple(change(block) if block.name == name else block for block in self.blocks))

    def filtered(self, name: str, keep: Callable[[Row], bool]) -> "InputFile":
        return self.changed(name, lambda block: block.with_rows(row for row in block.rows() if keep(row)))

    def without(self, *options: str) -> "InputFile":
        return self.filtered("options", lambda row: row[0].lower() not in options)

    def with_option(self, *row: str) -> "InputFile":
        file = self if self.named("options") else InputFile((Block("options"), *self.blocks))
        return file.changed("options", lambda block: replace(block, body=block.body + joined([row])))
