"""Exported maps, as GDAL reads them back."""

import math
from argparse import Namespace
from types import SimpleNamespace

import numpy as np
import pytest

from mlqmc_hpc.cli import export
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.model import Maps
from mlqmc_hpc.store import read_run
from tests.launch import mlqmc

rasterio = pytest.importorskip("rasterio")
VALUES = np.array([[1.0, 2.0], [np.nan, -9999.0], [5.0, 6.0]])


def read_back(maps, path, points, name=None):
    export._maps(SimpleNamespace(maps=maps), path.suffix, Namespace(file="run.h5", output=str(path), map=name))
    with rasterio.open(path) as file:
        values = np.ma.array(
            [file.read(masked=True)[:, row, column] for row, column in (file.index(*at) for at in points)]
        )
        return values.astype(float).filled(np.nan), file.crs, file.descriptions


@pytest.mark.parametrize("suffix", [".tif", ".asc"])
def test_a_run_s_maps_lie_where_the_site_does(site_run, tmp_path, suffix):
    done = mlqmc("export", site_run, "-o", tmp_path / f"maps{suffix}", "--map", "pressure_std")
    assert done.returncode == 0, done.stderr
    expected = read_run(site_run).result.maps.values["pressure_std"]
    with rasterio.open(tmp_path / f"maps{suffix}") as file:
        assert tuple(file.bounds) == (500_000, 5_400_000, 500_200, 5_400_100)
        assert file.read(1)[file.index(500_060, 5_400_080)] == pytest.approx(expected[4, 6], rel=1e-6)


@pytest.mark.parametrize("suffix", [".tif", ".asc"])
@pytest.mark.parametrize("angle", [0.0, 30.0])
@pytest.mark.parametrize("edges", [None, (np.array([0, 5, 12, 30.0]), np.array([0, 30, 40.0]))])
def test_turned_uneven_and_inactive_cells(tmp_path, suffix, angle, edges):
    maps = Maps((6e5, 4e6), (30.0, 40.0), {"head": VALUES}, {}, edges=edges, angle=angle, crs="EPSG:32632")
    x, y = ((own[1:] + own[:-1]) / 2 for own in edges or (np.linspace(0, 30, 4), np.linspace(0, 40, 3)))
    centres = 6e5 + 4e6j + np.add.outer(x, 1j * y).ravel() * np.exp(1j * math.radians(angle))
    values, crs, _ = read_back(maps, tmp_path / f"maps{suffix}", zip(centres.real, centres.imag, strict=True))
    np.testing.assert_array_equal(values[:, 0], VALUES.ravel())
    assert crs.to_epsg() == 32632


def test_unstructured_layers_become_named_bands(tmp_path):
    polygons = np.array([[[0, 0], [4, 0], [0, 4], [0, 4]], [[4, 0], [8, 0], [8, 1], [4, 1]]], float) + 100
    maps = Maps(
        (100.0, 100.0), (8.0, 4.0), {"head": VALUES[::2], "k": VALUES[::2]}, {}, polygons=polygons, layered=True
    )
    values, _, names = read_back(maps, tmp_path / "maps.tif", [(101, 101), (106, 100.5), (107, 103)], "head")
    np.testing.assert_array_equal(values, [[1, 2], [5, 6], [np.nan, np.nan]])
    assert names == ("head layer 1", "head layer 2")
    with pytest.raises(InputError, match=r"no map 'heat'.*'k layer 2'"):
        read_back(maps, tmp_path / "maps.tif", [], "heat")


def test_the_first_layer_of_a_box_is_its_top(tmp_path):
    maps = Maps((0.0, 0.0, 0.0), (1.0, 1.0, 9.0), {"u": np.arange(3.0).reshape(1, 1, 3)}, {})
    assert read_back(maps, tmp_path / "maps.tif", [(0.5, 0.5)])[0].tolist() == [[2, 1, 0]]
