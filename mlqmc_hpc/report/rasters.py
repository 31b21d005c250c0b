"""Maps as rasters for a GIS, with their coordinates: GeoTIFF and ESRI ASCII."""

import io
import math

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.optional import needing_extra
from mlqmc_hpc.model import Maps
from mlqmc_hpc.report.map_cells import to_world
from mlqmc_hpc.text.numbers import printable

_NO_DATA = -9999.0


def geotiff(plan: Maps) -> bytes:
    """A band for each map of an even grid, under its name. Inactive cells are NaN."""
    with needing_extra("geotiff", "Writing a GeoTIFF"):
        from rasterio.io import MemoryFile
        from rasterio.transform import Affine

    bands = np.array([_from_north(values) for values in plan.values.values()])
    count, rows, columns = bands.shape
    # GDAL counts rows from the northern edge.
    dx, dy = plan.size[0] / columns, plan.size[1] / rows
    cosine, sine = math.cos(math.radians(plan.angle)), math.sin(math.radians(plan.angle))
    left, top = to_world(plan, np.array(0.0), np.array(plan.size[1]))
    transform = Affine(cosine * dx, sine * dy, float(left), sine * dx, -cosine * dy, float(top))
    layout = {"count": count, "height": rows, "width": columns, "dtype": "float64", "compress": "deflate"}
    with MemoryFile() as memory:
        with memory.open(driver="GTiff", transform=transform, crs=plan.crs, nodata=math.nan, **layout) as file:
            file.write(bands)
            file.descriptions = tuple(map(printable, plan.values))
        return memory.read()


def esri_ascii(plan: Maps) -> bytes:
    """The first map of an even grid with north up. Cells that are not square get GDAL's keywords dx and dy."""
    values = _from_north(next(iter(plan.values.values())))
    rows, columns = values.shape
    dx, dy = plan.size[0] / columns, plan.size[1] / rows
    no_data = _NO_DATA
    while (values == no_data).any():
        no_data = 10 * no_data - 9
    header = {"ncols": columns, "nrows": rows, "xllcorner": plan.origin[0], "yllcorner": plan.origin[1]}
    header |= {"cellsize": dx} if math.isclose(dx, dy, rel_tol=1e-12) else {"dx": dx, "dy": dy}
    file = io.BytesIO("".join(f"{key} {value:.17g}\n" for key, value in header.items()).encode())
    file.seek(0, io.SEEK_END)
    file.write(f"NODATA_value {no_data:.1f}\n".encode())
    np.savetxt(file, np.where(np.isfinite(values), values, no_data), "%.12g")
    return file.getvalue()


def projection_text(crs: str) -> str | None:
    """What a .prj file beside an ASCII grid holds. A bare code needs rasterio to spell it out."""
    try:
        from rasterio.crs import CRS
    except ImportError:
        return crs if "[" in crs else None
    return str(CRS.from_user_input(crs).to_wkt(version="WKT1_ESRI"))


def _from_north(values: Array) -> Array:
    return np.asarray(values, float).T[::-1]
