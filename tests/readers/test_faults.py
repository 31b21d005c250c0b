"""Small files that were once misread, each with its right value."""

from pathlib import Path

import pytest

from mlqmc_hpc import load_case
from mlqmc_hpc.fields import fit

FILES = Path(__file__).parent / "files"
TOP_TO_BOTTOM = {
    "boundary": {"top": {"pressure": 1}, "bottom": {"pressure": 0}},
    "quantity.0.side": "bottom",
}


def load(folder, overrides=(), name="case.toml", **options):
    return load_case(FILES / folder / name, dict(overrides), **{"for_solve": True} | options)


def solved(case, level=0):
    return next(iter(case.model.solve_mean(level).values()))


@pytest.mark.parametrize(
    ("folder", "file", "overrides", "expected"),
    [
        ("esri-extent-ignored", "k.asc", {}, 15),
        ("esri-extent-ignored", "k.gslib", {}, 15),
        ("esri-nodata-read-as-k", "k.asc", {"field.map.inactive": "closed"}, 1),
        ("esri-nodata-read-as-k", "k.asc", {"field.map.inactive": 2}, 1.5),
        ("esri-nodata-read-as-k", "k.asc", {"field.map.inactive": "Nearest"}, 1.5),
        ("map-inactive-cells-refused", "k.asc", {"field.map.inactive": 2}, 1.5),
        ("map-inactive-cells-refused", "k.grdecl", {"field.map.inactive": 2}, 1.5),
        ("grdecl-layer-thickness", "model.grdecl", {}, 54.5),
        ("grdecl-layer-thickness", "corner.grdecl", {}, 54.5),
        ("grdecl-layer-thickness", "corner.grdecl", {"domain": None}, 54.5),
        ("grdecl-j-runs-south", "model.grdecl", {}, 0.495),
        ("grdecl-j-runs-south", "model.grdecl", {"field.map.flip": ["y"]}, 0.495),
        ("grdecl-ignored-keywords", "multx.grdecl", {}, 1 / 100.1),
        ("grdecl-ignored-keywords", "ntg.grdecl", {}, 2),
        ("grdecl-ignored-keywords", "include.grdecl", {}, 0.5),
        ("grdecl-ignored-keywords", "permz.grdecl", TOP_TO_BOTTOM, 0.2),
        ("grdecl-ignored-keywords", "ntg.grdecl", TOP_TO_BOTTOM, 20),
        ("grdecl-box-taken-for-gslib", "k.grdecl", {}, 15),
        ("grdecl-box-taken-for-gslib", "no-endbox.grdecl", {}, 15),
        ("modflow-wrapped-array", "hk.txt", {"field.map.cells": [40, 2]}, 2 / 20.2),
        ("xyz-grid-read-as-matrix", "k.xyz", {}, 5),
        ("xyz-grid-read-as-matrix", "k-header.csv", {}, 5),
        ("surfer-grid-and-realizations", "k.grd", {}, 1.5),
        ("surfer-grid-and-realizations", "equals.inc", {}, 37.5),
        # Two rows of two cells in series: (4/3 + 24/7) / 2 for the first, and (60/11 + 112/15) / 2 for the second.
        ("surfer-grid-and-realizations", "two.out", {"domain.cells": [2, 2]}, 0.75 * (4 / 3 + 24 / 7) / 2),
        (
            "surfer-grid-and-realizations",
            "two.out",
            {"domain": None, "domain.cells": [2, 2], "field.map.realization": 2},
            (60 / 11 + 112 / 15) / 2,
        ),
    ],
)
@pytest.mark.parametrize("coupling", ["centres", "faces"])
def test_right_values(folder, file, overrides, expected, coupling):
    overrides = overrides | {"solver.coupling": coupling}
    # Flow between the two rows of the realizations adds a little.
    tolerance = 5e-3 if file == "two.out" else 1e-7
    assert solved(load(folder, {"field.map.file": file} | overrides)) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("folder", ["esri-nodata-read-as-k", "map-inactive-cells-refused"])
def test_a_no_data_code_needs_a_choice(folder, refusal):
    assert 'inactive = "closed"' in refusal(FILES / folder / "case.toml")


def test_actnum_closes_a_cell_as_a_no_data_code_does():
    by_actnum = load("map-inactive-cells-refused", {"field.map.file": "k.grdecl"})
    by_code = load("map-inactive-cells-refused", {"field.map.inactive": "closed", "field.map.flip": "y"})
    assert 1 < solved(by_actnum) < 1.5
    assert solved(by_actnum) == pytest.approx(solved(by_code))


def test_an_outflow_that_no_path_reaches_is_refused(refusal):
    message = refusal(FILES / "grdecl-ignored-keywords/case.toml", {"field.map.file": "equals-actnum.grdecl"})
    assert "east side touches no active cell" in message


def test_a_wrapped_array_without_its_cells_is_pointed_out():
    (warning,) = load("modflow-wrapped-array").warnings
    assert "cells = [40, 2]" in warning


def test_wells_from_excel():
    pytest.importorskip("openpyxl")
    case = load("xlsx-refused", for_fit=True)
    assert len(case.measurements.values) > 4
    assert "read Excel" in case.read[0]


def test_a_column_of_logarithms():
    (warning,) = load("log10-column-as-k", for_fit=True).warnings
    assert 'log = "log10"' in warning
    case = load("log10-column-as-k", {"field.measurements.log": "LOG10"}, for_fit=True)
    fitted = fit(case.measurements)
    assert (fitted.mean, fitted.variance, case.warnings) == (
        pytest.approx(4.02, abs=0.01),
        pytest.approx(0.94, abs=0.01),
        [],
    )


def test_degrees():
    (warning,) = load("lat-lon-degrees", name="degrees.toml").warnings
    assert "look like degrees" in warning
    in_metres = load("lat-lon-degrees", name="metres.toml")
    assert (solved(in_metres, 3), in_metres.warnings) == (pytest.approx(58.7, abs=0.05), [])


def test_close_wells_that_disagree():
    (warning,) = load("close-wells-overshoot").warnings
    assert all(word in warning for word in ('"C1" (line 4', '"C2" (line 5', "χ² is 5,78", "`noise`"))
    noisy = load("close-wells-overshoot", {"field.measurements.noise": 0.5})
    assert (noisy.model.solve_mean(2)["pressure"], noisy.warnings) == (pytest.approx(5.8, abs=0.2), [])
