"""The map that a deck describes."""

import re
from dataclasses import replace

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask, along
from mlqmc_hpc._support.quoting import shown, suggestion
from mlqmc_hpc.readers import numbers
from mlqmc_hpc.readers.columns import listing
from mlqmc_hpc.readers.grdecl.deck import EDITS, Keyword, read_deck
from mlqmc_hpc.readers.grdecl.geometry import with_geometry
from mlqmc_hpc.readers.grdecl.properties import (
    GEOMETRY,
    MULTIPLIERS,
    Properties,
    array_name,
    cells_of_boxes,
    needed_arrays,
    whole_numbers,
)
from mlqmc_hpc.readers.mapfile import MapFile, RawMap

_DIRECTIONS = ("PERMX", "PERMY", "PERMZ")
# Where one of these is 0, a cell has no pores, and simulators leave it out.
_SWITCHES = ("ACTNUM", "NTG", "PORO", "PORV", "MULTPV")
_STRUCTURE = ("SPECGRID", "DIMENS", "COORD", "ZCORN", "DXV", "DYV", "DZV", "DEPTHZ", "MAPAXES", "MAPUNITS", "GRIDUNIT")
_WITHOUT_EFFECT = ("BOX", "COORDSYS", "PINCH", "MINPV", "MINPORV", "FILEUNIT")
# Keywords that change the flow, and are not applied.
_REFUSED = re.compile(
    r"TRAN(?:[XYZR]|THT|GL|GE)-?|(?:EDIT)?NNCR?|NNCGEN|MULT(?:FLT|REG[TPDH]|R-?|THT-?|[XYZ]{2}|[IJK]-?)|THPRESFT"
    r"|PERM(?:R|THT|XY|YZ|ZX|XZ|YX|ZY|[XYZ]{2}|AVE|MULT)|MPFA|MINPVV|DZNET|PINCH(?:OUT|REG|XY|NUM)|ISOLNUM"
    r"|CARFIN|RADFIN4?|REFINE|AMALGAM|COARSEN|RADIAL|SPIDER|INRAD|OUTRAD|DRV?|DTHETAV?|DUALPORO|DUALPERM|SIGMAV?"
    r"|AQU(?:NUM|CON|ANCON|CT|FETP|FLUX|NNC)|IMPORT|GDFILE|GDORIENT|PETGRID|DEPTH|MIDS|ADDZCORN|EQLZCORN|VE|BTOBALFA"
    r"|WELSPECS|COMPDAT|BCCON|BC|BCPROP"
)


def read_grdecl(file: MapFile, text: str, notes: list[str], doubts: list[str]) -> RawMap:
    deck = read_deck(file, text, notes)
    last = {keyword.name: keyword for keyword in deck}
    names = _arrays_of_k(file, deck)
    if file.vertical_given and "PERMZ" in names and "PERMZ" in _with_values(deck):
        notes.append(f"{file.path}: field.vertical_ratio takes the place of PERMZ; remove it to use the file's.")
        names = names[:2]
    _refuse_unapplied(file, deck, names[0])
    cells = _cells(file, deck, last, notes)
    # How a single layer dips does not matter to a flat domain.
    geometry = set() if file.stretch else set(GEOMETRY) - ({"TOPS"} if file.ndim == 2 and cells[2] == 1 else set())
    needed = needed_arrays(deck, {*names, *_SWITCHES, *MULTIPLIERS, *geometry})
    file.limit(cells, len(needed))
    properties = Properties(file, cells)
    properties.carry_out(deck, needed)
    known = {*needed, *GEOMETRY, *_STRUCTURE, *_WITHOUT_EFFECT}
    if unused := [name for name in _with_values(deck) if name not in known and not name.startswith("RPT")]:
        notes.append(f"{file.path}: did not use {listing(unused)}.")
    raw = _contents(file, properties, names)
    if not file.stretch:
        raw = with_geometry(raw, properties, last, doubts)
    _refuse_thresholds(last, raw)
    ndim = file.ndim or len(file.cells or ()) or (3 if cells[2] > 1 or 2 in raw.widths else 2)
    if ndim == 2 and cells[2] > 1:
        notes.append(f'{file.path}: is a vertical section with its top layer in the south; flip = ["y"] turns it.')
    # The case's `cells` count I and J, so they are swapped if the geometry has swapped those.
    swapped = raw.k.shape != cells and file.cells and file.cells[:2] == cells[:2]
    own = replace(file, ndim=ndim, cells=raw.k.shape[:ndim] if swapped else file.cells)
    fitted = own.fitted(raw.flipped(2) if ndim == 3 else raw, "its SPECGRID or DIMENS")
    if ndim == 2 and cells[2] > 1:
        # In a section the second axis is vertical, where the net-to-gross ratio has no effect.
        return _net_applied(fitted, horizontal=(0,))
    return _net_applied(fitted, horizontal=(0, 1))


