"""Writers of one map in every format. `k` is [x, y] from the south-west, with NaN where there is no data."""

import numpy as np

ORIGIN, CELL = (500_000.0, 4_000_000.0), 25.0


def words(values, code="-9999"):
    return [code if np.isnan(value) else repr(float(value)) for value in np.ravel(values)]


def lines(rows, code="-9999", separator=" "):
    return "".join(separator.join(words(row, code)) + "\n" for row in rows)


def esri(k, corner="corner"):
    x, y = (start + CELL / 2 * (corner == "center") for start in ORIGIN)
    header = f"ncols {k.shape[0]}\nNROWS {k.shape[1]}\nxll{corner} {x}\nyll{corner} {y}\ncellsize {CELL}\n"
    return header + "NODATA_value -9999\n" + lines(k.T[::-1])


def grass(k):
    (west, south), (east, north) = ORIGIN, np.add(ORIGIN, CELL * np.array(k.shape))
    header = f"north: {north}\nsouth: {south}\neast: {east}\nwest: {west}\nrows: {k.shape[1]}\ncols: {k.shape[0]}\n"
    return header + "null: *\n" + lines(k.T[::-1], "nan")


def surfer(k):
    ranges = [(start + CELL / 2, start + CELL * (count - 0.5)) for start, count in zip(ORIGIN, k.shape, strict=True)]
    return f"DSAA\n{k.shape[0]} {k.shape[1]}\n{lines(ranges)}0 1\n" + lines(k.T, "1.70141e+038")


def gslib(k):
    grid = f"{k.shape[0]} {k.shape[1]} 1 {ORIGIN[0] + CELL / 2} {ORIGIN[1] + CELL / 2} 0.5 {CELL} {CELL} 1 2"
    return f"simulated\n1 {grid}\nk\n" + "7\n" * k.size + lines(k.T.reshape(-1, 1))


def points(k, header=""):
    """In a shuffled order."""
    x, y = (start + CELL * (index + 0.5) for start, index in zip(ORIGIN, np.indices(k.shape), strict=True))
    table = np.column_stack([array.ravel() for array in ((k, y, x) if header else (x, y, k))])
    table = table[np.random.default_rng(0).permutation(len(table))]
    return header + lines(table, separator="," if header else " ")


def block_centred(k):
    text = f"DIMENS\n{k.shape[0]} {k.shape[1]} 1 /\nDX\n{k.size}*{CELL} /\nEQUALS\n DY {CELL} /\n DZ 3 /\n/\n"
    return text + f"ACTNUM\n{lines(1 - np.isnan(k.T))}/\nPERMX\n{lines(k.T, '-999')}/\n"


def corner_point(k, swapped=False):
    """J runs south; or I runs south and J west."""
    x, y = (start + CELL * np.arange(count + 1) for start, count in zip(ORIGIN, k.shape, strict=True))
    pillars = [(a, b) for a in x[::-1] for b in y[::-1]] if swapped else [(a, b) for b in y[::-1] for a in x]
    rows = k[::-1, ::-1] if swapped else k.T[::-1]
    text = f"SPECGRID\n{rows.shape[1]} {rows.shape[0]} 1 1 F /\nCOORD\n{lines([(*at, 0, *at, 9) for at in pillars])}/\n"
    return text + f"ZCORN\n{4 * k.size}*2000 {4 * k.size}*2003 /\nPERMX\n{lines(rows, '0')}/\n"


def wrapped(k):
    rows = (row[start : start + 2] / 4 for row in k.T[::-1] for start in range(0, len(row), 2))
    return "INTERNAL FACTOR 4.0 IPRN 0\n" + lines(rows)


def geotiff(path, k, south_up=False, driver="GTiff", **options):
    import rasterio

    west, south = ORIGIN
    step, corner = (CELL, south) if south_up else (-CELL, south + CELL * k.shape[1])
    profile = {"width": k.shape[0], "height": k.shape[1], "count": 1, "dtype": "float64", "nodata": -1.0} | options
    with rasterio.open(path, "w", driver, transform=rasterio.Affine(CELL, 0, west, 0, step, corner), **profile) as out:
        out.write(np.nan_to_num(k.T if south_up else k.T[::-1], nan=profile["nodata"]), 1)


# Each with the keys that it needs in [field.map]. "cells" stands for the map's own.
TEXT_FORMATS = {
    "esri": (esri, {}),
    "esri-centres": (lambda k: esri(k, "center"), {}),
    "grass": (grass, {}),
    "surfer": (surfer, {}),
    "gslib": (gslib, {"realization": 2, "missing": -9999}),
    "xyz": (points, {"missing": -9999}),
    "csv": (lambda k: points(k, "K (m/d),Northing,Easting\n"), {"missing": -9999}),
    "block-centred": (block_centred, {}),
    "corner-point": (corner_point, {}),
    "swapped": (lambda k: corner_point(k, swapped=True), {}),
    "wrapped": (wrapped, {"cells": None, "missing": -9999}),
    "matrix": (lambda k: lines(k.T[::-1]), {"cells": None, "missing": -9999}),
}
