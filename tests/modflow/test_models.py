"""Any model that MODFLOW runs: a sample is the model with K multiplied, however its files are written."""

import hashlib
import shutil
from functools import partial

import numpy as np
import pytest

from mlqmc_hpc import estimate
from mlqmc_hpc.cases import load_case
from tests.modflow.sites import (
    COLUMNS,
    ROWS,
    Site,
    case_for,
    dis,
    disu,
    last_heads,
    normals_for,
    run_modflow,
    write_case,
)

HEAD = [{"kind": "head", "cell": [3, 4, 5]}]


def pumped(folder, **options):
    site = Site(folder, **options)
    site.add("wel", [(site.cell(2, 3, 4), -200.0)])
    return site


def head_by_modflow(site):
    run_modflow(site.folder)
    return last_heads(site.folder).reshape(3, ROWS, COLUMNS)[2, 3, 4]


def doubled(site, quantities=HEAD, **tables):
    """The head with all K doubled by the field."""
    case = case_for(site, quantities, field={"variance": 0.0, "mean": np.log(2)}, **tables)
    return case.model.solve_centre()["q0"]


def content(folder):
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in folder.parent.rglob("*") if path.is_file()}


def with_changing_k(folder, scale):
    site = pumped(folder, transient=True, npf={"k": 5.0 * scale, "k33": 0.2 * scale})
    changes = {1: [((2, 3, 4), "k", 1.0 * scale), ((2, 3, 4), "k33", 0.01 * scale), ((2, 3, 5), "k", "clogging")]}
    package = site.mf6.ModflowUtltvk(site.flow.npf, perioddata=changes)
    table = [(0, 5.0 * scale), (100, 0.1 * scale)]
    package.ts.initialize(
        filename="k.ts", timeseries=table, time_series_namerecord="clogging", interpolation_methodrecord="linear"
    )
    return site


def with_xt3d(folder, scale):
    return pumped(folder, npf={"k": 5.0 * scale, "k22": 1.0 * scale, "k33": None, "angle1": 30.0, "xt3doptions": True})


def with_adaptive_steps(folder, scale):
    site = pumped(folder, transient=True, npf={"k": 5.0 * scale, "k33": 0.1, "k33overk": True})
    site.timing.ats.initialize(maxats=1, perioddata=[(2, 1.0, 0.1, 20.0, 2.0, 5.0)], filename="site.ats")
    return site


def with_array_series(folder, scale):
    site = pumped(folder, transient=True, npf={"k": 5.0 * scale, "k33": None})
    package = site.mf6.ModflowGwfrcha(site.flow, recharge="TIMEARRAYSERIES rain")
    rates = {0.0: 1e-4, 100.0: 9e-4}
    package.tas.initialize(
        filename="rain.tas", tas_array=rates, time_series_namerecord="rain", interpolation_methodrecord="linear"
    )
    return site


def with_transport(folder, scale):
    site = pumped(folder, npf={"k": 5.0 * scale, "k33": None})
    transport = site.mf6.ModflowGwt(site.simulation, modelname="solute")
    solver = site.mf6.ModflowIms(site.simulation, linear_acceleration="bicgstab", filename="solute.ims")
    site.simulation.register_ims_package(solver, ["solute"])
    grid = {name: getattr(site.flow.dis, name).array for name in ("delr", "delc", "top", "botm", "idomain")}
    site.mf6.ModflowGwtdis(transport, nlay=3, nrow=ROWS, ncol=COLUMNS, **grid)
    site.mf6.ModflowGwtic(transport, strt=1.0)
    site.mf6.ModflowGwtmst(transport, porosity=0.2)
    site.mf6.ModflowGwtadv(transport)
    site.mf6.ModflowGwtssm(transport)
    site.mf6.ModflowGwfgwt(site.simulation, exgtype="GWF6-GWT6", exgmnamea="site", exgmnameb="solute")
    return site


def with_neighbour(folder, scale):
    site = pumped(folder, npf={"k": 5.0 * scale, "k33": None})
    other = site.mf6.ModflowGwf(site.simulation, modelname="west")
    site.mf6.ModflowGwfdis(other, nlay=1, nrow=1, ncol=2, delr=100.0, delc=100.0, top=5.0, botm=-15.0)
    site.mf6.ModflowGwfnpf(other, k=20.0)
    site.mf6.ModflowGwfic(other, strt=25.0)
    site.mf6.ModflowGwfchd(other, stress_period_data=[((0, 0, 0), 28.0)])
    site.mf6.ModflowGwfoc(other, head_filerecord="west.hds", saverecord=[("HEAD", "ALL")])
    links = [((2, 3, 0), (0, 0, 1), 1, 30.0, 50.0, 100.0)]
    site.mf6.ModflowGwfgwf(
        site.simulation, exgtype="GWF6-GWF6", nexg=1, exgmnamea="site", exgmnameb="west", exchangedata=links
    )
    return site


@pytest.mark.parametrize(
    "build", [with_changing_k, with_xt3d, with_adaptive_steps, with_array_series, with_transport, with_neighbour]
)
def test_a_sample_is_the_model_with_its_k_multiplied(tmp_path, build):
    site = build(tmp_path / "site", 1).write()
    expected = head_by_modflow(build(tmp_path / "twice", 2).write())
    assert doubled(site, modflow={"model": "SITE"}) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("build", [with_xt3d, with_neighbour])
