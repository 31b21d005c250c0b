"""MODFLOW cases as a user meets them: the commands, the run, and bad input."""

import json
import re
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from mlqmc_hpc import estimate
from mlqmc_hpc.cases import load_case
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.modflow.files import copies
from tests.launch import MPIEXEC, mlqmc
from tests.modflow.sites import (
    HEIGHTS,
    WIDTHS,
    Site,
    case_for,
    dis,
    disu,
    disv,
    last_heads,
    normals_for,
    run_modflow,
    write_case,
)

HEAD = {"kind": "head", "cell": [3, 4, 5]}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("commands") / "site", transient=True)
    site.add("wel", [((0, 3, 4), -330.0, "farm")], boundnames=True)
    return site.write()


def answer(*arguments, **options):
    done = mlqmc(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_init_writes_a_case_that_runs_and_whose_samples_can_be_exported(site, tmp_path):
    shutil.copytree(site.folder, tmp_path / "my model")
    answer("init", "farm", "--modflow", "my model", cwd=tmp_path)
    assert answer("run", "farm.toml", "-o", "run.h5", cwd=tmp_path)["status"] == "converged"
    answer("export", "run.h5", "--sample", "25", "-o", "sample", cwd=tmp_path)
    run_modflow(tmp_path / "sample")
    case = load_case(tmp_path / "farm.toml")
    address = f"{len(case.model.levels) - 1}:1:1"
    repeated = answer("repeat", "farm.toml", "--sample", address, cwd=tmp_path)["samples"][0]["fine"]["head"]
    cell = tuple(np.subtract(case.data["quantity"][0]["cell"], 1))
    assert last_heads(tmp_path / "sample")[cell] == pytest.approx(repeated, abs=1e-6)


@pytest.mark.slow
@pytest.mark.skipif(not MPIEXEC, reason="needs MPI")
def test_the_bits_are_the_same_on_three_ranks_and_after_a_stop(site, tmp_path):
    write_case(tmp_path / "case.toml", site.folder, [HEAD | {"quantiles": [0.1]}], output={"maps": True})
    run = partial(answer, "run", "case.toml", cwd=tmp_path)
    alone = run("--eps", "0.02", "-o", "alone.h5")
    assert (
        mlqmc("run", "case.toml", "--eps", "0.02", "-o", "many.h5", "--time-limit", "0.5s", cwd=tmp_path).returncode
        == 3
    )
    many = run("--eps", "0.02", "-o", "many.h5", ranks=3)
    assert (many["quantities"], many["events"]) == (alone["quantities"], alone["events"])


@pytest.mark.parametrize("grid", [None, disv])
def test_maps_hold_the_mean_and_spread_of_each_cell(tmp_path, grid):
    site = Site(tmp_path / "site", grid=grid).write()
    case = case_for(site, [{"kind": "head", "cell": site.label(2, 3, 4), "eps": 0.02}], output={"maps": True})
    result = estimate(case.model, **case.options)
    at = (34, 2) if grid else (4, -4, 2)
    assert result.maps.values["head_mean"][at] == pytest.approx(result.quantities["q0"].mean, abs=1e-3)
    assert result.maps.values["head_std"][at] == pytest.approx(result.quantities["q0"].std, rel=0.02)
    assert np.nanmean(result.maps.values["log_k_std"]) == pytest.approx(0.4**0.5, rel=0.03)


def test_dry_cells_and_lost_wells_are_counted(site):
    case = case_for(site, [{"kind": "flow", "package": "wel", "eps": 6.0}])
    result = estimate(case.model, **case.options)
    lost = 1 + result.quantities["q0"].mean / 330
    assert 0.05 < lost < 0.95
    assert result.events["wells_cut_back"].share == pytest.approx(lost, abs=0.02)
    assert result.events["dry_cells"].share == pytest.approx(lost, abs=0.02)


@pytest.mark.slow
def test_samples_whose_well_cannot_be_supplied_stop_the_run_or_are_omitted(tmp_path):
    """Sealed off from the fixed heads, the top layer can feed its well only from recharge, so the limit is known."""
    site = Site(tmp_path / "site", newton="newton", grid=partial(dis, idomain=[1, 0, 1]), ims={"outer_maximum": 40})
    recharge = 4e-4 * WIDTHS.sum() * HEIGHTS[1:].sum()
    site.add("drn", [((0, 4, 0), 20.0, 100.0)])
    site.add("wel", [((0, 4, 5), -recharge)])
    tables = {"modflow": {"factors": {"wel": {"uniform": [0.2, 1.2]}}}, "field": {"variance": 0.0}}
    quantity = {"kind": "flow", "package": "wel", "eps": 0.02 * recharge}
    case = case_for(site.write(), [quantity], **tables)
    with pytest.raises(SampleError, match="AUTO_FLOW_REDUCE"):
        case.model.evaluate(0, np.full((1, case.model.dimension(0)), 2.0))
    case = case_for(site, [quantity], estimator={"on_failure": "omit"}, **tables)
    result = estimate(case.model, **case.options)
    assert result.failures.interval[0] < 0.2 < result.failures.interval[1]
    assert result.quantities["q0"].interval[0] < -0.6 * recharge < result.quantities["q0"].interval[1]


def test_a_sample_that_needs_more_iterations_is_solved_and_counted(tmp_path, monkeypatch):
    patient = case_for(Site(tmp_path / "patient").write(), [HEAD], field={"variance": 3.0}).model
    hasty = case_for(Site(tmp_path / "hasty", ims={"outer_maximum": 7}).write(), [HEAD], field={"variance": 3.0}).model
    draw = hasty.unturned(normals_for(hasty, 12))
    values = hasty.finest.solve(draw)
    assert 0 < values[-1].sum() < 12
    np.testing.assert_allclose(values[0], patient.finest.solve(draw)[0], atol=1e-6)
    monkeypatch.setattr(copies, "remedies", lambda _: [])
    with pytest.raises(SampleError, match=r"convergence failure.*period 1") as caught:
        hasty.finest.solve(draw)
    assert caught.value.row == values[-1].argmax()


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        ({"kind": "head", "cell": [1, 1, 1]}, r"\[1, 1, 1\] is inactive"),
        ({"kind": "head", "cell": [1, 9, 1]}, r"outside the grid.*\[3, 8, 10\]"),
        ({"kind": "head", "cell": [4, 5]}, r"\[layer, row, column\]"),
        ({"kind": "head", "at": [5000, 10], "layer": 1}, "outside the grid, which has x from 0 to 1000"),
        ({"kind": "head", "at": [10, 790], "layer": 2}, "inactive cell of layer 2"),
        ({"kind": "head", "at": [500, 400]}, "`layer` must be given"),
        ({"kind": "head"}, "either cell"),
        (HEAD | {"time": 50}, "not the end of a time step; the nearest: 31 and 61"),
        (HEAD | {"time": [31, 500]}, "runs from 0 to 91"),
        ({"kind": "flow", "package": "riv"}, 'no package with flows called "riv".* It has sto, chd'),
        ({"kind": "flow", "package": "wel", "boundname": "form"}, 'Did you mean "farm"'),
        ({"kind": "observation", "observation": "gauge"}, 'no observation "gauge"'),
        ({"kind": "capture", "cell": [1, 2, 2]}, "steady"),
        ({"kind": "outflow", "side": "east"}, "must be one of"),
    ],
)
def test_a_quantity_that_the_model_lacks_is_refused(site, quantity, message):
    with pytest.raises(InputError, match=message):
        case_for(site, [quantity])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"modflow": {"executable": "no-such-mf6"}}, "conda-forge modflow6"),
        ({"modflow": {"executable": "/bin/true"}}, "is not MODFLOW 6"),
        ({"modflow": {"model": "other"}}, 'no flow model "other"'),
        ({"modflow": {"factors": {"chd": 2}}}, 'no rates or conductances called "chd"'),
        ({"modflow": {"factors": {"rch": {"normal": [1, 0.1]}}}}, "at least 0"),
        ({"field": {"length": [1, 2, 3]}}, "layer_correlation"),
        ({"domain": {"cells": [4, 4]}}, r"does not go with \[modflow\]"),
        ({"estimator": {"finest_level": 0}}, "finest level is MODFLOW"),
    ],
)
def test_a_table_that_cannot_hold_is_refused(site, tables, message):
    with pytest.raises(InputError, match=message):
        case_for(site, [HEAD], **tables)


