"""Measured heads beside every other feature. The truth comes from the prior alone, with no search and no proposal."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.stats import truncnorm

from mlqmc_hpc import FunctionModel, SampleError, estimate, load_case
from mlqmc_hpc.darcy import DarcyModel, Pressure
from mlqmc_hpc.model import MeasuredHead
from mlqmc_hpc.parallel.attempt import Request, attempt
from mlqmc_hpc.posterior import Posterior
from tests.posterior import sites
from tests.toys import holds

FIELD = {"covariance": "exponential", "length": 0.5, "variance": 0.5}
OMITTING = {"on_failure": "omit", "retries": 0, "finest_level": 2, "skip_levels": False, "std_rel_eps": 0.2}
WELL = {"name": "supply", "at": [0.43, 0.56], "rate": -30.0, "radius": 0.001}
FLOOD = {
    "boundary.west": {"inflow": 1},
    "two_phase": {"porosity": {"uniform": [0.1, 0.3]}, "viscosity": [1.0, 5.0]},
    "quantity": [{"kind": "recovery", "time": 0.1}],
    "heads.time": 0.05,
    "heads.error": 0.25,
}
BOXES = {
    "a cube": (
        {"domain": {"size": [1.0] * 3, "cells": [2] * 3}, "quantity": [{"kind": "head", "at": [0.4, 0.5, 0.5]}]},
        {(0.3, 0.4, 0.2): 78, (0.6, 0.5, 0.8): 50},
    ),
    "a map": ({"field.map": {"file": "k.npy"}}, {(0.25, 0.3): 55, (0.7, 0.6): 12}),
    "a pumped well": (
        {"source.wells": [WELL], "quantity": [{"kind": "drawdown", "well": "supply"}]},
        {(0.43, 0.56): 5, (0.7, 0.3): 30},
    ),
    "a turned field": (
        {"field.length": [0.8, 0.2], "field.angle": 30, "quantity": [{"kind": "head", "at": [0.4, 0.5]}]},
        {(0.25, 0.3): 85, (0.7, 0.6): 45},
    ),
    "a flood": (FLOOD, {(0.2, 0.5): 1.5, (0.6, 0.5): 1.0}),
}


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "heads"), BOXES.values(), ids=BOXES)
def test_a_box_agrees_with_weighted_samples_of_its_prior(keys, heads, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("k.npy", np.exp(np.random.default_rng(0).standard_normal((8, 8))))
    common = {
        "field": FIELD,
        "heads": {"file": sites.write_heads(tmp_path, list(heads), list(heads.values())), "error": 4},
        "solver.coupling": "faces",
        "estimator.finest_level": 1,
    }
    model = (case := load_case("outflow", common | keys)).model
    normals = np.random.default_rng(0).standard_normal((40, 512, model.model.dimension(1)))
    values = np.concatenate([model.model.evaluate(1, part, coarse=False)[0] for part in normals])
    measured, errors = np.transpose([(head.value, head.error) for head in model.traits().heads])
    weights = np.exp(-(((values[:, 1:] - measured) / errors) ** 2).sum(axis=1) / 2)
    weights /= weights.sum()
    mean = weights @ values[:, 0]
    std = (weights @ (values[:, 0] - mean) ** 2) ** 0.5

    result = estimate(model, **case.options | {"eps": std / 25})
    (found,) = result.quantities.values()
    error = np.hypot(np.linalg.norm(weights * (values[:, 0] - mean)), found.rmse)
    assert (result.status, result.warnings) == ("converged", [])
    assert abs(found.mean - mean) < 3 * error < abs(values[:, 0].mean() - mean) / 2
    assert found.std == pytest.approx(std, rel=0.15)


def test_maps_mark_the_measured_heads(tmp_path):
    places = [[0.25, 0.3], [0.7, 0.6]]
    heads = {"file": sites.write_heads(tmp_path, places, [75, 30]), "error": 4}
    case = load_case("outflow", {"heads": heads, "output.maps": True, "estimator.finest_level": 0, "estimator.eps": 9})
    for maps in (estimate(case.model, **case.options).maps, case.model.example(0)):
        assert maps.markers["heads"].tolist() == places


def limited(level, z):
    """Coarse levels fail sooner."""
    if z > (1.0 if level >= 2 else 0.8):
        raise SampleError("too large")
    return z


def test_omitting_gives_the_posterior_of_the_samples_that_succeed():
    def outputs(level, z):
        return limited(level, z[0]), -(((z[0] - 1) / 0.2) ** 2) / 2

    model = FunctionModel(outputs, 1, quantities=["z", "fit"])
    result = estimate(model, log_likelihood="fit", eps=0.01, **OMITTING)
    mean, std = 25 / 26, 26**-0.5
    assert holds(result.quantities["z"].interval, truncnorm.mean(-np.inf, (1 - mean) / std, mean, std))


@dataclass(frozen=True)
class Limited(Pressure):
    def reader(self, scheme):
        read = super().reader(scheme)

        def checked(state):
            values = read(state)
            if (failing := np.flatnonzero(values > (1.0 if scheme.level >= 2 else 0.8))).size:
                raise SampleError("too large", int(failing[0]))
            return values

        return checked


@pytest.mark.slow
def test_a_box_omits_only_the_side_that_fails():
    """The head is the west side's, which is a standard normal, and is measured as 1 ± 0.2."""
    keys = {"field.variance": 0, "boundary": {"west": {"pressure": {"normal": [0, 1]}}}, "quantity.0.side": "west"}
    box = load_case("outflow", keys).model
    model = DarcyModel(box.problem, box.field, [Limited("z", (0.5, 0.5)), Pressure("head", (0.2, 0.5))])
    posterior = Posterior(model, [MeasuredHead("head", "well", 1.0, 0.2)], {}, top=0)
    for each, normals in ((model, [[0.9, 0.0]]), (posterior, [[0.0, -0.3, 0.0]])):
        found = attempt(each, Request(2, np.array(normals), both_sides=True)).values[..., 0]
        assert found[0] == pytest.approx(each.evaluate(2, np.array(normals), coarse=False)[0][0])
        assert 0.8 < found[0, 0] < 1
        assert np.isnan(found[1]).all()

    result = estimate(posterior, eps=0.015, **OMITTING)
    mean, std = 25 / 26, 26**-0.5
    assert holds(result.quantities["z"].interval, truncnorm.mean(-np.inf, (1 - mean) / std, mean, std))


