"""Our solver against MODFLOW, package by package, on random samples."""

from functools import partial

import numpy as np
import pytest

from mlqmc_hpc.modflow import pilot
from mlqmc_hpc.modflow.levels import OwnLevel
from mlqmc_hpc.modflow.solver import multigrid, scheme
from tests.modflow.sites import COLUMNS, ROWS, Site, both_solvers, case_for, dis, disu, disv, normals_for


def wells(site, rate=-150.0, layer=2, **options):
    rows = [(site.cell(layer, 3, 4), rate, "north"), (site.cell(2, 6, 6), rate / 2, "south")]
    site.add("wel", {0: rows[:1], 1: rows} if site.timing.nper.data > 1 else rows, boundnames=True, **options)
    return [{"kind": "flow", "package": "wel"}, {"kind": "flow", "package": "wel", "boundname": "North"}]


def boundaries(site):
    site.add("riv", [(site.cell(0, row, 2), 23.0 - 0.5 * row, 30.0, 22.5 - 0.5 * row) for row in range(1, ROWS)])
    site.add("drn", [(site.cell(0, 7, column), 19.2, 40.0) for column in range(3, 9)])
    site.add(
        "ghb", [(site.cell(2, row, 0), 21.0, 5.0, 1 + row) for row in range(1, ROWS)], auxiliary="m", auxmultname="m"
    )
    site.add("evt", [(site.cell(0, 2, column), 21.0, 2e-3, 3.0, 0.3, 0.6) for column in range(COLUMNS)], nseg=2)
    return wells(site) + [{"kind": "flow", "package": kind} for kind in ("riv", "drn", "ghb", "evt")]


def barriers(site):
    rows = [
        (site.cell(layer, row, 5), site.cell(layer, row, 6), [1e-3, -0.2][row % 2])
        for layer in (0, 2)
        for row in range(6)
    ]
    site.add("hfb", {0: rows, 2: rows[:4]} if site.timing.nper.data > 1 else rows)
    return wells(site)


def arrays(site):
    rates = np.random.default_rng(1).uniform(0, 3e-4, (ROWS, COLUMNS))
    layers = np.zeros((ROWS, COLUMNS), int)
    layers[3] = 2
    options = {"auxiliary": "m", "auxmultname": "m", "aux": {0: [np.full((ROWS, COLUMNS), 1.5)]}}
    site.mf6.ModflowGwfrcha(site.flow, recharge={0: rates, 2: 2 * rates}, irch={0: layers}, pname="more", **options)
    site.mf6.ModflowGwfevta(site.flow, surface=22.0, rate={0: 3e-4, 1: 6e-4}, depth=4.0)
    return [{"kind": "flow", "package": name} for name in ("more", "evt", "sto")]


def series(site):
    package = site.add("ghb", [(site.cell(2, row, 0), "tide", "bed") for row in range(1, ROWS)])
    table = [(0, 20, 1.0), (8, 23, 2.0), (40, 19, 3.0), (100, 22, 0.5)]
    names = {"time_series_namerecord": ["tide", "bed"], "interpolation_methodrecord": ["linear", "stepwise"]}
    package.ts.initialize(filename="ghb.ts", timeseries=table, sfacrecord=[1.0, 4.0], **names)
    fixed = site.add("chd", {1: [(site.cell(0, 4, 4), "level")], 2: []}, pname="pit")
    fixed.ts.initialize(
        filename="chd.ts",
        timeseries=[(0, 20), (100, 14)],
        time_series_namerecord="level",
        interpolation_methodrecord="linearend",
    )
    return [{"kind": "flow", "package": "ghb"}, {"kind": "flow", "package": "pit", "time": 31.0}]


