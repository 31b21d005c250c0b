"""A copy of a simulation's input in memory, in which every file has a plain name in one folder.

Since the names of the outputs are made plain too, no run of the copy can write outside its folder.
"""

import hashlib
import itertools
import os
import re
import shutil
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from mlqmc_hpc._support.quoting import shown, suggestion
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.modflow.files.blocks import Block, InputFile, Row, joined, words
from mlqmc_hpc.readers.text import reading

NAME_FILE = "mfsim.nam"
GRIDS = ("dis", "disv", "disu")
OWN_PREFIX = "mlqmc_"  # of the files that we add to a copy
# Hidden, so that the ranks do not take the files there for input that they must agree on.
SCRATCH_PREFIX = ".mlqmc-modflow-"

_LISTS_OF_FILES = ("timing", "models", "exchanges", "solutiongroup", "packages")
_REFERENCE = re.compile(r"^.*(?:filein|fileout|open/close).*\n", re.IGNORECASE | re.MULTILINE)
_OLD_CLOSURE = re.compile(r"\b(outer|inner)_hclose\b", re.IGNORECASE)
_SINGLE = (*GRIDS, "ic", "npf", "sto", "oc", "hfb", "gnc", "mvr", "obs", "buy", "vsc", "csub")
_CONVERTER = (
    "This looks like a model for MODFLOW-2005, NWT or USG. Convert it to MODFLOW 6 with mf5to6, which comes with "
    "MODFLOW 6 and reads MODFLOW-2005, NWT and LGR."
)


@dataclass(frozen=True)
class Package:
    """`kind` is the type without its 6, such as "wel". It and `name` are in lower case."""

    kind: str
    name: str
    file: str


@dataclass(frozen=True, eq=False)
class Simulation:
    """`files` are made of blocks. `data` are the arrays and binary lists that they name, which stay on disk.

    `model` is the flow model whose K is random, and `digest` stands for the content of all the input.
    """

    files: dict[str, InputFile]
    data: dict[str, Path]
    model: str
    digest: str
    notes: tuple[str, ...]

    def models(self) -> dict[str, Package]:
        listed = [_entry(row) for row in self.files[NAME_FILE].rows("models")]
        return {model.name: model for model in listed}

    @property
    def name_file(self) -> InputFile:
        return self.files[self.models()[self.model].file]

    def packages(self, *kinds: str) -> list[Package]:
        listed = map(_entry, self.name_file.rows("packages"))
        return [package for package in listed if not kinds or package.kind in kinds]

    def file_of(self, *kinds: str) -> InputFile | None:
        return next((self.files[package.file] for package in self.packages(*kinds)), None)

    def required(self, *kinds: str) -> Package:
        if not (found := self.packages(*kinds)):
            raise InputError(f"the flow model {shown(self.model)} has no {kinds[0].upper()} package")
        return found[0]

    @property
    def is_coupled(self) -> bool:
        """Whether flow models exchange water."""
        return any(row[0].lower() == "gwf6-gwf6" for row in self.files[NAME_FILE].rows("exchanges"))

    @property
    def timing(self) -> InputFile:
        return self.files[self.files[NAME_FILE].rows("timing")[0][1]]

    @property
    def solution(self) -> str:
        """The name of the IMS file that solves the model."""
        rows = [row for row in self.files[NAME_FILE].rows("solutiongroup") if row[0].lower() == "ims6"]
        return next((row[1] for row in rows if self.model in map(str.lower, row[2:])), rows[0][1])

    def with_files(self, files: dict[str, InputFile]) -> "Simulation":
        return replace(self, files=self.files | files)

    def write(self, folder: Path) -> None:
        write_files(self.files, folder)
        for name, source in self.data.items():
            shutil.copyfile(source, folder / name)


def write_files(files: dict[str, InputFile], folder: Path) -> None:
    for name, file in files.items():
        (folder / name).write_bytes(file.text().encode("latin-1"))


def kind_named(word: str) -> str:
    """The kind of package that a user may mean, who can write its type as the name file or the budget has it."""
    return {"rcha": "rch", "evta": "evt"}.get(word.lower(), word.lower().removesuffix("6"))


def _entry(row: Row) -> Package:
    return Package(row[0].lower().removesuffix("6"), row[2].lower() if len(row) > 2 else "", row[1])