def _with_values(deck: list[Keyword]) -> list[str]:
    arrays = (array_name(each) for each in deck if each.end is not None and (each.name in EDITS or not each.items))
    return list(dict.fromkeys(arrays))


def _arrays_of_k(file: MapFile, deck: list[Keyword]) -> tuple[str, ...]:
    """PERMX with PERMY and PERMZ, or one other array that serves all directions."""
    names = _with_values(deck)
    name = file.name.strip().upper() if file.name else "PERMX" if any(each.name == "PERMX" for each in deck) else None
    if name is None:
        known = (*_SWITCHES, *MULTIPLIERS, *GEOMETRY, *_STRUCTURE, *_WITHOUT_EFFECT)
        likely = [each for each in names if each.startswith("PERM")] or [each for each in names if each not in known]
        if len(likely) != 1 and "PERMX" not in likely:
            raise file.error(f"has the keywords {listing(names) or '(none)'}; set `name` to the one with k.")
        name = "PERMX" if "PERMX" in likely else likely[0]
    if name not in {array_name(keyword) for keyword in deck} or name in ("BOX", "ENDBOX", "EDIT"):
        raise file.error(f"has no keyword {shown(name)}.{suggestion(name, names)} The keywords are {listing(names)}.")
    return _DIRECTIONS if name == "PERMX" else (name,)


def _refuse_unapplied(file: MapFile, deck: list[Keyword], chosen: str) -> None:
    for keyword in deck:
        name = array_name(keyword)
        geometric = file.stretch and name in ("DEPTH", "MIDS", "GDFILE", "ADDZCORN", "EQLZCORN")
        if _REFUSED.fullmatch(name) and name != chosen and not geometric:
            raise keyword.error(
                f"{name} changes the flow, and is not applied here. Export its effect as PERMX, PERMY, PERMZ, "
                "ACTNUM or MULTX, MULTY, MULTZ; or remove it."
            )
        if name == "SPECGRID" and (keyword.words()[4:] or ("F",))[0] in ("T", "t"):
            raise keyword.error("SPECGRID describes a radial grid, but a map must be a box.")


def _refuse_thresholds(last: dict[str, Keyword], raw: RawMap) -> None:
    """Most exports have these keywords, at values that change nothing in a box."""
    thinnest = float(raw.widths[2].min()) if 2 in raw.widths else np.inf
    for name, harmless in (("PINCH", thinnest), ("MINPV", 1.1e-6), ("MINPORV", 1.1e-6)):
        if name in last and (numbers.number((*last[name].words(), None)[0] or "0", ".") or 0) >= harmless:
            raise last[name].error(f"{name} can change the flow, and is not applied here; export ACTNUM and remove it.")


