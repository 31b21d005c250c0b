"""A case file as text: its TOML, and where each key was written, for messages."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.errors import InputError

_HEADER = re.compile(r"\s*(\[\[?)\s*([\w.\"' -]+?)\s*\]\]?\s*(#.*)?")
_KEY = re.compile(r"\s*([\w.\"' \t-]+)=")
_HINTS = (
    (r"[“”‘’„]", 'Use plain quotes (").'),
    (r"[\u200b\ufeff]", "It holds an invisible character; type the line again."),
    (r"[−–]", "Use a plain minus sign (-)."),
    (r'"[^"]*\\', "Write paths with / or in single quotes, since \\ starts an escape between double quotes."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point."),
    (r"[=\[,]\s*-?\.\d|\d\.(?!\d)", "Numbers need a digit on both sides of the point, as in 0.5 and 1.0."),
    (r"=\s*(?:True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*(?!true|false)[A-Za-z]|=\s*\d[^\"'#]*[*/^]", "Text and formulas go in quotes."),
)


@dataclass(frozen=True)
class Document:
    """`label` names the file in messages, and paths are relative to `folder`. Keys are dotted, as in quantity.0.at."""

    label: str
    text: str
    folder: Path
    overridden: tuple[str, ...] = ()
    # Tables that were made from the rows of a data file, each with the words that name its row in a message.
    added: Mapping[str, str] = field(default_factory=dict)

    def parse(self) -> dict[str, Any]:
        try:
            # Text copied from a web page has no-break spaces. Quoted text keeps them.
            spaced = re.sub(r"""("[^"\n]*"|'[^'\n]*')|[\u00a0\u202f]""", lambda part: part[1] or " ", self.text)
            return tomllib.loads(spaced)
        except (RecursionError, ValueError) as error:
            raise InputError(self._syntax_message(error)) from None

    def error(self, key: str, problem: str) -> InputError:
        """The error for a key; `problem` goes on from the key's name, as in "must be above 0."."""
        if row := self.added.get(".".join(key.split(".")[:2])):
            part = "".join(f"'s {name}" for name in key.split(".")[2:3] if name != "at")
            return InputError(f"{row}{part} {problem}")
        return InputError(f"{self._place(key)}: {key} {problem}")

    def file(self, key: str, name: str) -> Path:
        """The existing file that a key names."""
        paths = [self.folder / os.path.expanduser(text) for text in (name, name.replace("\\", "/"))]
        for path in paths:
            if os.path.isfile(path):
                return path
        state = "is not a file" if os.path.exists(paths[0]) else "does not exist"
        raise self.error(key, f"names {shown(paths[0], 300)}, which {state}. Paths are relative to the case file.")

    def _place(self, key: str) -> str:
        if any(f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}.") for other in self.overridden):
            return f"{self.label} (with --set)"
        lines = self._lines()
        while key and key not in lines:
            key = key.rpartition(".")[0]
        return f"{self.label}, line {lines[key]}" if key else self.label

    def _lines(self) -> dict[str, int]:
        """The line of each table and key. tomllib keeps no positions, so this follows the headers itself."""
        lines: dict[str, int] = {}
        repeats: dict[str, int] = {}
        table = ""
        for number, line in enumerate(self.text.split("\n"), 1):
            if len(line) > 1000:
                line = line[:100]
            if header := _HEADER.fullmatch(line):
                table = re.sub(r"[\"'\s]", "", header[2])
                lines.setdefault(table, number)
                if header[1] == "[[":
                    repeats[table] = repeats.get(table, -1) + 1
                    table = f"{table}.{repeats[table]}"
                    lines[table] = number
            elif key := _KEY.match(line):
                lines.setdefault(".".join(filter(None, [table, re.sub(r"[\"'\s]", "", key[1])])), number)
        return lines

    def _syntax_message(self, error: Exception) -> str:
        if not isinstance(error, tomllib.TOMLDecodeError):
            return f"{self.label}: is not a case file: a number is too long, or lists are nested too deeply."
        reason, _, place = str(error).rpartition(" (at ")
        lines = self.text.rstrip("\n").split("\n")
        number = min(int(match[1]), len(lines)) if (match := re.match(r"line (\d+)", place)) else len(lines)
        line = lines[number - 1].strip(" \t")[:300]
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line.partition("#")[0])), "")
        if re.search("overwrite|twice", reason):
            hint = "Give each key and table once; for several quantities, write [[quantity]] before each."
        return f"{self.label}, line {number}: is not valid TOML: {reason}, in {shown(line)}. {hint}".rstrip()