def stream(site):
    count = ROWS - 1
    reaches = [
        (
            i,
            site.cell(0, i + 1, 3),
            100,
            3,
            1e-3,
            21.5 - 0.4 * i,
            0.5,
            0.3,
            0.03,
            1 + (0 < i < count - 1),
            1,
            0,
            ["up", "down"][i > 3],
        )
        for i in range(count)
    ]
    links = [[i, *[i - 1] * (i > 0), *[-i - 1] * (i < count - 1)] for i in range(count)]
    settings = {0: [(0, "inflow", 150.0), (2, "runoff", 20.0), (1, "rainfall", 0.01)], 2: [(0, "inflow", 900.0)]}
    kinds = [
        ("stage", 3),
        ("downstream-flow", 2),
        ("inflow", 5),
        ("ext-outflow", count),
        ("depth", 4),
        ("sfr", "up"),
        ("sfr", 2),
    ]
    observed = [(f"o{i}", kind, (at - 1,) if isinstance(at, int) else at) for i, (kind, at) in enumerate(kinds)]
    site.mf6.ModflowGwfsfr(
        site.flow, nreaches=count, packagedata=reaches, connectiondata=links, perioddata=settings, boundnames=True,
        time_conversion=86400.0, maximum_depth_change=1e-9, observations={"sfr.csv": observed},
    )  # fmt: skip
    flows = [{"kind": "flow", "package": "sfr", "time": 31.0}, {"kind": "flow", "package": "sfr", "boundname": "down"}]
    return flows + [{"kind": "observation", "observation": name} for name, *_ in observed]


def observed(site):
    one, other = site.cell(2, 3, 3), site.cell(2, 3, 4)
    kinds = [
        ("h", "head", one),
        ("d", "drawdown", one),
        ("f", "flow-ja-face", one, other),
        ("g", "flow-ja-face", other, one),
    ]
    site.mf6.ModflowUtlobs(site.flow, continuous={"heads.csv": kinds})
    rows = [(site.cell(0, row, 2), 21.0, 30.0, 19.0, "brook") for row in range(1, ROWS)]
    site.add(
        "riv",
        rows,
        boundnames=True,
        observations={"riv.csv": [("all", "riv", "brook"), ("one", "riv", site.cell(0, 2, 2))]},
    )
    return [{"kind": "observation", "observation": name} for name in ("h", "d", "f", "g", "all", "one")]


def convertible(**more):
    return {"npf": {"icelltype": 1} | more, "sto": {"iconvert": 1}}


def perched(site):
    """The water table of the lowest layer lies below the clay, and that of the highest is held above it."""
    site.add("ghb", [((0, row, column), 35.0, 20.0) for row in range(ROWS) for column in range(COLUMNS)])
    return wells(site)


UNDER_CLAY = {
    "grid": partial(dis, top=60.0, botm=[30.0, 26.0, -15.0], idomain=1),
    "npf": {"icelltype": [1, 0, 1], "perched": True, "cvoptions": "dewatered", "k33": [0.1, 2e-4, 0.1]},
    "start": 40.0,
}
OUTCROP = np.ones((3, ROWS, COLUMNS), int)
OUTCROP[0, 5, :3], OUTCROP[0, 6, :3] = 0, -1
DRYING = partial(wells, rate=-1500.0)
SITES = {
    "confined": (boundaries, {"npf": {"icelltype": 0}, "sto": {"iconvert": 0, "storagecoefficient": True}}),
    "boundaries": (boundaries, {}),
    "newton": (boundaries, {"newton": "newton"}),
    "disv": (boundaries, {"grid": disv, "npf": {"k22": 2.0, "angle1": 30.0}}),
    "disu": (boundaries, {"grid": disu}),
    "ratios": (wells, {"npf": {"k22": 0.3, "k33": 0.05, "k22overk": True, "k33overk": True}}),
    "thickstrt": (wells, {"npf": {"icelltype": -1, "thickstrt": True}, "sto": {"ss_confined_only": True}}),
    "barriers": (barriers, {}),
    "newton barriers": (barriers, {"newton": "newton"}),
    "arrays": (arrays, {}),
    "outcrop": (arrays, {"grid": partial(dis, idomain=OUTCROP)}),
    "series": (series, {}),
    "stream": (stream, {"newton": "newton"}),
    "observations": (observed, {"grid": partial(dis, xorigin=5e5, yorigin=4e6, angrot=25.0)}),
    "drying": (DRYING, convertible()),
    "damped drying": (DRYING, convertible() | {"ims": {"under_relaxation": "simple", "under_relaxation_gamma": 0.7}}),
    "newton drying": (DRYING, convertible() | {"newton": "newton under_relaxation"}),
    "reduced wells": (partial(wells, rate=-400.0, layer=0, auto_flow_reduce=0.3), {"newton": "newton"}),
    "perched": (perched, UNDER_CLAY),
}


