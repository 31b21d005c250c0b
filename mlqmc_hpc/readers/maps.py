"""Maps of k in any of their formats. The content tells which."""

import re
import tokenize
import warnings

import numpy as np

from mlqmc_hpc.readers import rasters
from mlqmc_hpc.readers.columns import HEAD, gslib_header
from mlqmc_hpc.readers.grdecl import is_grdecl, read_grdecl
from mlqmc_hpc.readers.gslib import read_gslib
from mlqmc_hpc.readers.mapfile import MAX_BYTES, MapFile, RawMap
from mlqmc_hpc.readers.matrix import read_matrix
from mlqmc_hpc.readers.text import read_text, reading


def read_map(file: MapFile, notes: list[str], doubts: list[str]) -> RawMap:
    """`doubts` gets what may well make the answer wrong, and `notes` all else that the user should know."""
    file.limit(file.cells or ())
    raw = _by_content(file, notes, doubts)
    if (file.realization or 1) > 1 and not raw.format.startswith(("GSLIB", "GeoTIFF")):
        raise file.error(f"is {raw.format}, which holds one map only; remove `realization`.")
    return raw


def _by_content(file: MapFile, notes: list[str], doubts: list[str]) -> RawMap:
    with reading(file.path), file.path.open("rb") as stream:
        start, size = stream.read(6), file.path.stat().st_size
    if start == b"\x93NUMPY":
        return _numpy(file)
    if start[:4] in rasters.BINARY_FORMATS:
        return rasters.read_binary(file, start[:4], doubts)
    if size <= MAX_BYTES:
        file.need_memory(2 * size)  # The bytes and the text are both held for a moment.
    text = read_text(file.path, MAX_BYTES, [file.name or ""])
    if raw := rasters.read_esri(file, text, doubts) or rasters.read_surfer(file, text, doubts):
        return raw
    header = gslib_header(text)
    if header and not re.search(
        r"(?:^|[\d\s])/\s*(?:--.*)?$", text[header.end : header.end + HEAD] + text[-1000:], re.M
    ):
        return read_gslib(file, text, header, notes, doubts)
    if is_grdecl(file.path, text):
        return read_grdecl(file, text, notes, doubts)
    return read_matrix(file, text, notes, doubts)


def _numpy(file: MapFile) -> RawMap:
    try:
        with warnings.catch_warnings(action="ignore"):
            stored = np.load(file.path, mmap_mode="r", allow_pickle=False)
    except (ValueError, TypeError, OverflowError, OSError, SyntaxError, tokenize.TokenError):
        raise file.error("is cut short, or not an array of numbers; save it again.") from None
    if stored.dtype.kind not in "fiu" or not stored.size:
        raise file.error(f"holds {stored.size} values of type {stored.dtype}; save real numbers.")
    values = np.array(stored.reshape(file.shape(stored.shape, "[x, y, z]")), dtype=float)
    return RawMap("a NumPy array", file.rules(np.nan).of_array(file.path, values))
