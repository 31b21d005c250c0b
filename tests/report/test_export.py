import base64
import csv
import os
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.model import Maps
from mlqmc_hpc.report import vtk
from mlqmc_hpc.report.files import write_file
from mlqmc_hpc.report.tables import csv_text
from mlqmc_hpc.store import read_run
from tests.launch import mlqmc

VALUES = np.arange(24.0).reshape(2, 3, 4)
BOX = Maps((10.0, 20.0, 30.0), (2.0, 6.0, 1.0), {'a "b" <c>': VALUES}, {"wells": np.array([[11.5, 20.5, 30.1]])})


def image_arrays(content):
    root = ElementTree.fromstring(content)
    arrays = {each.get("Name"): base64.b64decode(each.text) for each in root.iter("DataArray")}
    assert all(int.from_bytes(data[:8], "little") == len(data) - 8 for data in arrays.values())
    return root.find("ImageData").attrib, {name: np.frombuffer(data[8:], "<f8") for name, data in arrays.items()}


def test_the_level_table_keeps_every_digit_and_no_cell_is_a_formula(site_run, awkward_name, tmp_path):
    assert mlqmc("export", site_run, "-o", tmp_path / "levels.CSV").returncode == 0
    text = (tmp_path / "levels.CSV").read_text("utf-8-sig")
    header, *rows = csv.reader(text.splitlines())
    levels = read_run(site_run).result.levels
    assert [float(row[5]) for row in rows] == [level.mean[awkward_name] for level in levels]
    assert [row[1] for row in rows] == ["4x2", "8x4", "16x8"]
    assert header[5] == f"mean {awkward_name}".replace(";+", ";'+")
    assert not any(re.match("[=+@-]", cell) for cell in [*header, *text.split(";")])


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@x", " =1", "\t=1", "\r=1"])
def test_text_never_starts_a_formula_but_numbers_keep_their_sign(name):
    _, (text, number, unknown) = csv.reader(csv_text([{"a": name, "b": -1.5, "c": float("nan")}]).splitlines())
    assert text[0] in "'\\" and (number, unknown) == ("-1.5", "")


def test_maps_go_to_paraview_on_their_own_coordinates(site_run, tmp_path):
    assert mlqmc("export", site_run, "-o", tmp_path / "new" / "maps.vti").returncode == 0
    grid, arrays = image_arrays((tmp_path / "new" / "maps.vti").read_bytes())
    assert grid == {"WholeExtent": "0 16 0 8 0 0", "Origin": "500000.0 5400000.0 0.0", "Spacing": "12.5 12.5 12.5"}
    assert np.array_equal(
        arrays["pressure_mean"].reshape(8, 16).T, read_run(site_run).result.maps.values["pressure_mean"]
    )
    assert np.flatnonzero(arrays["wells_count"]).tolist() == [6 * 16 + 4]


def test_x_runs_fastest_in_three_dimensions():
    grid, arrays = image_arrays(vtk.image_data(BOX))
    assert grid["WholeExtent"] == "0 2 0 3 0 4" and grid["Spacing"] == "1.0 2.0 0.25"
    assert arrays['a "b" <c>'][:4].tolist() == [VALUES[0, 0, 0], VALUES[1, 0, 0], VALUES[0, 1, 0], VALUES[1, 1, 0]]
    header, data = vtk.legacy(BOX).split(b"a%20%22b%22%20%3Cc%3E 1 24 double\n")
    assert b"DIMENSIONS 3 4 5\n" in header
    assert np.array_equal(np.frombuffer(data[: 24 * 8], ">f8"), arrays['a "b" <c>'])


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_no_output_replaces_a_run_file(site_run, tmp_path, link):
    (file := tmp_path / "run.csv").write_bytes(site_run.read_bytes())
    if link:
        link(file, tmp_path / "other.csv")
    with pytest.raises(InputError, match="run file"):
        write_file(tmp_path / "other.csv" if link else file, "text")
    assert file.read_bytes() == site_run.read_bytes()


def test_an_unwritable_output_is_bad_input(tmp_path):
    (tmp_path / "file").touch()
    for path in (tmp_path, tmp_path / "file" / "page.html"):
        with pytest.raises(InputError, match="cannot write there"):
            write_file(path, "text")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_an_unknown_suffix_names_the_known_ones(site_run, tmp_path):
    done = mlqmc("export", site_run, "-o", tmp_path / "maps.xlsx")
    assert done.returncode == 2 and ".vti" in done.stderr and not list(tmp_path.iterdir())


def test_the_answers_and_the_distribution_as_tables(site_run, awkward_name, tmp_path):
    found, tables = read_run(site_run).result.quantities[awkward_name], {}
    for table in ("answers", "distribution"):
        assert mlqmc("export", site_run, "--table", table, "-o", tmp_path / "table.csv").returncode == 0
        tables[table] = list(csv.DictReader((tmp_path / "table.csv").read_text("utf-8-sig").splitlines()))
        assert all(row["quantity"].startswith("'=<script>") for row in tables[table])
    answers = {
        (row["statistic"], row["at"]): [float(row[key]) for key in ("value", "low", "high")]
        for row in tables["answers"]
    }
    assert answers["mean", ""] == [found.mean, *found.interval]
    assert answers["std", ""] == [found.std, *found.std_interval]
    assert answers["above", "5.0"] == [found.above[0].value, *found.above[0].interval]
    assert answers["quantile", "0.5"][0] == found.quantiles[0].value < answers["quantile", "0.95"][0]
    assert [float(row["probability_above"]) for row in tables["distribution"]] == [p.value for p in found.distribution]
