"""A map means the same in every format, and lies where its file says."""

import contextlib
import re
import sys
import tracemalloc

import numpy as np
import pytest

from mlqmc_hpc import load_case
from mlqmc_hpc.errors import InputError
from tests.cases.samples import FLOW
from tests.readers import formats
from tests.readers.formats import CELL, ORIGIN, TEXT_FORMATS

K = np.array([[1.0, 2], [3, 4], [5, 6]])


@pytest.fixture
def load(write):
    """The case of a map with this content, and with these keys in [field.map] and [domain]."""

    def case(content, domain=None, overrides=(), **keys):
        path = content if hasattr(content, "suffix") else write("k.dat", content)
        tables = {"field.variance": 0, "field.map": {"file": str(path)} | keys} | ({"domain": domain} if domain else {})
        return load_case(write("case.toml", FLOW), tables | dict(overrides), for_solve=True)

    return case


def outflow(case):
    return case.model.solve_mean(0)["outflow"]


def reference_outflow(k):
    """Two-point fluxes between square cells, by a dense solve. Inactive cells get a tiny k."""
    k, index = np.nan_to_num(k, nan=1e-13), np.arange(k.size).reshape(k.shape)
    matrix, rhs = np.zeros((k.size, k.size)), np.zeros(k.shape)
    for first, second in ((index[:-1], index[1:]), (index[:, :-1], index[:, 1:])):
        for a, b in zip(first.ravel(), second.ravel(), strict=True):
            matrix[np.ix_([a, b], [a, b])] += np.array([[1, -1], [-1, 1]]) * 2 / (1 / k.flat[a] + 1 / k.flat[b])
    for end in (0, -1):
        matrix[index[end], index[end]] += 2 * k[end]
    rhs[0] = 200 * k[0]
    return 2 * k[-1] @ np.linalg.solve(matrix, rhs.ravel()).reshape(k.shape)[-1]


@pytest.mark.parametrize("seed", range(4))
def test_every_format_gives_the_same_outflow(seed, load, tmp_path):
    rng = np.random.default_rng(seed)
    k = np.exp(2 * rng.standard_normal(rng.integers(4, 8, 2)))
    k[:, 2:][rng.random(k[:, 2:].shape) < 0.2 * (seed % 2)] = np.nan
    cases = {}
    domain = {"origin": list(ORIGIN), "size": [CELL * count for count in k.shape], "cells": list(k.shape)}
    for name, (writer, keys) in TEXT_FORMATS.items():
        cells = {"cells": list(k.shape)} if "cells" in keys else {}
        cases[name] = load(writer(k), domain, inactive="closed", **keys | cells)
    np.save(tmp_path / "k.npy", k)
    cases["npy"] = load(tmp_path / "k.npy", domain, inactive="closed")
    for south_up in (False, True):
        formats.geotiff(tmp_path / "k.tif", k, south_up, compress="lzw")
        cases[f"tif {south_up}"] = load(tmp_path / "k.tif", domain, inactive="closed")
    formats.geotiff(tmp_path / "k.grd", k, driver="GS7BG", nodata=1.70141e38)
    cases["surfer 7"] = load(tmp_path / "k.grd", domain, inactive="closed")
    expected = pytest.approx(reference_outflow(k), rel=1e-6)
    assert {name: outflow(case) for name, case in cases.items()} == dict.fromkeys(cases, expected)
    assert [name for name, case in cases.items() if case.warnings] == []
    # So a run may go on with the map saved in another format.
    assert len({str(case.model.identity()) for case in cases.values()}) == 1


@pytest.mark.parametrize("name", ["esri", "grass", "surfer", "gslib", "xyz", "csv", "corner-point", "swapped"])
def test_the_map_gives_the_domain_or_a_window_is_cut(name, load):
    writer, keys = TEXT_FORMATS[name]
    grid = load(writer(K), **keys).grid
    assert (grid.origin[:2], grid.size[:2]) == (ORIGIN, (75, 50))
    # A quarter of the cell with k = 4, and then half of the one with k = 6.
    window = {"origin": [ORIGIN[0] + 43.75, ORIGIN[1] + 30], "size": [18.75, 10], "cells": [2, 2]}
    assert outflow(load(writer(K), window, **keys)) == pytest.approx(100 * 10 / (6.25 / 4 + 12.5 / 6))
    with pytest.raises(InputError, match=r"k.dat: does not cover the domain: the map has x 500000 to 500075"):
        load(writer(K), window | {"size": [40, 10]}, **keys)
    stretched = load(writer(K), {"size": [3, 2], "cells": [3, 2]}, stretch=True, **keys)
    assert name in ("corner-point", "swapped") or outflow(stretched) == pytest.approx(reference_outflow(K))


def test_no_data_outside_the_window_needs_no_choice(load):
    k = np.array([[1.0, 1], [1, 1], [np.nan, 5]])
    case = load(formats.esri(k), {"origin": list(ORIGIN), "size": [50, 50]})
    assert outflow(case) == pytest.approx(100)
    assert re.search(r"ESRI ASCII grid, 3 × 2 cells; x 500000 to 500075.* 2 × 2 cells; k 1 to 1; 0 inact", case.read[0])


