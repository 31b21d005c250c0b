"""Every example runs as its README says, and gives the answer that is known for it."""

import json
import math
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest

from mlqmc_hpc import estimate, load_case
from tests.launch import mlqmc

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name, folder, *arguments, ranks=None):
    done = mlqmc("run", EXAMPLES / name / "case.toml", "--json", *arguments, cwd=folder, ranks=ranks)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def assert_near(quantity, exact, eps):
    assert quantity["rmse"] <= eps
    assert quantity["mean"] == pytest.approx(exact, abs=3 * eps)


def direct(model, level, samples):
    """Plain Monte Carlo on one level, [sample, quantity]."""
    return model.evaluate(level, np.random.default_rng(0).standard_normal((samples, model.dimension(level))))[0]


def test_option_has_the_black_scholes_price(tmp_path):
    price = run("option", tmp_path)["quantities"]["price"]
    cdf = NormalDist().cdf
    assert_near(price, 100 * cdf(0.35) - 100 * math.exp(-0.05) * cdf(0.15), eps=0.005)
    low, high = price["above"][0]["interval"]
    assert low < cdf((math.log(100 / (100 + 20 * math.exp(0.05))) + 0.03) / 0.2) < high


def test_finite_elements_are_exact_for_constant_k_and_near_our_finite_volumes():
    pytest.importorskip("skfem")
    model = load_case(EXAMPLES / "finite_elements" / "case.toml").model
    assert np.ravel(model.evaluate(1, np.zeros((1, model.dimension(1))))) == pytest.approx([100, 100])
    assert direct(model, 2, 8) == pytest.approx(
        direct(load_case("outflow", {"solver.coupling": "centres"}).model, 2, 8), rel=0.01
    )


@pytest.mark.slow
def test_finite_elements_tend_to_the_papers_outflow(tmp_path):
    pytest.importorskip("skfem")
    assert_near(run("finite_elements", tmp_path, ranks=2)["quantities"]["outflow"], 143.661, eps=3)


@pytest.mark.slow
def test_server(tmp_path):
    pytest.importorskip("umbridge")
    from tests.cases.server import free_port, serving

    with serving(EXAMPLES / "server" / "server.py", port := free_port()):
        result = run("server", tmp_path, "--set", f"model.url=http://127.0.0.1:{port}")
    assert_near(result["quantities"]["remaining"], math.exp(-0.98), eps=0.003)


def test_site_agrees_with_plain_monte_carlo():
    case = load_case(EXAMPLES / "site" / "case.toml")
    result = estimate(case.model, **case.options)
    assert (result.status, case.notes, len(case.measurements.values)) == ("converged", [], 20)
    years, plain = result.quantities["years to the well"], direct(case.model, 1, 512)[:, 0]
    assert years.mean == pytest.approx(plain.mean(), rel=0.04)
    assert 0.05 < years.above[0].value < 0.95
    assert years.above[0].value == pytest.approx((plain > 50).mean(), abs=0.07)
    assert [point.value for point in years.quantiles] == pytest.approx(np.quantile(plain, [0.05, 0.5, 0.95]), rel=0.08)
    assert {"pressure_mean", "pressure_std", "log_k_mean", "log_k_std"} <= set(result.maps.values)


def test_layers_with_uniform_k_discharge_the_through_flow_and_half_the_recharge():
    values = load_case(EXAMPLES / "layers" / "case.toml").model.solve_mean(1)
    assert values["discharge"] == pytest.approx(math.exp(1.6) * 2 / 400 * 200 * 10 + 0.0003 * 400 * 200 / 2)


@pytest.mark.slow
def test_layers(tmp_path):
    result = run("layers", tmp_path, ranks=2)
    plain = direct(load_case(EXAMPLES / "layers" / "case.toml").model, 1, 4096)[:, 0]
    assert result["levels"][0]["cells"] == [4, 2, 2]
    assert result["quantities"]["discharge"]["mean"] == pytest.approx(plain.mean(), rel=0.04)
