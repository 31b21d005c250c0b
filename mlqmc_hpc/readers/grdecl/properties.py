"""The arrays [i, j, k] that a deck leaves behind, once its boxes and edits are carried out."""

import math
from dataclasses import dataclass, field

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.readers import numbers
from mlqmc_hpc.readers.grdecl.deck import EDITS, Keyword
from mlqmc_hpc.readers.mapfile import MapFile
from mlqmc_hpc.readers.rules import Rules
from mlqmc_hpc.readers.values import Values, find_values

MULTIPLIERS = tuple(f"MULT{axis}{side}" for axis in "XYZ" for side in ("", "-"))
GEOMETRY = ("DX", "DY", "DZ", "TOPS")
MAX_EDITED_VALUES = 2_000_000_000

_ONE_BY_DEFAULT = (*MULTIPLIERS, "NTG", "ACTNUM", "MULTPV")
_APPLIED_EDITS = ("EQUALS", "MULTIPLY", "ADD", "COPY")

Box = tuple[int, ...]  # i1, i2, j1, j2, k1, k2, counted from 1


def array_name(keyword: Keyword, item: int | None = None) -> str:
    """The array that a keyword gives or changes, or the one that a record names in this item."""
    if keyword.name not in EDITS:
        return keyword.name
    item = EDITS[keyword.name] if item is None else item
    return (keyword.items[item] or "").upper() if item < len(keyword.items) else ""


def data(file: MapFile, keyword: Keyword) -> Values:
    if keyword.end is None:
        raise keyword.error(f"{keyword.name} must be followed by numbers and a /, unless the file was cut short.")
    if keyword.end < 0:
        raise keyword.error(f"the values of {keyword.name} do not end with a /; add it, unless the file was cut short.")
    rules = Rules(free_columns=1, defaults=True, gaps=file.gaps)
    return find_values(keyword.path, keyword.text, keyword.start, keyword.end, file.decimal, rules)


def whole_numbers(keyword: Keyword, items: tuple[str | None, ...], defaults: tuple[int, ...]) -> tuple[int, ...]:
    """As many numbers as there are defaults. A default of 0 means that the number must be given."""
    items = (*items, *[None] * len(defaults))[: len(defaults)]
    for item, default in zip(items, defaults, strict=True):
        if not (item.isascii() and item.isdigit() and len(item) < 13 and int(item) if item else default):
            raise keyword.error(f"{keyword.name} needs {len(defaults)} whole numbers from 1, not {shown(item or '')}.")
    return tuple(int(item) if item else default for item, default in zip(items, defaults, strict=True))


def cells_of_boxes(deck: list[Keyword]) -> tuple[int, ...]:
    """The smallest grid that holds every box in the deck; nothing if it has none."""
    boxes = [whole_numbers(keyword, keyword.words(), (1,) * 6) for keyword in deck if keyword.name == "BOX"]
    records = (keyword for keyword in deck if keyword.name in _APPLIED_EDITS and any(keyword.items[2:]))
    boxes += [whole_numbers(keyword, keyword.items[2:], (1,) * 6) for keyword in records]
    return tuple(max(box[index] for box in boxes) for index in (1, 3, 5)) if boxes else ()


def needed_arrays(deck: list[Keyword], wanted: set[str]) -> set[str]:
    """Those of the wanted arrays that the deck has, and those from which they are copied."""
    needed = set(wanted)
    for keyword in reversed(deck):
        if keyword.name == "COPY" and array_name(keyword) in needed:
            needed.add(array_name(keyword, 0))
    return needed & {array_name(keyword) for keyword in deck}