def test_a_table_may_leave_out_cells_and_have_uneven_ones(load):
    centres = np.array([0.5, 1.5, 2.5, 4, 7])
    rows = [(x, y, 1 + 9 * (x > 3)) for x in centres for y in (0.5, 1.5)]
    case = load(formats.lines(rows), {"cells": [2, 2]})
    assert (case.grid.size, outflow(case)) == ((9, 2), pytest.approx(200 / (3 + 6 / 10)))
    wall = formats.lines([(x, y, 1) for x in range(8) for y in range(3) if x != 3])
    with pytest.raises(InputError, match=r"no data in 3 cells of the domain, such as the one at \(3, 0\)"):
        load(wall)
    assert outflow(load(wall, inactive=1)) == pytest.approx(300 / 8)


def test_titles_and_remarks_are_no_part_of_a_map(load):
    table = "cell,x,y,K,remark\n" + "".join(f"c{x}{y},{x},{y},2,{'dry' * (x == 0)}\n" for x in (0, 1) for y in (0, 1))
    for text in (table, "Internal 2024 report\nrows: two\n2 2\n2 2", "INTERNAL\u00a0FACTOR\u00a02\n1 1 1 1"):
        assert outflow(load(text, cells=[2, 2])) == pytest.approx(200)


def test_a_map_of_logarithms(load):
    assert outflow(load("0 -1\n0 -1\n", log="log10", cells=[2, 2])) == pytest.approx(100 / 5.5)
    with pytest.raises(InputError, match='log = "log10"'):
        load("1 -1\n1 -1\n")


def test_geotiff_details(load, tmp_path, monkeypatch):
    rasterio = pytest.importorskip("rasterio")
    formats.geotiff(path := tmp_path / "k.tif", K, crs="EPSG:32632", dtype="int16")
    with rasterio.open(path, "r+") as raster:
        raster.scales = (0.5,)
    case = load(path, {"cells": [3, 2]}, {"output.maps": True})
    assert outflow(case) == pytest.approx(reference_outflow(K / 2))
    assert "UTM zone 32N" in case.model.example(0).crs
    with rasterio.open(path, "r+") as raster:
        raster.crs, raster.transform = "EPSG:4326", rasterio.Affine(1, 0, 0, 0, -1, 2)
    assert "degrees" in load(path).warnings[0]
    with rasterio.open(path, "r+") as raster:
        raster.transform = rasterio.Affine.rotation(30)
    with pytest.raises(InputError, match="is rotated"):
        load(path)
    with pytest.raises(InputError, match=r"k.dat: is GeoTIFF that is cut short"):
        load(path.read_bytes()[:150])
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"pip install '.\[geotiff\]'"):
        load(path)


@pytest.mark.parametrize("name", [name for name in TEXT_FORMATS if name not in ("xyz", "csv")])
def test_a_file_that_is_cut_short_is_refused(name, load):
    writer, keys = TEXT_FORMATS[name]
    text = "\n".join(writer(K).splitlines()[:-1])
    with pytest.raises(InputError, match=r"k.dat.*(cut short|rows)"):
        load(text, **keys | ({"cells": [3, 2]} if "cells" in keys else {}))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("ncols 100000\nnrows 100000\n1 2", "past the limit"),
        ("DSAA\n100000 100000\n0 1\n0 1\n0 1\n1", "past the limit"),
        ("t\n1 100000 100000 1\nk\n1", "past the limit"),
        ("DIMENS\n2 2 1 /\nPERMX\n999999999999*1 /", "more values than the map's 4 cells"),
        ("DIMENS\n2 2 1 /\nPERMX\n4*1 /\nZCORN\n999999999999*1 /", "more values"),
        ("t\n1 2 2 1 0 0 0 1 1 1 99999999\nk\n1\n999999999999*1", "more values"),
        ("DIMENS\n5000 5000 1 /\nPERMX\n25000000*1 /", "memory_limit"),
        ("EQUALS\nPERMX 1 1 99999 1 99999 1 9 /\n/", "past the limit"),
        ("INCLUDE\n'k.dat' /", "include itself"),
    ],
)
def test_monsters_are_refused_within_the_memory_limit(content, expected, load):
    load("1 2\n3 4")  # The imports would count otherwise.
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"k.dat.*{expected}"):
            load(content, overrides={"estimator.memory_limit": "100MB"})
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def damaged(text, rng):
    """The text with a few words dropped, doubled or replaced."""
    junk = ["", "0", "-1", "1e999", "1e-320", "nan", "3*", "2*1", "/", "\n", "x", "'", '"', ",", ";", "9" * 30, "1,5"]
    junk += ["\nBOX\n", "\nENDBOX\n", "\nCOPY\n", "\nMULTX\n", "\nINCLUDE\n", "\nMAPAXES\n", "\nTOPS\n", "--", "#", "é"]
    parts = re.split(r"(\s+|,)", text)
    for index in rng.integers(len(parts), size=rng.integers(1, 4)):
        parts[index] = rng.choice([*junk, parts[rng.integers(len(parts))], f"{parts[index]} {parts[index]}"])
    return "".join(parts[: None if rng.random() < 0.9 else rng.integers(len(parts))])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", TEXT_FORMATS)
def test_damaged_files_give_a_map_or_a_message(name, load):
    writer, keys = TEXT_FORMATS[name]
    keys, rng = keys | ({"cells": [3, 2]} if "cells" in keys else {}), np.random.default_rng(0)
    for trial in range(60):
        with contextlib.suppress(InputError):
            case = load(damaged(writer(K), rng), **keys | ({"inactive": "closed"} if trial % 2 else {}))
            assert np.isfinite([*case.grid.origin, *case.grid.size]).all()
