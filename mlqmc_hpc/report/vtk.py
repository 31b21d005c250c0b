"""Maps as cell data on a uniform grid, in the two formats that ParaView reads: XML image data and legacy VTK."""

import base64
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.model import Maps
from mlqmc_hpc.text.numbers import printable


def image_data(maps: Maps) -> bytes:
    """A .vti file."""
    cells, origin, spacing, arrays = _grid(maps)
    extent = " ".join(f"0 {count}" for count in cells)
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">',
        f'<Piece Extent="{extent}">',
        f"<CellData Scalars={quoteattr(next(iter(arrays)))}>",
    ]
    for name, values in arrays.items():
        block = base64.b64encode(values.nbytes.to_bytes(8, "little") + values.astype("<f8").tobytes()).decode()
        lines.append(f'<DataArray type="Float64" Name={quoteattr(name)} format="binary">{block}</DataArray>')
    return "\n".join([*lines, "</CellData>", "</Piece>", "</ImageData>", "</VTKFile>", ""]).encode()


def legacy(maps: Maps) -> bytes:
    """A .vtk file. The arrays form a FIELD, because readers load only the first SCALARS unless told."""
    cells, origin, spacing, arrays = _grid(maps)
    count = len(next(iter(arrays.values())))
    header = [
        "# vtk DataFile Version 3.0\nmlqmc-hpc maps\nBINARY\nDATASET STRUCTURED_POINTS",
        f"DIMENSIONS {' '.join(str(along + 1) for along in cells)}\nORIGIN {origin}\nSPACING {spacing}",
        f"CELL_DATA {count}\nFIELD maps {len(arrays)}\n",
    ]
    return "\n".join(header).encode() + b"".join(
        f"{quote(name)} 1 {count} double\n".encode() + values.astype(">f8").tobytes() + b"\n"
        for name, values in arrays.items()
    )


def _grid(maps: Maps) -> tuple[tuple[int, ...], str, str, dict[str, Array]]:
    """Cells, origin and spacing on three axes, and arrays with x fastest. Markers become counts per cell."""
    shapes = {np.shape(values) for values in maps.values.values()}
    if len(shapes) != 1 or not len(maps.size) == len(cells := shapes.pop()) <= 3:
        raise InputError("ParaView needs maps that all lie on one grid of up to three axes, and this model's do not")
    box = [(start, start + size) for start, size in zip(maps.origin, maps.size, strict=True)]
    counts = {
        f"{name}_count": np.histogramdd(np.reshape(points, (-1, len(cells))), cells, box)[0]
        for name, points in maps.markers.items()
    }
    arrays = {printable(name): np.ravel(each, "F").astype(float) for name, each in (maps.values | counts).items()}
    spacing, missing = np.divide(maps.size, cells).tolist(), 3 - len(cells)
    origin, step = ([*map(float, maps.origin), *[0.0] * missing], [*spacing, *[min(spacing)] * missing])
    return (*cells, *[0] * missing), " ".join(map(repr, origin)), " ".join(map(repr, step)), arrays