def read_simulation(path: Path, model: str | None = None, first_of_several: bool = False) -> Simulation:
    """The simulation whose name file is `path`, or is in that folder."""
    start = _name_file(path)
    collector = _Collector(start.parent)
    collector.names[start.resolve()] = NAME_FILE
    collector.add_blocks(start, NAME_FILE)
    files, notes = collector.files, []
    if not files[NAME_FILE].blocks:
        raise InputError(f"{start}: is no name file of MODFLOW 6, since it has no blocks. {_CONVERTER}")
    if not files[NAME_FILE].rows("timing") or not files[NAME_FILE].rows("models"):
        raise InputError(f"{start}: is not the simulation's name file, {NAME_FILE}, which lists the timing and models.")
    solutions = [row[1] for row in files[NAME_FILE].rows("solutiongroup") if row[0].lower() == "ims6"]
    if not solutions:
        raise InputError(f"{start}: lists no IMS6 file in a SOLUTIONGROUP block.")
    for name in solutions:
        text, count = _OLD_CLOSURE.subn(r"\1_DVCLOSE", files[name].text())
        if count:
            files[name] = InputFile.parse(text, name)
            notes.append(f"{name} has the old HCLOSE options, which are called DVCLOSE in the copy that is run.")
    chosen = _flow_model(files[NAME_FILE], model, start, first_of_several)
    files[chosen.file] = files[chosen.file].changed("packages", _with_names)
    return Simulation(files, collector.data, chosen.name, collector.digest.hexdigest()[:16], tuple(notes))


def _name_file(path: Path) -> Path:
    if path.is_file():
        return path
    if not path.is_dir():
        raise InputError(f"{path}: there is no such folder or file; name the folder that holds {NAME_FILE}.")
    if found := _existing(path, NAME_FILE):
        return found
    for other in sorted(path.iterdir()):
        if other.suffix.lower() in (".nam", ".mfn") and other.is_file() and "begin" not in _text(other).lower():
            raise InputError(f"{path}: has no {NAME_FILE}, but it has {other.name}. {_CONVERTER}")
    inner = [folder for folder in sorted(path.iterdir()) if folder.is_dir() and _existing(folder, NAME_FILE)]
    hint = f" There is one in {inner[0]}." if inner else ""
    raise InputError(f"{path}: has no {NAME_FILE}, the name file of a MODFLOW 6 simulation.{hint}")


def _flow_model(name_file: InputFile, wanted: str | None, path: Path, first_of_several: bool) -> Package:
    models = {entry.name: entry for entry in map(_entry, name_file.rows("models")) if entry.kind == "gwf"}
    listed = ", ".join(map(shown, models))
    if not models:
        raise InputError(f"{path}: lists no groundwater flow model (GWF6).")
    if wanted is None and len(models) > 1 and not first_of_several:
        raise InputError(f"{path}: has the flow models {listed}; say in modflow.model which one has the random K.")
    if wanted is not None and wanted.lower() not in models:
        raise InputError(f"{path}: has no flow model {shown(wanted)}.{suggestion(wanted, models)} It has {listed}.")
    return models[wanted.lower()] if wanted else next(iter(models.values()))


def _with_names(block: Block) -> Block:
    """Spell out the names that MODFLOW gives to packages that have none, such as WEL-1."""
    rows, counts = [], Counter[str]()
    for row in block.rows():
        kind = _entry(row).kind
        counts[kind] += 1
        default = kind if kind in _SINGLE else f"{kind}-{counts[kind]}"
        rows.append([*row[:2], row[2][:16] if len(row) > 2 else default.upper()])
    return block.with_rows(rows)


def _existing(folder: Path, name: str) -> Path | None:
    """The file as Windows would find it: with either slash, and in any letter case."""
    path = Path(name.replace("\\", "/"))
    if os.path.isfile(folder / path):
        return folder / path
    for part in path.parts:
        if os.path.exists(folder / part):
            folder = folder / part
            continue
        try:
            folder = min(entry for entry in folder.iterdir() if entry.name.casefold() == part.casefold())
        except (OSError, ValueError):
            return None
    return folder if folder.is_file() else None


def _is_binary(path: Path) -> bool:
    with reading(path), path.open("rb") as stream:
        return b"\0" in (start := stream.read(4096)) and not start.startswith((b"\xff\xfe", b"\xfe\xff"))


def _text(path: Path) -> str:
    """Latin-1 maps bytes to letters one to one, so whatever the encoding, the copy has the same bytes."""
    with reading(path):
        raw = path.read_bytes().removeprefix(b"\xef\xbb\xbf").rstrip(b"\x1a\0")
    if b"\0" in raw:
        raise InputError(f"{path}: is not plain text, which MODFLOW needs; it may have been saved as UTF-16.")
    return raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n").decode("latin-1") + "\n"


