"""[heads] in a case file: exact posteriors, resuming, and bad input."""

import json
import math

import numpy as np
import pytest

from mlqmc_hpc import InputError, estimate, load_case
from mlqmc_hpc.modflow.files.program import describe_program
from tests.launch import mlqmc
from tests.posterior import sites

POINTS = [[0.25, 0.3], [0.5, 0.7], [0.75, 0.4], [0.1, 0.8], [0.6, 0.1], [0.35, 0.55]]
HEADS = np.array([73.0, 52, 24, 91, 38, 66])


@pytest.fixture
def modflow():
    pytest.importorskip("flopy")
    if describe_program() is None:
        pytest.skip("there is no mf6")


def case_with(path, **overrides):
    heads = {"heads": {"file": path, "error": 1.0}, "field.length": 0.5, "field.variance": 0.3}
    return load_case("outflow", heads | {"estimator.eps": 10} | overrides)


def run(case):
    return estimate(case.model, **case.options)


def test_a_head_narrows_an_uncertain_boundary_value_as_bayes_rule_says(tmp_path):
    # With uniform k the head at x = 0.25 is 0.75 of the boundary's, which also equals the outflow.
    path = sites.write_heads(tmp_path, [[0.25, 0.5]], [81])
    overrides = {"field.variance": 0, "boundary.west.pressure": {"normal": [100, 5]}, "heads.error": 3}
    result = run(case_with(path, **overrides, **{"estimator.eps": 0.03, "output.maps": True}))
    precision = 1 / 25 + 0.75**2 / 9
    mean, found = (100 / 25 + 0.75 * 81 / 9) / precision, result.quantities["outflow"]
    assert found.mean == pytest.approx(mean, abs=0.1)
    assert found.std == pytest.approx(precision**-0.5, rel=0.03)
    assert result.prior["outflow"].mean == pytest.approx(100, abs=0.5)
    assert result.to_json()["heads"]["misfit"] == pytest.approx(
        ((0.75 * mean - 81) ** 2 + 0.75**2 / precision) / 9, rel=0.05
    )
    heads, spreads = result.maps.values["pressure_mean"], result.maps.values["pressure_std"]
    assert (heads.mean(), spreads.mean()) == pytest.approx((mean / 2, precision**-0.5 / 2), rel=0.03)


def test_the_posterior_agrees_with_weighted_samples_of_the_prior(tmp_path):
    wells = tmp_path / "wells.csv"
    wells.write_text("x,y,K\n0.3,0.5,2.5\n")
    keys = {
        "field.measurements": {"file": wells, "value": "K"},
        "estimator.finest_level": 1,
        "solver.coupling": "centres",
    }
    case = case_with(
        sites.write_heads(tmp_path, POINTS[:2], [75, 62]), **keys, **{"heads.error": 3, "output.maps": True}
    )
    result = estimate(case.model, **case.options | {"eps": 0.5})
    prior = case.model.model
    normals = np.random.default_rng(0).standard_normal((20_000, prior.dimension(1)))
    values = prior.evaluate(1, normals)[0]
    weights = np.exp(-(((values[:, 1:] - [75, 62]) / 3) ** 2).sum(axis=1) / 2)
    weights /= weights.sum()
    mean, found = weights @ values[:, 0], result.quantities["outflow"]
    error = math.hypot(np.linalg.norm(weights * (values[:, 0] - mean)), found.rmse)
    assert found.mean == pytest.approx(mean, abs=3 * error)
    assert abs(values[:, 0].mean() - mean) > 5 * error
    log_k = prior.field.sample(1, normals)[0]
    assert (
        abs(result.maps.values["log_k_mean"] - log_k @ weights).max()
        < 0.05
        < abs(log_k @ weights - log_k.mean(-1)).max()
    )


@pytest.mark.slow
def test_layers_in_series(tmp_path):
    result = run(sites.layers_in_series(tmp_path))
    assert (result.status, result.warnings) == ("converged", [])
    for name, mean in sites.LAYERS_MEANS.items():
        assert result.quantities[name].mean == pytest.approx(mean, abs=3 * result.quantities[name].rmse)


@pytest.mark.slow
def test_the_same_bits_on_three_ranks_and_after_a_stop(tmp_path):
    path = sites.write_heads(tmp_path, POINTS, HEADS)
    keys = [f"heads.file={path}", "heads.error=0.5", "estimator.finest_level=2", "solver.engine=native"]
    command = ["run", "outflow", "--eps", 4, "--json", *(word for key in keys for word in ("--set", key))]

    def answer(*more, ranks=None):
        done = mlqmc(*command, *more, cwd=tmp_path, ranks=ranks)
        return json.loads(done.stdout)

    whole = answer("-o", "whole.h5")
    answer("-o", "parts.h5", "--time-limit", "2s")
    resumed = answer("-o", "parts.h5", ranks=3)
    assert whole["status"] == "converged"
    assert [resumed[key] for key in ("quantities", "heads")] == [whole[key] for key in ("quantities", "heads")]