def test_a_case_file_names_its_models_likelihood(tmp_path):
    (tmp_path / "decay.py").write_text(
        "from mlqmc_hpc import FunctionModel\n"
        "def outputs(level, z):\n"
        "    return z[0] + z[1], -(((z[0] - 2) / 0.1) ** 2) / 2\n"
        "model = FunctionModel(outputs, 2, quantities=['sum', 'fit'])\n"
    )
    path = tmp_path / "case.toml"
    path.write_text("[model]\npython = 'decay.py:model'\nlog_likelihood = 'fit'\n[estimator]\neps = 0.03\n")
    case = load_case(path)
    (found,) = estimate(case.model, **case.options).quantities.values()
    assert holds(found.interval, 200 / 101)
    assert found.std == pytest.approx((1 + 1 / 101) ** 0.5, rel=0.05)


@pytest.mark.parametrize(("shift", "is_refused"), [(0.1, True), (2.0, False)], ids=["equal modes", "a negligible mode"])
def test_a_second_mode_is_not_missed_in_silence(shift, is_refused):
    """Two values of z give the measured head: 0.5 either side of −`shift`."""
    model = FunctionModel(lambda level, z: (z[0], (z[0] + shift) ** 2), 1, quantities=["z", "head"])
    posterior = Posterior(model, [MeasuredHead("head", "well", (shift + 0.5) ** 2, 0.01)], {}, top=0)
    result = estimate(posterior, eps=0.01, finest_level=0)
    assert any("kinds of field fit the measured heads" in warning for warning in result.warnings) == is_refused
    assert np.isinf(result.quantities["z"].interval).all() == is_refused
