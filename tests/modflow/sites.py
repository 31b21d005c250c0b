"""Small MODFLOW models, written by flopy, and the means to run cases and folders."""

import json
import subprocess

import numpy as np

from mlqmc_hpc.cases import load_case
from mlqmc_hpc.modflow import pilot
from mlqmc_hpc.modflow.files.program import find_program
from mlqmc_hpc.modflow.levels import OwnLevel

LAYERS, ROWS, COLUMNS = 3, 8, 10
WIDTHS, HEIGHTS = np.linspace(60, 140, COLUMNS), np.linspace(120, 80, ROWS)
TOP, BOTTOMS = 30.0, [12.0, 5.0, -15.0]
PERIODS = [(1.0, 1, 1.0), (30.0, 3, 1.5), (60.0, 2, 1.0)]


class Site:
    """Three layers on uneven cells, between a fixed head in the east and recharge. Tests add to `flow` and write it."""

    def __init__(self, folder, *, transient=False, newton=None, grid=None, npf=None, sto=None, ims=None, start=25.0):
        import flopy

        self.mf6, self.folder = flopy.mf6, folder
        self.simulation = self.mf6.MFSimulation(sim_ws=str(folder), verbosity_level=0)
        periods = PERIODS if transient else PERIODS[:1]
        self.timing = self.mf6.ModflowTdis(self.simulation, nper=len(periods), perioddata=periods)
        closure = {"outer_dvclose": 1e-8, "inner_dvclose": 1e-10, "rcloserecord": 1e-8, "outer_maximum": 300}
        solver = closure | {"inner_maximum": 300, "linear_acceleration": "bicgstab"} | (ims or {})
        self.mf6.ModflowIms(self.simulation, **solver)
        self.flow = self.mf6.ModflowGwf(self.simulation, modelname="site", newtonoptions=newton, save_flows=True)
        self.cell = (grid or dis)(self)
        self.shape = self.flow.modelgrid.shape
        random = np.random.default_rng(0)
        k = (np.array([4, 0.5, 8])[:, None] * random.lognormal(0, 0.3, (LAYERS, ROWS * COLUMNS))).reshape(self.shape)
        properties = {"icelltype": self.by_layer(1, 0, 0), "k": k, "k33": k / 10} | (npf or {})
        self.mf6.ModflowGwfnpf(self.flow, **properties)
        self.mf6.ModflowGwfic(self.flow, strt=start)
        if transient:
            storage = {"iconvert": self.by_layer(1, 0, 0), "ss": 1e-4, "sy": 0.1} | (sto or {})
            self.mf6.ModflowGwfsto(self.flow, steady_state={0: True}, transient={1: True}, **storage)
        self.add("chd", [(self.cell(2, row, COLUMNS - 1), 18.0 + 0.1 * row) for row in range(ROWS)])
        domain = self.flow.dis.idomain.array if len(self.shape) == 3 else np.ones((1, ROWS))
        rows = [row for row in range(1, ROWS) if domain[0, row].min() > 0]
        self.add("rch", [(self.cell(0, row, column), 4e-4) for row in rows for column in range(COLUMNS)])
        saved = [("HEAD", "ALL"), ("BUDGET", "ALL")]
        self.mf6.ModflowGwfoc(self.flow, head_filerecord="site.hds", budget_filerecord="site.cbc", saverecord=saved)

    def by_layer(self, *values):
        return np.repeat(values, ROWS * COLUMNS).reshape(self.shape)

    def add(self, kind, periods, **options):
        periods = periods if isinstance(periods, dict) else {0: periods}
        count = sum(package.package_type == kind for package in self.flow.packagelist)
        options.setdefault("filename", f"site{count}.{kind}")
        return getattr(self.mf6, f"ModflowGwf{kind}")(self.flow, stress_period_data=periods, **options)

    def label(self, layer, row, column):
        return [int(index) + 1 for index in self.cell(layer, row, column)]

    def write(self):
        self.simulation.write_simulation(silent=True)
        return self