def test_the_identity_follows_the_heads_and_not_their_file(tmp_path):
    def identity(text, **overrides):
        (tmp_path / "h.csv").write_text(text)
        model = case_with(tmp_path / "h.csv", **overrides).model
        return model.identity(), model.quantities

    first = identity("x,y,head\n0.2,0.3,80\n0.7,0.6,31\n")
    assert identity("sd;Head;Y;X\n1;31;0,6;0,7\n1;80;0,3;0,2\n", **{"heads.error": "sd"}) == first
    assert identity("x,y,head\n0.2,0.3,80\n0.7,0.6,31.0000001\n") != first
    assert identity("x,y,head\n0.2,0.3,80\n0.7,0.6,31\n", **{"heads.error": 2}) != first


@pytest.mark.parametrize(
    ("heads", "expected"),
    [
        (HEADS, None),
        (HEADS / 0.3048, "They fit if they are in feet"),
        (HEADS + 250, "too high: check their datum"),
        (np.r_[HEADS[:5], 6.6], "These fit worst: line 7 is 6.6, "),
    ],
    ids=["right", "feet", "datum", "mistyped"],
)
def test_heads_that_the_prior_cannot_explain_are_named(heads, expected, tmp_path):
    warnings = case_with(sites.write_heads(tmp_path, POINTS, heads), **{"estimator.finest_level": 1}).model.warnings()
    assert [expected in warning for warning in warnings] == ([True] if expected else [])


@pytest.mark.parametrize(
    ("rows", "overrides", "expected"),
    [
        ("0.5,0.5,50,1\n1.5,0.5,50,1", {}, "h.csv, line 3: the head lies outside the domain: x = 1.5"),
        ("0.5,0.5,50,1", {"heads.error": 0}, "heads.error is the standard deviation .* must be above 0"),
        ("0.5,0.5,50,1", {"heads.error": -1}, "heads.error .* must be above 0"),
        ("0.5,0.5,50,1\n0.2,0.5,80,0", {"heads.error": "sd"}, "line 3: the error, 0, .* must be above 0"),
        ("0.5,0.5,50,1\n0.2,0.5,80,", {"heads.error": "sd"}, "line 3, column .sd.: is empty"),
        ("0.5,0.5,50,1\n0.2,0.5,80,1", {"heads.error": 1e-9}, "below what a solver resolves"),
        ("0.5,0.5,50,1", {"heads.error": None}, "heads.error is missing"),
        ("0.5,0.5,50,1", {"heads.value": "level"}, 'no column "level"'),
        ("0.5,0.5,50,1", {"heads.layer": "sd"}, "heads.layer is for a MODFLOW model"),
        ("0.5,0.5,50,1", {"heads.time": 3}, "heads.time does not go with steady flow"),
        ("0.5,0.5,50,1", {"heads.z": "sd"}, "heads.z needs a 3D domain"),
        ("0.5,0.5,50,1", {"quantity": []}, "quantity is missing"),
    ],
)
def test_bad_heads_are_refused(rows, overrides, expected, tmp_path):
    (tmp_path / "h.csv").write_text(f"x,y,head,sd\n{rows}\n")
    with pytest.raises(InputError, match=expected):
        case_with(tmp_path / "h.csv", **overrides)


@pytest.mark.slow
def test_freyberg(tmp_path, public_data, modflow):
    case = sites.freyberg(tmp_path, public_data, eps=0.06)
    result = estimate(case.model, **case.options | {"std_rel_eps": 0.2})
    assert (result.status, result.warnings) == ("converged", [])
    for name, mean in sites.FREYBERG_MEANS.items():
        assert result.quantities[name].mean == pytest.approx(mean, abs=3 * result.quantities[name].tolerance)
    assert result.quantities["head"].std == pytest.approx(sites.FREYBERG_HEAD_STD, rel=0.2)
    assert result.head_fits[0].label.startswith("H")


@pytest.mark.parametrize(
    ("row", "expected"),
    [("9000,100,1", "outside"), ("1375,6875,1", "inactive"), ("3875,9375,2", "layer"), ("3875,9375,0", "layer")],
)
def test_a_head_must_lie_in_an_active_cell_of_a_modflow_model(row, expected, tmp_path, public_data, modflow):
    path = tmp_path / "h.csv"
    path.write_text(f"x,y,layer,head\n2375,9375,1,23.6\n{row},20\n")
    with pytest.raises(InputError, match=f"h.csv, line 3: .*{expected}"):
        sites.freyberg(tmp_path, public_data, 0.1, **{"heads.file": path})