@dataclass
class _Collector:
    """Follows the references from file to file. All are relative to the simulation's folder."""

    folder: Path
    files: dict[str, InputFile] = field(default_factory=dict)
    data: dict[str, Path] = field(default_factory=dict)
    names: dict[Path, str] = field(default_factory=dict)
    taken: set[str] = field(default_factory=lambda: {NAME_FILE, "mfsim.lst"})
    digest: "hashlib._Hash" = field(default_factory=hashlib.sha256)

    def add_blocks(self, path: Path, name: str, kind: str = "") -> None:
        file = InputFile.parse(_text(path), str(path))
        has_arrays = file.has("readasarrays") or file.has("readarraygrid")
        array_blocks = {"griddata", "time", "period" if has_arrays else "", "connectiondata" if kind == "disu6" else ""}
        blocks = [self._block(block, path, block.name in array_blocks) for block in file.blocks]
        self.files[name] = InputFile(tuple(blocks))
        self.digest.update(self.files[name].text().encode("latin-1"))

    def _block(self, block: Block, source: Path, holds_arrays: bool) -> Block:
        def follow(match: re.Match[str]) -> str:
            row = words(match[0])
            if len(row) < 2 or row[0].lower() != "open/close":
                return joined([self._renamed(row, source)]) if row else ""
            path = self._find(row[1], source)
            if holds_arrays or "(binary)" in map(str.lower, row):
                return joined([[row[0], self._add_data(path), *row[2:]]])
            if path == source:
                raise InputError(f"{source}: includes itself.")
            return self._block(replace(block, label="", body=_text(path)), path, False).body

        label = " ".join(self._renamed(words(block.label), source))
        if block.name in _LISTS_OF_FILES:
            return replace(block, label=label).with_rows(self._listed(block, source))
        if block.name == "options":
            rows = [["LIST", self._new_name(row[1])] if _is_listing(row) else row for row in block.rows()]
            block = block.with_rows(rows)
        lower = block.body.lower()
        has_references = "file" in lower or "open/close" in lower
        return Block(block.name, label, _REFERENCE.sub(follow, block.body) if has_references else block.body)

    def _listed(self, block: Block, source: Path) -> list[Row]:
        rows = []
        for row in block.rows():
            if len(row) > 1 and row[0].lower() == "open/close":
                rows += self._listed(replace(block, body=_text(self._find(row[1], source))), source)
            elif row[0].lower() == "mxiter":
                rows.append(row)
            elif len(row) < 2:
                raise InputError(f"{source}: {shown(row[0])} in the block {block.name.upper()} names no file.")
            else:
                rows.append([row[0], self._add_input(row[1], source, row[0].lower()), *row[2:]])
        return rows

    def _renamed(self, row: Row, source: Path) -> Row:
        renamed = row[:1]
        for before, word in itertools.pairwise(row):
            if before.lower() == "filein":
                word = self._add_input(word, source)
            elif before.lower() == "fileout":
                word = self._new_name(word)
            renamed.append(word)
        return renamed

    def _add_input(self, reference: str, source: Path, kind: str = "") -> str:
        path = self._find(reference, source)
        if not kind and _is_binary(path):
            return self._add_data(path)
        if (key := path.resolve()) not in self.names:
            self.names[key] = self._new_name(reference)
            self.add_blocks(path, self.names[key], kind)
        elif kind:
            # Two models may share a package's file, and only one of them is to be changed.
            name = self._new_name(reference)
            self.add_blocks(path, name, kind)
            return name
        return self.names[key]

    def _add_data(self, path: Path) -> str:
        if (key := path.resolve()) not in self.names:
            self.names[key] = self._new_name(path.name)
            self.data[self.names[key]] = key
            with reading(path), path.open("rb") as stream:
                self.digest.update(hashlib.file_digest(stream, "sha256").digest())
        return self.names[key]

    def _find(self, reference: str, source: Path) -> Path:
        raw = reference.encode("latin-1")
        spellings = raw.decode("utf-8", "surrogateescape"), raw.decode("cp1252", "replace")
        for spelling in spellings:
            if found := _existing(self.folder, spelling):
                return found
        raise InputError(f"{source}: names the file {shown(spellings[0], 200)}, which is not in {self.folder}.")

    def _new_name(self, reference: str) -> str:
        name = re.sub(r"[^\w.-]", "_", re.split(r"[/\\]", reference)[-1], flags=re.ASCII)[-80:].lstrip(".") or "file"
        candidate, count = name, 1
        while candidate.lower() in self.taken or candidate.lower().startswith(OWN_PREFIX):
            count += 1
            candidate = f"n{count}_{name}"
        self.taken.add(candidate.lower())
        return candidate


def _is_listing(row: Row) -> bool:
    return len(row) > 1 and row[0].lower() == "list"
