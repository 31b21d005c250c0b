"""The kind of level, the cells and the cut that a case gets when it does not name them."""

import math

import numpy as np
import pytest

from mlqmc_hpc import estimate, load_case

FLOW = {
    "boundary": {"west": {"pressure": 1}, "east": {"pressure": 0}},
    "quantity": [{"name": "q", "kind": "outflow", "side": "east"}],
    "solver": {"engine": "native"},
}


@pytest.fixture
def case(tmp_path):
    path = tmp_path / "case.toml"
    path.write_text("", encoding="utf-8")
    return lambda keys: load_case(path, FLOW | keys)


@pytest.mark.parametrize(
    ("keys", "coupling", "energy"),
    [
        ({}, "faces", 1),
        ({"field.method": "kl"}, "faces", 0.99),
        ({"field.energy": 0.9}, "faces", 0.9),
        ({"estimator.finest_level": 2}, "centres", 0.99),
        ({"estimator.algorithm": "paper"}, "centres", 0.99),
        ({"estimator.finest_level": 2, "solver.coupling": "faces"}, "faces", 1),
    ],
)
def test_face_averages_of_the_whole_field_unless_a_discretisation_is_asked_for(case, keys, coupling, energy):
    data = case(keys).data
    assert (data["solver"]["coupling"], data["field"]["energy"]) == (coupling, energy)


@pytest.mark.parametrize(
    ("keys", "cells"),
    [
        ({}, (4, 4)),
        ({"field.length": 0.01}, (23, 23)),
        ({"field.length": 0.01, "field.variance": 0}, (4, 4)),
        ({"field.length": 0.01, "solver.coupling": "centres"}, (4, 4)),
        ({"field.length": [1e6, 0.01]}, (4, 23)),
        ({"field.length": [1e6, 0.01], "field.angle": 90}, (23, 4)),
        ({"domain.size": [2500, 50], "field.length": 1000}, (16, 2)),
        ({"domain.size": [1000, 1000, 10], "field.length": [300, 300, 1]}, (4, 4, 5)),
    ],
)
def test_cells_follow_the_domain_and_the_lengths(case, keys, cells):
    assert case(keys).grid.cells == cells


@pytest.mark.parametrize("keys", [{"field.length": 0.004}, {"field.length": [0.5, 0.05], "field.angle": 30}])
def test_chosen_cells_resolve_the_field_on_level_2(case, keys):
    model = case(keys).model
    assert model.traits().resolving_level == 2
    assert min(model.cells(2)) > 0.9 / np.max(keys["field.length"])


def test_a_field_that_no_level_resolves_gets_no_interval(case):
    model = case({"field.length": 0.001, "domain.cells": [4, 4]}).model
    result = estimate(model, rel_eps=0.1, max_level=2)
    assert result.status != "converged"
    assert not np.isfinite(result.quantities["q"].interval).any()
    assert "The error of this range is unknown." in str(result)


def test_layers_along_the_flow_have_the_arithmetic_mean_on_any_grid(case):
    model = case({"field.length": [1e9, 0.01], "field.covariance": "exponential", "domain.cells": [2, 2]}).model
    (level,) = estimate(model, fixed_points=[64]).levels
    assert level.mean["q"] == pytest.approx(math.exp(0.5), rel=1e-3)


def test_a_given_gradient_drives_the_mean_of_k_through_its_side_on_any_grid(case):
    keys = {"field.length": 0.05, "field.covariance": "exponential", "boundary.west": {"gradient": 1}}
    (level,) = estimate(case(keys).model, fixed_points=[256]).levels
    assert level.mean["q"] == pytest.approx(math.exp(0.5), rel=3e-3)