def _edit(name, old, new):
    return lambda folder: (folder / name).write_text(re.sub(old, new, (folder / name).read_text()))


def _as_modflow_2005(folder):
    (folder / "mfsim.nam").unlink()
    (folder / "site.nam").write_text("LIST 2 site.list\nDIS 11 site.dis\nBAS6 13 site.bas\nUPW 31 site.upw\n")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "mfsim.nam").unlink(), "has no mfsim.nam"),
        (_as_modflow_2005, "mf5to6"),
        (lambda folder: (folder / "site.npf").unlink(), 'site.nam: names the file "site.npf"'),
        (_edit("site0.wel", "1 4 5", "1 40 5"), "fails on the model as it is.*(?i:row|cell)"),
        (_edit("sim.ims", "OUTER_MAXIMUM  300", "OUTER_MAXIMUM 2"), "convergence failure"),
        (_edit("sim.tdis", r"30\.0+ ", "thirty "), "thirty"),
        (lambda folder: (folder / "site.sto").write_text((folder / "site.sto").read_text(), "utf-16"), "UTF-16"),
        (_edit("site.ic", "END griddata", ""), "GRIDDATA has no END"),
    ],
)
def test_a_model_that_cannot_run_is_refused(site, tmp_path, damage, message):
    damage(shutil.copytree(site.folder, tmp_path / "site"))
    with pytest.raises(InputError, match=message):
        load_case(write_case(tmp_path / "case.toml", "site", [HEAD]))


def test_cells_without_coordinates_are_refused(tmp_path):
    with pytest.raises(InputError, match="no VERTICES"):
        case_for(Site(tmp_path / "site", grid=partial(disu, with_vertices=False)).write(), [HEAD])


@pytest.mark.slow
def test_the_example_runs_without_a_warning():
    case = load_case(Path(__file__).parents[2] / "examples" / "modflow" / "case.toml")
    result = estimate(case.model, **case.options)
    assert (result.status, list(result.warnings)) == ("converged", [])
    by_modflow = case.model.finest.solve(case.model.draw(normals_for(case.model, 30)))[3]
    assert result.quantities["farm@121"].mean == pytest.approx(by_modflow.mean(), abs=3 * by_modflow.std() / 30**0.5)
