"""Rasters of GIS programs: ESRI and GRASS ASCII grids, Surfer grids and GeoTIFF."""

import math
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.optional import needing_extra
from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.readers import degrees, numbers
from mlqmc_hpc.readers.columns import listing, matches
from mlqmc_hpc.readers.mapfile import MapFile, RawMap, even_geometry
from mlqmc_hpc.readers.text import line_at, read_text

# A file's first bytes, the format's name, and GDAL's driver for it.
BINARY_FORMATS = dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), ("GeoTIFF", "GTiff")) | {
    b"DSBB": ("a Surfer grid", "GSBG"),
    b"DSRB": ("a Surfer grid", "GS7BG"),
}
SURFER_BLANK = 1.70141e38

_HEAD = 20_000
_ENTRY = re.compile(
    r"""^[ \t,;"]*(ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|[xy]cellsize|d[xy]|nodata(?:_value)?"""
    r"""|(?:north|south|east|west|rows|cols|null|multiplier)(?=[ \t]*:))\b[ \t:=,;"]*(.*?)[ \t,;"]*$""",
    re.IGNORECASE | re.MULTILINE,
)
_SPELLINGS = {"cols": "ncols", "rows": "nrows", "west": "xllcorner", "south": "yllcorner", "null": "nodata"}
_SPELLINGS |= {"nodata_value": "nodata", "xllcentre": "xllcenter", "yllcentre": "yllcenter"}
_SPELLINGS |= {"xcellsize": "dx", "ycellsize": "dy"}


def read_esri(file: MapFile, text: str, doubts: list[str]) -> RawMap | None:
    """None unless the text has the header of an ESRI or GRASS grid."""
    entries = {
        _SPELLINGS.get(entry[1].lower(), entry[1].lower()): entry for entry in _ENTRY.finditer(_plain(text[:_HEAD]))
    }
    # A matrix may have a title such as "rows: 20".
    if not any(entry[1].lower().startswith(("nc", "nr", "xll", "west")) for entry in entries.values()):
        return None
    header = {key: _header_number(file, text, key, entry) for key, entry in entries.items()}
    cells = _counts(file, header.get("ncols"), header.get("nrows"), "ncols and nrows")
    end = max(entry.end() for entry in entries.values())
    values = file.values(text, end, file.rules(header.get("nodata")), matrix=cells[0] > 1)
    k = values.stream(math.prod(cells)).reshape(cells[::-1])[::-1].T
    if header.get("multiplier", 1) != 1:
        raise file.error("has a multiplier in its header, which is not applied; export the final values.")
    raw = RawMap("an ESRI ASCII grid", k, crs=_projection(file))
    if not file.stretch:
        widths, starts = even_geometry(cells, *_esri_geometry(file, header, cells))
        raw = replace(raw, widths=widths, starts=starts)
    return _finished(file, raw, doubts)


def _plain(head: str) -> str:
    """With a space for each kind of space, so that no position moves."""
    return re.sub(r"[^\S\n]|[\ufeff\u200b]", " ", head)


def _header_number(file: MapFile, text: str, key: str, entry: re.Match[str]) -> float:
    cell = entry[2].partition("#")[0].strip(' \t,;"')
    if key == "nodata" and cell.lower() in ("nan", "-nan", "*"):
        return math.nan
    whole = key in ("ncols", "nrows")
    mark = file.decimal or numbers.needed_mark([cell]) or ("." if whole else "," if "," in cell else ".")
    value = numbers.number(cell, mark)
    if value is None:
        value = numbers.number(cell, numbers.other_mark(mark))
    if value is None or (key != "nodata" and not abs(value) < 1e100):
        problem = f"{entry[1]} must be followed by a number, not {shown(cell)}"
        raise InputError(f"{file.path}, line {line_at(text, entry.start())}: {problem}.")
    return value


def _counts(file: MapFile, columns: float | None, rows: float | None, source: str) -> tuple[int, int]:
    if not (columns and rows and columns.is_integer() and rows.is_integer() and min(columns, rows) > 0):
        raise file.error(f"its header needs {source}, as whole numbers above 0.")
    file.limit((int(columns), int(rows)))
    return int(columns), int(rows)