def dis(site, **options):
    domain = np.ones((LAYERS, ROWS, COLUMNS), int)
    domain[:, 0, :2], domain[1, 5, 2:4] = 0, -1
    sizes = {"nlay": LAYERS, "nrow": ROWS, "ncol": COLUMNS, "delr": WIDTHS, "delc": HEIGHTS}
    site.mf6.ModflowGwfdis(site.flow, **sizes, **{"top": TOP, "botm": BOTTOMS, "idomain": domain} | options)
    return lambda *cell: cell


def _polygons(skew):
    x, y = np.meshgrid(np.append(0, WIDTHS.cumsum()), HEIGHTS.sum() - np.append(0, HEIGHTS.cumsum()))
    x = x + skew * np.sin(y / 90 + x / 70)
    vertices = [(index, *point) for index, point in enumerate(zip(x.ravel(), y.ravel(), strict=True))]
    rings = [
        np.array([0, 1, COLUMNS + 2, COLUMNS + 1]) + row * (COLUMNS + 1) + column
        for row in range(ROWS)
        for column in range(COLUMNS)
    ]
    return vertices, [(x.ravel()[ring].mean(), y.ravel()[ring].mean(), 4, *ring) for ring in rings]


def disv(site):
    vertices, cells = _polygons(skew=15)
    listed = [(index, *cell) for index, cell in enumerate(cells)]
    sizes = {"nlay": LAYERS, "ncpl": len(cells), "nvert": len(vertices)}
    site.mf6.ModflowGwfdisv(site.flow, **sizes, top=TOP, botm=BOTTOMS, vertices=vertices, cell2d=listed)
    return lambda layer, row, column: (layer, row * COLUMNS + column)


def disu(site, with_vertices=True):
    from flopy.utils.gridutil import get_disu_kwargs

    arrays = get_disu_kwargs(LAYERS, ROWS, COLUMNS, WIDTHS, HEIGHTS, TOP, BOTTOMS)
    if with_vertices:
        vertices, cells = _polygons(skew=0)
        arrays |= {
            "nvert": len(vertices),
            "vertices": vertices,
            "cell2d": [(i, *cell) for i, cell in enumerate(cells * LAYERS)],
        }
    site.mf6.ModflowGwfdisu(site.flow, **arrays)
    return lambda layer, row, column: ((layer * ROWS + row) * COLUMNS + column,)


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml(entry)}" for key, entry in value.items()) + " }"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def write_case(file, simulation, quantities, modflow=None, field=None, **tables):
    tables["modflow"] = {"simulation": str(simulation)} | (modflow or {})
    tables["field"] = {"covariance": "exponential", "length": 300.0, "variance": 0.4} | (field or {})
    tables["quantity"] = [{"name": f"q{index}"} | quantity for index, quantity in enumerate(quantities)]
    file.write_text("".join(f"{name} = {toml(table)}\n" for name, table in tables.items()))
    return file


def case_for(site, quantities, **tables):
    return load_case(write_case(site.folder.with_suffix(".toml"), site.folder, quantities, **tables))


def normals_for(model, count, seed=0):
    return np.random.default_rng(seed).standard_normal((count, model.dimension(0)))


def both_solvers(model, count=4, closure=1e-8):
    """Our solver's outputs and MODFLOW's, each [output, sample], on the same random samples."""
    from dataclasses import replace

    draw = model.unturned(normals_for(model, count))
    scheme = replace(next(pilot.schemes(model.outputs)), closure=closure)
    own, failed = OwnLevel(scheme, model.outputs, model.finest).attempt(draw)
    assert not failed.any()
    return own, model.finest.solve(draw)


def run_modflow(folder):
    answer = subprocess.run([find_program()], cwd=folder, capture_output=True, text=True, timeout=300)
    assert "Normal termination" in answer.stdout, answer.stdout[-1500:]


def last_heads(folder, name="site.hds"):
    import flopy

    with flopy.utils.HeadFile(folder / name) as file:
        return file.get_data()