def heads(site):
    return [{"kind": "head", "cell": site.label(*cell)} for cell in ((0, 3, 4), (1, 2, 7), (2, 6, 1))]


@pytest.mark.parametrize("name", SITES)
def test_our_solver_gives_modflows_values(tmp_path, name):
    add, options = SITES[name]
    site = Site(tmp_path / "site", transient=True, **options)
    quantities = add(site) + heads(site) + [{"kind": "flow", "package": kind} for kind in ("chd", "rch")]
    quantities.append({"kind": "drawdown", "cell": site.label(2, 3, 4), "time": 31.0})
    model = case_for(site.write(), quantities).model
    own, true = both_solvers(model)
    assert model.survey.aquifer.approximations == ()
    assert true[len(quantities) - 1].std() > 0 or "wel" not in str(quantities)
    np.testing.assert_allclose(own[:-1], true[:-1], rtol=2e-6, atol=2e-5)
    if "drying" in name:
        assert (true[len(quantities) - 6] == 12).any()  # the head of a dry cell is its bottom


def test_a_cell_on_the_verge_of_drying_does_not_stall_the_iteration(tmp_path):
    """Bisection on the well's rate leads to where the plain iteration takes without end."""
    site = Site(tmp_path / "site")
    site.add("wel", [((0, 3, 4), -300.0)])
    factors = {"wel": {"uniform": [0.5, 3.0]}}
    model = case_for(site.write(), heads(site), modflow={"factors": factors}, field={"variance": 0.0}).model
    level, low, high = OwnLevel(next(pilot.schemes(model.outputs)), model.outputs, model.finest), -3.0, 3.0
    for _ in range(5):
        normals = np.zeros((16, model.dimension(0)))
        normals[:, 0] = np.linspace(low, high, 16)
        values, failed = level.attempt(model.unturned(normals))
        first_dry = np.argmax(values[0] == 12)
        assert first_dry > 0
        assert not failed.any()
        low, high = normals[first_dry - 1 : first_dry + 1, 0]


def test_rewetting_follows_modflow(tmp_path):
    options = convertible(rewet_record=[("WETFCT", 1.0, "IWETIT", 1, "IHDWET", 0)], wetdry=-0.5)
    site = Site(tmp_path / "site", start=10.0, **options)
    model = case_for(site.write(), heads(site)).model
    own, true = both_solvers(model)
    assert (true[0] > 13).all()
    np.testing.assert_allclose(own[:3], true[:3], atol=1e-5)


FACTORS = ("rch", "wel", "riv", "ghb", "drn", "evt", "ss", "sy", "k33")


@pytest.mark.parametrize(
    ("add", "keys", "options"),
    [
        (boundaries, FACTORS, {}),
        (arrays, ("more", "rch", "evt"), {}),
        (series, ("ghb", "k33"), {"npf": {"k33": None}}),
        (barriers, ("hfb", "k33"), {"npf": {"k33": 0.1, "k33overk": True}}),
        (stream, ("sfr",), {}),
    ],
)
def test_factors_act_alike_in_both_solvers(tmp_path, add, keys, options):
    site = Site(tmp_path / "site", transient=True, **options)
    quantities = add(site) + heads(site)
    factors = {key: {"lognormal": [1.1, 0.3]} for key in keys}
    model = case_for(site.write(), quantities, modflow={"factors": factors}, field={"variance": 0.0}).model
    own, true = both_solvers(model)
    assert true[len(quantities) - 1].std() > 1e-3
    np.testing.assert_allclose(own[:-1], true[:-1], rtol=2e-6, atol=2e-5)