def _cells(file: MapFile, deck: list[Keyword], last: dict[str, Keyword], notes: list[str]) -> tuple[int, ...]:
    """The counts along I, J and K."""
    keywords = [keyword for keyword in deck if keyword.name in ("SPECGRID", "DIMENS")]
    declared = [whole_numbers(keyword, keyword.words(), (0, 0, 0)) for keyword in keywords]
    if len(set(declared)) > 1:
        raise keywords[-1].error(f"the grid has both {list(declared[0])} and {list(declared[-1])} cells; keep one.")
    if not declared and not file.cells and (declared := [cells_of_boxes(deck)])[0]:
        notes.append(f"{file.path}: its boxes make {list(declared[0])} cells. Set `cells` if the grid is larger.")
    if not any(declared):
        return (*file.shape((), ""), 1)[:3]
    file.limit(declared[0])
    if "COORD" not in last:  # Otherwise the geometry may yet swap two axes.
        file.shape(declared[0], "its SPECGRID or DIMENS")
    return declared[0]


def _contents(file: MapFile, properties: Properties, names: tuple[str, ...]) -> RawMap:
    """The map [i, j, k], without its geometry."""
    arrays = properties.arrays
    inactive = np.zeros(properties.cells, dtype=bool, order="F")
    for name in _SWITCHES:
        if name in arrays:
            inactive |= arrays[name] == 0
    for name in ("NTG", "ACTNUM", *MULTIPLIERS):
        if name in arrays:
            arrays[name][inactive] = 1.0
            _check(properties, name, ~((arrays[name] >= 0) & (arrays[name] < 1e20)), "must not be negative or huge")
    ks = {axis: _permeability(file, properties, name, inactive) for axis, name in enumerate(names) if name in arrays}
    if 0 not in ks:
        raise file.error(f"{names[0]} has no values.")
    directional = {axis: k for axis, k in ks.items() if axis and not np.array_equal(k, ks[0], equal_nan=True)}
    multipliers = {axis: faces for axis in range(3) if (faces := _multipliers(arrays, axis)) is not None}
    net = arrays["NTG"] if "NTG" in arrays and (arrays["NTG"] != 1).any() else None
    # Every axis gets its k, so that none is lost when axes are swapped or dropped.
    directional = dict.fromkeys(range(3), ks[0]) | directional if directional else {}
    used = [name for name in (*names, "NTG", "ACTNUM", *MULTIPLIERS) if name in arrays]
    return RawMap(f"GRDECL ({', '.join(used)})", ks[0], directional=directional, multipliers=multipliers, net=net)


def _permeability(file: MapFile, properties: Properties, name: str, inactive: Mask) -> Array:
    k = properties.arrays[name]
    k[inactive] = 0.0
    if not file.gaps:
        _check(properties, name, np.isnan(k), "has no value; give one, or say with `inactive` what such cells mean")
    rules = replace(file.rules(), gaps=True)
    for layer in range(k.shape[2]):
        written = k[..., layer].copy()
        if (faulty := rules.apply(k[..., layer])).any():
            i, j = np.argwhere(faulty)[0]
            raise properties.sources[name].error(
                f"{name} in cell ({i + 1}, {j + 1}, {layer + 1}): {rules.problem(written[i, j])}"
            )
    k[inactive] = 0.0
    return k


def _check(properties: Properties, name: str, faulty: Mask, problem: str) -> None:
    if faulty.any():
        cell = tuple(int(index) + 1 for index in np.unravel_index(faulty.argmax(), faulty.shape))
        raise properties.sources[name].error(f"{name} in cell {cell} {problem}.")


def _multipliers(arrays: dict[str, Array], axis: int) -> Array | None:
    """MULTX is that of the face towards the next cell, and MULTX- that towards the one before."""
    name = f"MULT{'XYZ'[axis]}"
    sides = ((name, slice(None, -1)), (f"{name}-", slice(1, None)))
    factors = [arrays[own][along(axis, part)] for own, part in sides if own in arrays]
    faces = factors[0] * factors[1] if len(factors) == 2 else next(iter(factors), None)
    return faces if faces is not None and (faces != 1).any() else None


def _net_applied(raw: RawMap, horizontal: tuple[int, ...]) -> RawMap:
    """Only the net part of a layer conducts along it. `k` stays that of the net rock, which is what wells measure."""
    if raw.net is None:
        return raw
    directional = dict.fromkeys(range(raw.k.ndim), raw.k) | raw.directional
    return replace(raw, directional=directional | {axis: directional[axis] * raw.net for axis in horizontal})