@dataclass
class Properties:
    """`arrays` hold NaN where no keyword gave a value, and `sources` the keyword that last wrote to each."""

    file: MapFile
    cells: tuple[int, ...]
    arrays: dict[str, Array] = field(default_factory=dict)
    sources: dict[str, Keyword] = field(default_factory=dict)
    _edited: int = 0

    def carry_out(self, deck: list[Keyword], needed: set[str]) -> None:
        whole = tuple(end for count in self.cells for end in (1, count))
        box = record_box = whole
        of_grid_section: dict[str, Array] = {}
        for previous, keyword in zip([None, *deck], deck, strict=False):
            if keyword.name == "BOX":
                box = self._box(keyword, keyword.words(), whole)
            elif keyword.name in ("ENDBOX", "EDIT"):
                box = whole
            if keyword.name == "EDIT":
                # Multipliers of the EDIT section apply on top of those of the GRID section.
                of_grid_section |= {name: self.arrays.pop(name) for name in MULTIPLIERS if name in self.arrays}
            elif keyword.name in _APPLIED_EDITS:
                # A record without a box has that of the record before it, under the same keyword.
                record_box = self._box(keyword, keyword.items[2:], record_box if _follows(keyword, previous) else box)
                if array_name(keyword) in needed:
                    self._edit(keyword, record_box)
            elif keyword.name in EDITS and array_name(keyword) in needed:
                problem = f"{keyword.name} changes {array_name(keyword)}, and is not applied here"
                raise keyword.error(f"{problem}; export the final values.")
            elif keyword.name in needed:
                self._read(keyword, box, box == whole)
        for name, earlier in of_grid_section.items():
            self.arrays[name] = earlier * self.arrays.get(name, 1.0)

    def _box(self, keyword: Keyword, items: tuple[str | None, ...], defaults: Box) -> Box:
        box = whole_numbers(keyword, items, defaults)
        if not all(box[2 * axis] <= box[2 * axis + 1] <= count for axis, count in enumerate(self.cells)):
            raise keyword.error(f"the box {list(box)} of {keyword.name} is not within the {list(self.cells)} cells.")
        return box

    def _part(self, keyword: Keyword, name: str, box: Box) -> Array:
        if name not in self.arrays:
            # Fortran's order is the file's, so a whole array is read into place.
            self.arrays[name] = np.full(self.cells, 1.0 if name in _ONE_BY_DEFAULT else np.nan, order="F")
        part = self.arrays[name][tuple(slice(box[2 * axis] - 1, box[2 * axis + 1]) for axis in range(3))]
        self._edited += part.size
        if self._edited > MAX_EDITED_VALUES:
            raise keyword.error(f"the edits are past the limit of {MAX_EDITED_VALUES:,} values; export final arrays.")
        return part

    def _read(self, keyword: Keyword, box: Box, is_whole: bool) -> None:
        name, earlier = keyword.name, self.sources.get(keyword.name)
        source = data(self.file, keyword)
        if is_whole and name in self.arrays and earlier and earlier.name == name and earlier.text is keyword.text:
            raise keyword.error(f"{name} is given a second time; keep one.")
        shape = tuple(box[2 * axis + 1] - box[2 * axis] + 1 for axis in range(3))
        count, layer = math.prod(shape), shape[0] * shape[1]
        values, total = source.part(0, count, count, f" That is in {name}.")
        # Sizes and tops may be given for the upper layers only.
        if total < count and not (name in GEOMETRY and total and total % layer == 0):
            problem = f"the values of {name} end after {total:,}, but the {'map' if is_whole else 'box'} has {count:,}"
            raise keyword.error(f"{problem} cells; check `cells`, unless the file was cut short.")
        values[total:] = np.nan
        values = values.reshape(shape, order="F")
        if is_whole and name not in self.arrays and name not in _ONE_BY_DEFAULT:
            self.arrays[name] = values
        else:
            np.copyto(self._part(keyword, name, box), values, where=~np.isnan(values))
        self.sources[name] = keyword

    def _edit(self, keyword: Keyword, box: Box) -> None:
        name, first = array_name(keyword), array_name(keyword, 0)
        if keyword.name != "EQUALS" and first not in self.arrays and first not in _ONE_BY_DEFAULT:
            if name in ("PORO", "PORV"):  # Only their zeros matter, and their values may be in another file.
                return
            raise keyword.error(f"{keyword.name} needs {first}, which has no values yet; give them before it.")
        part = self._part(keyword, name, box)
        self.sources[name] = keyword
        if keyword.name == "COPY":
            part[...] = self._part(keyword, first, box)
            return
        item = (keyword.items[1:2] or ("",))[0] or ""
        if (value := numbers.number(item, ".")) is None or not abs(value) < 1e100:
            raise keyword.error(f"{keyword.name} needs a number after {name}, not {shown(item)}.")
        with np.errstate(over="ignore", invalid="ignore"):
            if keyword.name == "EQUALS":
                part[...] = value
            elif keyword.name == "MULTIPLY":
                part *= value
            else:
                part += value


def _follows(record: Keyword, previous: Keyword | None) -> bool:
    """Whether nothing but white space lies between two records, so that they belong to one keyword."""
    if previous is None or not previous.items or previous.text is not record.text or previous.end is None:
        return False
    return previous.end <= record.start and not record.text[previous.end : record.start].strip()