def lake(site):
    links = [(0, i, site.cell(0, 3 + i // 2, 1 + i % 2), "vertical", 0.02, 0, 0, 0, 0) for i in range(4)]
    settings = {0: [(0, "inflow", 120.0)]}
    observations = {"lak.csv": [("level", "stage", (0,)), ("gain", "lak", "pond")]}
    options = {
        "packagedata": [(0, 33.0, 4, "pond")],
        "connectiondata": links,
        "perioddata": settings,
        "boundnames": True,
    }
    site.mf6.ModflowGwflak(site.flow, nlakes=1, noutlets=0, observations=observations, **options)
    return [{"kind": "observation", "observation": "gain"}]


def multi_aquifer_well(site):
    links = [(0, i, site.cell(layer, 3, 4), 30.0, -15.0, 0, 0) for i, layer in enumerate((1, 2))]
    observations = {"maw.csv": [("level", "head", (0,)), ("gain", "maw", "deep")]}
    options = {"packagedata": [(0, 0.2, -15.0, 20.0, "thiem", 2, "deep")], "connectiondata": links, "boundnames": True}
    site.mf6.ModflowGwfmaw(
        site.flow, nmawwells=1, perioddata={0: [(0, "rate", -300.0)]}, observations=observations, **options
    )
    return [{"kind": "observation", "observation": name} for name in ("level", "gain")] + [
        {"kind": "flow", "package": "maw"}
    ]


def unsaturated_zone(site):
    cells = [(i, site.cell(0, 2, i), 1, -1, 0.1, 0.5, 0.05, 0.3, 0.1, 4.0, "field") for i in range(COLUMNS)]
    rates = {0: [(i, 2e-3, 0, 0, 0, 0, 0, 0) for i in range(COLUMNS)]}
    site.mf6.ModflowGwfuzf(site.flow, nuzfcells=len(cells), packagedata=cells, perioddata=rates, boundnames=True)
    return [{"kind": "flow", "package": "uzf", "boundname": "field"}]


@pytest.mark.parametrize("add", [lake, multi_aquifer_well, unsaturated_zone])
def test_a_stand_in_follows_its_package(tmp_path, add):
    site = Site(tmp_path / "site", newton="newton")
    quantities = add(site) + heads(site)
    model = case_for(site.write(), quantities).model
    own, true = (values[: len(quantities)] for values in both_solvers(model, 6))
    assert model.survey.aquifer.approximations
    assert np.abs(true).min() > 0
    assert (np.abs(own - true).max(axis=1) <= 0.05 * true.std(axis=1) + 1e-5 * np.abs(true[:, 0])).all()


@pytest.mark.parametrize("name", ["boundaries", "newton drying"])
def test_multigrid_gives_what_elimination_gives(tmp_path, name, monkeypatch):
    add, options = SITES[name]
    site = Site(tmp_path / "site", transient=True, **options)
    model = case_for(site, add(site) + heads(site.write())).model
    direct, _ = both_solvers(model, 2)
    monkeypatch.setattr(multigrid, "_ALWAYS_DIRECT", 20)
    monkeypatch.setattr(scheme, "choose_method", partial(multigrid.choose_method, most_operations=0))
    monkeypatch.setattr(multigrid, "_COARSEST_OPERATIONS", 0)
    assert isinstance(next(pilot.schemes(model.outputs)).mesh.method.method, multigrid.Coarsening)
    np.testing.assert_allclose(both_solvers(model, 2)[0], direct, rtol=1e-6, atol=1e-5)


def test_a_sample_does_not_depend_on_those_beside_it(tmp_path):
    site = Site(tmp_path / "site", transient=True, newton="newton")
    model = case_for(site, boundaries(site) + heads(site.write())).model
    draw = model.unturned(normals_for(model, 16))
    for each in pilot.schemes(model.outputs):
        level = OwnLevel(each, model.outputs, model.finest)
        assert np.array_equal(level.solve(draw)[:, 5], level.solve(draw[[5, 9]])[:, 0])
