"""A case file gives the model that it describes, and an identity that follows the samples."""

import json
import math

import numpy as np
import pytest

from mlqmc_hpc.cases import load_case
from tests.cases.samples import WELLS_CASE, spe10

WELLS = "x,y,K\n0.2,0.3,2\n0.7,0.6,0.5\n"


def solved(overrides, level=0):
    return load_case("outflow", overrides).model.solve_mean(level)


def identity(overrides=None, source="outflow"):
    return json.dumps(load_case(source, overrides).model.identity(), sort_keys=True, allow_nan=False)


def test_every_kind_of_quantity_in_uniform_flow():
    quantities = [
        {"kind": "outflow", "side": "east"},
        {"kind": "pressure", "at": [12.5, 21]},
        {"kind": "mean_pressure", "box": [[10, 20], [15, 22]]},
        {"kind": "travel_time", "at": [12, 21.2], "porosity": 0.25},
    ]
    values = solved(
        {"domain.origin": [10, 20], "domain.size": [10, 2], "field.mean": math.log(3), "quantity": quantities}
    )
    assert values == pytest.approx({"outflow": 60, "pressure": 75, "mean_pressure": 75, "travel_time": 8 * 0.25 / 30})


def test_sources_wells_and_inflow_all_leave_through_the_open_side():
    source = {"rate": "2*y", "wells": [{"at": [0.3, 0.6], "rate": -0.25}]}
    assert solved({"source": source, "boundary.west.inflow": "4*y"})["outflow"] == pytest.approx(1 - 0.25 + 2)


def test_the_vertical_ratio_scales_vertical_flow():
    boundary = {"bottom": {"gradient": 5}, "top": {"pressure": 0}}
    cube = {"domain": {"size": [2, 3, 1]}, "field.vertical_ratio": 0.1, "boundary": boundary, "quantity.0.side": "top"}
    assert solved(cube)["outflow"] == pytest.approx(0.1 * 5 * 6)


def test_spe10(public_data):
    case = spe10(public_data) | {"quantity.1": {"kind": "pressure", "at": [612.5, 11.25]}}
    assert solved(case) == pytest.approx({"outflow": 239.291252, "pressure": 70.106475}, rel=1e-6)
    assert solved(case, level=1)["outflow"] == pytest.approx(249.573080, rel=1e-6)
    mirrored = case | {"field.map.flip": ["y"], "quantity.1.at": [612.5, 50 - 11.25]}
    assert solved(mirrored)["pressure"] == pytest.approx(70.106475, rel=1e-6)
    upward = {"boundary": {"south": {"pressure": 100}, "north": {"pressure": 0}}, "quantity.0.side": "north"}
    assert solved(case | upward)["outflow"] == pytest.approx(14250.0411, rel=1e-6)


@pytest.mark.parametrize(
    "overrides",
    [
        {"boundary.west.pressure": 100.0, "domain.size": [1, 1], "domain.origin": [0, -0.0], "field.length": [1, 1.0]},
        {"boundary.west.pressure": "2 * 50", "boundary.north.inflow": 0, "source.rate": "0"},
        {"estimator.eps": 1, "estimator.max_level": 3, "estimator.memory_limit": "1GB"},
        {"quantity.0.eps": 1, "quantity.0.above": [1], "quantity.0.quantiles": [0.5], "output.checkpoint_seconds": 1},
        {"solver.engine": "native", "solver.harvest": False, "solver.group_cells": 5, "solver.batch_cells": 64},
    ],
)
def test_the_same_samples_have_the_same_identity(overrides):
    assert identity(overrides) == identity()


@pytest.mark.parametrize(
    "change",
    [
        *({"domain.origin": [1, 0]}, {"domain.size": [2, 1]}, {"domain.cells": [8, 4]}, {"field.nu": 2}),
        *({"field.length": [1, 2]}, {"field.variance": 2}, {"field.mean": 1}, {"field.energy": 0.9}),
        *({"field.covariance": "gaussian"}, {"field.method": "cholesky"}, {"solver.coupling": "injection"}),
        {"solver.coupling": "matched"},
        *({"boundary.west.pressure": "100 + y"}, {"boundary.west.inflow": 100}, {"source.rate": 1}),
        *({"source.wells.0": {"at": [0.5, 0.5], "rate": 1}}, {"quantity.0.side": "west"}, {"output.maps": True}),
    ],
)
def test_other_samples_have_another_identity(change):
    assert identity(change) != identity()


def test_formulas_are_compared_by_meaning_not_spacing():
    assert identity({"source.rate": "100-5*y**2"}) == identity({"source.rate": "100.0 - (5 * y^2)"})


def test_data_files_are_compared_by_content(write):
    case = write("case.toml", WELLS_CASE)
    write("wells.csv", WELLS)
    write("resaved.csv", "Site\r\nK;Y;X\r\n0,5;0,6;0,7\r\n2;0,3;0,2\r\n".encode("utf-16"))
    write("changed.csv", WELLS.replace("0.5", "0.5001"))
    assert identity({"field.measurements.file": "resaved.csv"}, case) == identity({}, case)
    assert identity({"field.measurements.file": "changed.csv"}, case) != identity({}, case)
    write("k.txt", "3 4\n1 2\n")
    write("k.inc", "PERMX\n1 2 3 4 /")
    picture = identity({"field.map.file": "k.txt"}, case)
    assert identity({"field.map": {"file": "k.inc", "cells": [2, 2]}, "field.mean": 5}, case) == picture
    assert identity({"field.map": {"file": "k.txt", "flip": "x"}}, case) != picture


def test_wells_at_one_spot_are_merged_unless_they_have_noise(write):
    write("wells.csv", WELLS + "0.2,0.3,8\n")
    case = load_case(write("case.toml", WELLS_CASE))
    assert np.exp(case.measurements.values) == pytest.approx([4, 0.5])
    assert "2 rows share 1 position; merged" in case.notes[0]
    noisy = load_case(case.source, {"field.measurements.noise": 0.1})
    assert np.exp(noisy.measurements.values) == pytest.approx([2, 8, 0.5])
    assert "2 rows share 1 position; each counts" in noisy.notes[0]


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"domain.origin": [660_000, 0]}, "All wells lie outside the domain (x from 0.2 to 0.9 against 660000 to"),
        ({"domain.size": [1000, 1000]}, "same units"),
        ({"domain.size": [0.8, 1]}, "1 of the 3 wells lie outside"),
        ({"field.mean": -12}, "natural logarithm"),
        ({"quantity.0.side": "north"}, "north side is closed"),
        ({"field.covariance": "gaussian", "field.nu": 2}, "field.nu is used only"),
    ],
)
def test_notes_on_likely_slips(overrides, expected, write):
    write("wells.csv", WELLS + "0.9,0.1,1\n")
    case = load_case(write("case.toml", WELLS_CASE), overrides)
    (note,) = case.notes + case.model.warnings()
    assert expected in note
    assert ("units" in note) == (note not in case.notes)  # a likely slip of units is a warning


def test_fitting_needs_only_the_measurements(write, refusal):
    write("wells.csv", "x,y,depth,K\n200,300,4,2\n")
    path = write("case.toml", "[field.measurements]\nfile = 'wells.csv'\nz = 'depth'\nvalue = 'K'")
    case = load_case(path, for_fit=True)
    assert (case.measurements.positions.tolist(), case.notes) == ([[200, 300, 4]], [])
    assert "field.measurements is missing" in refusal("outflow", for_fit=True)