def _esri_geometry(
    file: MapFile, header: dict[str, float], cells: tuple[int, int]
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The cells' sizes and the south-west corner, as far as the header gives them."""
    sizes, starts = [], []
    for axis, far_side, count in zip("xy", ("east", "north"), cells, strict=True):
        corner, centre = header.get(f"{axis}llcorner"), header.get(f"{axis}llcenter")
        size = header.get(f"d{axis}", header.get("cellsize"))
        if corner is not None and far_side in header:
            size = (header[far_side] - corner) / count
        if size is not None:
            sizes.append(size)
        if corner is not None or centre is not None:
            starts.append(corner if corner is not None else (centre or 0) - (size or 0) / 2)
    if len(starts) == 1:
        raise file.error("its header gives only one of xllcorner and yllcorner; add the other.")
    if (starts or sizes) and (len(sizes) < 2 or min(sizes) < 1e-100):
        raise file.error("its header needs a cellsize above 0.")
    return tuple(sizes), tuple(starts)


def _projection(file: MapFile) -> str | None:
    """The coordinate system that ESRI's programs save beside a grid."""
    beside = file.path.with_suffix(".prj")
    return (read_text(beside, 100_000).strip() or None) if beside.is_file() else None


def read_surfer(file: MapFile, text: str, doubts: list[str]) -> RawMap | None:
    """None unless the text is a Surfer ASCII grid. Its nodes are the cells' centres; its rows start in the south."""
    if not (start := re.search(r'^[ \t"]*DSAA[ \t,;"]*$', text[:_HEAD], re.MULTILINE | re.IGNORECASE)):
        return None
    lines = list(re.finditer(r"^[^#\n]*\d.*$", text[start.end() : start.end() + _HEAD], re.MULTILINE))[:4]
    pairs = [_pair(line[0], file.decimal) for line in lines]
    if len(pairs) < 4 or not all(pairs[:3]):
        raise file.error("needs four lines of two numbers after DSAA: the counts, and the ranges of x, y and k.")
    cells = _counts(file, pairs[0][0], pairs[0][1], "the counts of columns and rows")
    values = file.values(text, start.end() + lines[3].end(), file.rules(SURFER_BLANK), matrix=True)
    raw = RawMap("a Surfer grid", values.stream(math.prod(cells)).reshape(cells[::-1]).T, crs=_projection(file))
    for axis, ((first, last), count) in enumerate(zip(pairs[1:3], cells, strict=True)):
        if count == 1 or file.stretch:
            continue
        if not 1e-100 < (size := (last - first) / (count - 1)) < 1e100:
            raise file.error(f"the range of {'xy'[axis]} in its header must rise, but is {first:g} to {last:g}.")
        raw.widths[axis], raw.starts[axis] = np.full(count, size), first - size / 2
    return _finished(file, raw, doubts)


def _pair(line: str, decimal: str | None) -> tuple[float, ...]:
    """The two numbers of a line, or nothing."""
    line = line.partition("#")[0]
    for cell in (r'[^\s;"]+', r'[^\s,;"]+'):
        cells = re.findall(cell, line)
        mark = decimal or ("," if any("," in each for each in cells) else ".")
        values = [numbers.number(each, mark) for each in cells if not each.endswith(",")]
        if len(cells) == len(values) == 2 and values[0] is not None and values[1] is not None:
            return values[0], values[1]
    return ()


def read_binary(file: MapFile, magic: bytes, doubts: list[str]) -> RawMap:
    kind, driver = BINARY_FORMATS[magic]
    with needing_extra("geotiff", f"{file.path}: reading {kind}"):
        import rasterio
    try:
        # GDAL would otherwise keep a second copy of the raster in its cache. The size is in MB.
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.Env(GDAL_CACHEMAX=16),
            rasterio.open(file.path.absolute(), driver=driver) as source,
        ):
            file.limit((source.width, source.height))
            k = _band(file, source)
            raw = RawMap(kind, k.T, crs=source.crs.to_wkt() if source.crs else None)
            transform, controlled = source.transform, bool(source.gcps[0])
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
        cause = shown(error.__cause__ or error, 200)
        raise file.error(f"is {kind} that is cut short or damaged ({cause}); export it again.") from None
    if transform.is_identity and not controlled:  # A plain picture starts in the north and lies nowhere.
        return file.fitted(raw.flipped(1), "its header")
    return _finished(file, _georeferenced(file, raw, transform, controlled), doubts)


def _band(file: MapFile, source: Any) -> Array:
    """k [row, column] of the band that the case asks for."""
    bands = [index for index in source.indexes if source.colorinterp[index - 1].name != "alpha"]
    if {"red", "green", "blue"} <= {colour.name for colour in source.colorinterp}:
        raise file.error("is a colour picture, not a raster of values; export the data, not the rendered image.")
    names = [source.descriptions[index - 1] or f"band {index}" for index in bands]
    wanted = file.realization or (file.name if len(bands) > 1 else 1)
    found = matches(wanted, names) if wanted else []
    if len(found) != 1:
        raise file.error(f"has the bands {listing(names)}; set `name` to one, or `realization` to its number.")
    band = bands[found[0]]
    if source.dtypes[band - 1].startswith("complex"):
        raise file.error("holds complex numbers; export real ones.")
    values = source.read(band, out_dtype="float64")
    values[source.read_masks(band) == 0] = np.nan
    if file.missing is not None:
        values[np.isclose(values, file.missing, rtol=1e-6, atol=0)] = np.nan
    values *= source.scales[band - 1]
    values += source.offsets[band - 1]
    return file.rules(np.nan).of_array(file.path, values, "row and column")


def _georeferenced(file: MapFile, raw: RawMap, transform: Any, controlled: bool) -> RawMap:
    steps, corner = (transform.a, transform.e), (transform.c, transform.f)
    askew = abs(transform.b) > 1e-9 * abs(transform.a) or abs(transform.d) > 1e-9 * abs(transform.e)
    if controlled or askew or not all(1e-100 < abs(step) < 1e100 for step in steps) or not math.isfinite(sum(corner)):
        if file.stretch:
            return raw.flipped(1)
        problem = "is rotated, or placed by control points. Resample it onto a north-up grid, as gdalwarp does"
        raise file.error(f"{problem}; or set stretch = true to lay its rows and columns over the domain.")
    cells = raw.k.shape
    for axis, step in enumerate(steps):
        raw = raw.flipped(axis) if step < 0 else raw
    starts = tuple(min(start, start + step * count) for start, step, count in zip(corner, steps, cells, strict=True))
    widths, lower = even_geometry(cells, (abs(steps[0]), abs(steps[1])), starts)
    return raw if file.stretch else replace(raw, widths=widths, starts=lower)


def _finished(file: MapFile, raw: RawMap, doubts: list[str]) -> RawMap:
    doubts += degrees.map_in_degrees(file.path, raw.starts, raw.widths, raw.crs)
    return file.fitted(raw, "its header")