def test_the_answer_is_modflows_where_our_solver_differs(tmp_path, build):
    """The mean of log K is the only random input, so Gauss-Hermite quadrature of MODFLOW gives the truth."""
    field = {"variance": 0.0, "mean": {"normal": [0.0, 0.3]}}
    case = case_for(build(tmp_path / "site", 1).write(), HEAD, field=field, modflow={"model": "site"})
    points, weights = np.polynomial.hermite_e.hermegauss(7)
    normals = np.zeros((7, case.model.dimension(0)))
    normals[:, 0] = points
    truth = case.model.finest.solve(case.model.draw(normals))[0] @ weights / weights.sum()
    found = estimate(case.model, **case.options | {"eps": 0.03}).quantities["q0"]
    assert found.interval[0] < truth < found.interval[1]


def test_a_factor_multiplies_a_series_of_arrays(tmp_path):
    site = with_array_series(tmp_path / "site", 1).write()
    flow = [{"kind": "flow", "package": "rcha_0"}]
    assert doubled(site, flow, modflow={"factors": {"rcha_0": 1.5}}) == pytest.approx(1.5 * doubled(site, flow))


def test_binary_arrays_and_lists_are_read(tmp_path):
    site = pumped(tmp_path / "site")
    site.flow.npf.k.set_data({"filename": "k.bin", "binary": True, "factor": 0.5, "data": 2 * site.flow.npf.k.array})
    site.flow.wel.stress_period_data.set_data({0: {"filename": "w.bin", "binary": True, "data": [((2, 3, 4), -100.0)]}})
    model = case_for(site.write(), HEAD, modflow={"factors": {"wel": 2}}).model
    assert model.solve_centre()["q0"] == pytest.approx(head_by_modflow(pumped(tmp_path / "text").write()), abs=1e-6)
    assert model.levels[0].name == "own solver"


def test_files_from_windows_are_found_and_never_written_to(tmp_path):
    plain = pumped(tmp_path / "plain", npf={"k": 5.0, "k33": 0.5}).write()
    folder = shutil.copytree(plain.folder, tmp_path / "the project" / "run 1")
    (folder.parent / "Arrays").mkdir()
    (folder.parent / "Arrays" / "Kh one.TXT").write_text("4*2.5D0, 6*2.5\n" * 7 + "2.5," * 9 + "25e-1 the last\n")
    (folder / "site.npf").write_text(
        "begin Options\nend options\n! K in m/d\nBegin GridData\n ICELLTYPE Layered\n  constant 1\n  CONSTANT 0\n"
        "  Constant,0\n k LAYERED  # by layer\n  open/close '..\\arrays\\kh ONE.txt' factor 2.0 iprn 1\n"
        "  INTERNAL FACTOR 5.d0\n" + "  10*1\n" * 8 + "  constant 5 the gravel\n K33\n  constant .5\nEND GRIDDATA"
    )
    control = (folder / "site.oc").read_text()
    (folder / "site.oc").write_text(control.replace("site.hds", str(tmp_path / "the project" / "out.hds").join("''")))
    for path in list(folder.iterdir()):
        text = path.read_bytes().replace(b"_DVCLOSE", b"_HCLOSE").replace(b"\n", b"\r\n")
        path.unlink()
        path.with_name(path.name.upper()).write_bytes(b"\xef\xbb\xbf" + text + b"# \xe9t\xe9\r\n")
    before = content(folder)
    case = load_case(write_case(tmp_path / "case.toml", "the project\\run 1", HEAD))
    assert case.model.solve_centre()["q0"] == pytest.approx(head_by_modflow(plain), abs=1e-9)
    assert any("HCLOSE" in note for note in case.notes)
    assert content(folder) == before


def test_a_point_is_found_on_a_turned_grid_and_in_disu(tmp_path):
    site = pumped(tmp_path / "site", grid=partial(dis, xorigin=5e5, yorigin=4e6, angrot=25.0)).write()
    x, y = site.flow.modelgrid.xcellcenters[3, 4], site.flow.modelgrid.ycellcenters[3, 4]
    point = [{"kind": "head", "at": [x + 20, y - 20], "layer": 3}]
    assert case_for(site, point).model.solve_centre()["q0"] == pytest.approx(head_by_modflow(site), abs=1e-9)
    site = pumped(tmp_path / "unstructured", grid=disu).write()
    point = [{"kind": "head", "at": [330.0, 420.0], "layer": 3}]
    assert case_for(site, point).model.solve_centre()["q0"] == pytest.approx(head_by_modflow(site), abs=1e-9)


def test_a_written_sample_runs_and_gives_the_samples_values(tmp_path):
    site = with_changing_k(tmp_path / "site", 1).write()
    model = case_for(site, HEAD, modflow={"factors": {"wel": {"uniform": [0.5, 2]}, "ss": 3}}).model
    normals, folder = normals_for(model, 1), tmp_path / "sample"
    folder.mkdir()
    model.write_sample(normals, folder)
    run_modflow(folder)
    assert last_heads(folder)[2, 3, 4] == pytest.approx(model.finest.solve(model.draw(normals))[0, 0], abs=1e-9)
