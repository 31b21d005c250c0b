"""Measured heads in layers and in time. One input is uncertain, so quadrature of MODFLOW's own runs gives the truth."""

import numpy as np
import pytest

from mlqmc_hpc import estimate
from tests.modflow.sites import HEIGHTS, WIDTHS, case_for
from tests.modflow.test_models import pumped

FIELD = {"variance": 0.0, "mean": {"normal": [0.0, 0.3]}}


def in_time(folder):
    return pumped(folder, transient=True), "1,1.0", "3,20.0", "2,91.0"


def beyond_our_solver(folder):
    return (
        pumped(folder, npf={"k": 5.0, "k22": 4.0, "k33": None, "angle1": 30.0, "xt3doptions": True}),
        "1,1.0",
        "3,1.0",
    )


@pytest.mark.slow
@pytest.mark.parametrize("build", [in_time, beyond_our_solver])
def test_the_posterior_is_modflows(tmp_path, build):
    site, *layers_and_times = build(tmp_path / "site")
    site.write()
    x, y = WIDTHS[:4].sum() - 10, HEIGHTS[4:].sum() - 10

    def case_with(heads, error):
        rows = [f"{x},{y},{where},{head}" for where, head in zip(layers_and_times, heads, strict=True)]
        (tmp_path / "heads.csv").write_text("\n".join(["x,y,layer,time,head", *rows]))
        asked = [{"kind": "head", "cell": site.label(2, 6, 1)}]
        return case_for(site, asked, field=FIELD, heads={"file": "heads.csv", "error": error}, output={"maps": True})

    prior = case_with(np.arange(len(layers_and_times)), 1).model
    nodes = np.linspace(-1, 3, 9)
    normals = np.zeros((len(nodes), prior.model.dimension(0)))
    normals[:, 0] = nodes
    z = np.linspace(-1, 3, 2001)
    runs = prior.model.finest.solve(prior.model.draw(normals))
    curves = {name: np.polyval(np.polyfit(nodes, run, 6), z) for name, run in zip(prior.quantities, runs, strict=False)}
    simulated = np.array([curves[head.quantity] for head in sorted(prior.traits().heads, key=lambda head: head.value)])
    heads, error = simulated[:, 1000], np.ptp(simulated, axis=1).max() / 500
    density = np.exp(-(z**2 + (((simulated.T - heads) / error) ** 2).sum(axis=1)) / 2)
    mean = np.average(curves["q0"], weights=density)
    std = np.average((curves["q0"] - mean) ** 2, weights=density) ** 0.5

    case = case_with(heads, error)
    result = estimate(case.model, **case.options | {"eps": std / 8, "std_rel_eps": 0.2})
    found = result.quantities["q0"]
    assert (result.status, result.warnings, len(result.levels)) == ("converged", [], 2)
    assert case.model._stand_in_agrees == (build is in_time)
    assert found.interval[0] < mean < found.interval[1]
    assert found.std == pytest.approx(std, rel=0.2)
    assert result.maps.values["head_mean"][1, -7, 2] == pytest.approx(mean, abs=std / 2)
