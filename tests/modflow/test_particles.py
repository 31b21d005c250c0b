from functools import partial

import numpy as np
import pytest

from tests.modflow.sites import COLUMNS, ROWS, Site, both_solvers, case_for, dis, normals_for, run_modflow

STARTS = [(0, 2, 1), (0, 6, 0), (1, 3, 2), (2, 7, 3), (0, 4, 4), (2, 1, 6)]
POROSITY = 0.25


def tracked_by_modflow(site, folder, stop_at_weak_sinks):
    """Each particle's time and last cell by MODFLOW's own PRT, in the flow of the sample in the folder."""
    import pandas

    mf6, place = site.mf6, folder / "prt"
    simulation = mf6.MFSimulation(sim_ws=str(place), verbosity_level=0)
    mf6.ModflowTdis(simulation)
    model = mf6.ModflowPrt(simulation, modelname="prt")
    grid = {name: getattr(site.flow.dis, name).array for name in ("delr", "delc", "top", "botm", "idomain")}
    mf6.ModflowPrtdis(model, nlay=3, nrow=ROWS, ncol=COLUMNS, **grid)
    mf6.ModflowPrtmip(model, porosity=POROSITY)
    x, y = site.flow.modelgrid.xcellcenters, site.flow.modelgrid.ycellcenters
    points = [(index, cell, x[cell[1:]], y[cell[1:]], 0.5) for index, cell in enumerate(STARTS)]
    options = {"local_z": True, "extend_tracking": True, "stop_at_weak_sink": stop_at_weak_sinks}
    mf6.ModflowPrtprp(model, nreleasepts=len(points), packagedata=points, perioddata={0: ["FIRST"]}, **options)
    mf6.ModflowPrtoc(model, trackcsv_filerecord=["tracks.csv"])
    files = [("GWFHEAD", "../site.hds"), ("GWFBUDGET", "../site.cbc"), ("GWFGRID", "../site.dis.grb")]
    mf6.ModflowPrtfmi(model, packagedata=files)
    simulation.register_solution_package(mf6.ModflowEms(simulation), ["prt"])
    simulation.write_simulation(silent=True)
    run_modflow(folder)
    run_modflow(place)
    last = pandas.read_csv(place / "tracks.csv").sort_values("t", kind="stable").groupby("irpt").last()
    return last.t.to_numpy(), last.icell.to_numpy() - 1


@pytest.mark.parametrize("weak_sinks", ["pass", "stop"])
def test_travel_times_and_capture_are_those_of_prt(tmp_path, weak_sinks):
    npf = {"save_specific_discharge": True, "save_saturation": True}
    site = Site(tmp_path / "site", npf=npf, grid=partial(dis, idomain=1))
    site.add("wel", [((2, 3, 5), -160.0, "supply"), ((0, 6, 2), -1.0, "garden")], boundnames=True)
    starts = [{"cell": site.label(*cell), "weak_sinks": weak_sinks} for cell in STARTS]
    quantities = [start | {"kind": "travel_time", "porosity": POROSITY} for start in starts]
    quantities += [start | {"kind": "capture", "well": "supply"} for start in starts]
    model = case_for(site.write(), quantities).model
    normals, folder = normals_for(model, 1), tmp_path / "sample"
    folder.mkdir()
    model.write_sample(normals, folder)
    times, cells = tracked_by_modflow(site, folder, weak_sinks == "stop")
    captured = cells == np.ravel_multi_index((2, 3, 5), site.shape)
    assert 0 < captured.sum() < len(STARTS)
    fine, coarse = model.evaluate(len(model.levels) - 1, normals)
    np.testing.assert_allclose(fine[0, :12], [*times, *captured], rtol=1e-6)
    np.testing.assert_allclose(coarse[0, :12], [*times, *captured], rtol=1e-3)
    own, true = both_solvers(model)
    np.testing.assert_allclose(own, true, rtol=1e-5)
