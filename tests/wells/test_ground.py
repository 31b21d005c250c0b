"""Wells in a map's ground and in random fields."""

import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import qmc

from mlqmc_hpc import estimate
from tests.wells.aquifers import IN_WELL, aquifer, by_level, green, green_in_screen, green_in_well, well

AT = (430.0, 560.0)
TWICE_AS_LONG = {"domain__size": [1000, 2000], "domain__cells": [4, 8]}
LAYER = {"domain__size": [1000, 1000, 40], "domain__cells": [4, 4, 2]}
ROUGH = {"field__covariance": "exponential", "field__variance": 1.0}


@pytest.fixture
def on_map(tmp_path):
    def model(k, *arguments, **overrides):
        np.save(tmp_path / "k.npy", np.array(k, float))
        return aquifer(*arguments, field__map={"file": str(tmp_path / "k.npy")}, **overrides)

    return model


@pytest.mark.parametrize(("gap", "level"), [(5, 5), (30, 2), (200, 0)])
def test_inactive_cells_mirror_a_well_and_no_run_ends_before_it_resolves_them(on_map, gap, level):
    at = (430, 1000 - gap)
    model = on_map([[100, 0]], [well(at)], **TWICE_AS_LONG)
    assert (model.traits().resolving_level, model.warnings()) == (level, [])
    coarse, resolved = by_level(model, [0, level]) / green_in_well(at)
    assert (coarse, resolved) == (pytest.approx(1, abs=0.02), pytest.approx(1, abs=0.01))


@pytest.mark.parametrize("other", [30, 0.01])
def test_a_well_on_the_edge_of_a_clay_draws_on_both_sides_in_proportion(on_map, other):
    model = on_map([[100, other]], [well((430, 1000))], **TWICE_AS_LONG)
    expected = green((430.15, 1000), (430, 1000)) * 100 / (100 + other)
    assert by_level(model, range(4)) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("gap", "coupling", "text"), [(0.5, "faces", "changes sharply"), (5, "centres", "the map")])
def test_an_edge_that_no_level_resolves_is_warned_of(on_map, gap, coupling, text):
    [warning] = on_map([[100, 0]], [well((430, 1000 - gap))], solver__coupling=coupling, **TWICE_AS_LONG).warnings()
    assert text in warning


def test_the_transmissivities_of_layers_add_up(on_map):
    k = [300, 1, 20, 100, 0.01]
    model = on_map([[k]], [well(AT)], [IN_WELL, {"name": "near", "kind": "drawdown", "at": [433, 564, 20]}], **LAYER)
    expected = np.array([green_in_well(AT), green((433, 564), AT)]) * 100 / (8 * sum(k))
    for level in range(3):
        assert list(model.solve_mean(level).values()) == pytest.approx(expected, rel=0.004)


def test_a_screen_below_a_seal_draws_on_its_own_aquifer(on_map):
    model = on_map([[[100, 100, 1e-9, 300, 300]]], [well(AT, screen=[3, 9])], **LAYER)
    assert by_level(model, [1, 2]) == pytest.approx(green_in_screen(AT, [3, 9], 16, 1), rel=0.006)


def test_a_screen_skips_inactive_layers(on_map):
    model = on_map([[[100, 100, 0, 300, 300]]], [well(AT)], **LAYER)
    assert by_level(model, range(2)) == pytest.approx(green_in_well(AT) / 64, rel=0.005)


def mean_values(model, level, count):
    """Fine and coarse, over Sobol' points and their opposites."""
    normals = ndtri(qmc.Sobol(model.dimension(level), seed=level).random(count))
    return np.mean([model.evaluate(level, sign * normals) for sign in (1, -1)], axis=(0, 2))[:, 0]


def test_the_mean_drawdown_is_right_on_cells_that_are_wider_than_the_correlation_length():
    """The truth is from scripts/well_reference.py. The median k would give a drawdown of 1.36."""
    model = aquifer([well(AT)], field__length=100.0, **ROUGH)
    assert mean_values(model, 0, 8192)[0] == pytest.approx(1.885, rel=0.012)


@pytest.mark.parametrize("at", [(17, 22, 9), (17, 22)])
def test_the_mean_drawdown_in_3d_hardly_depends_on_the_level(at):
    size = {"domain__size": [40, 40, 20], "domain__cells": [4, 4, 2], "field__vertical_ratio": 0.1}
    fine, coarse = mean_values(aquifer([well(at)], field__length=[16, 16, 8], **size, **ROUGH), 1, 256)
    assert fine == pytest.approx(coarse, rel=0.02)


def test_a_samples_values_do_not_depend_on_its_batch():
    model = aquifer([well(AT, screen=[5, 30]), well((470, 540), name="b")], field__length=30.0, **LAYER, **ROUGH)
    normals = np.random.default_rng(0).standard_normal((6, model.dimension(1)))
    alone = [np.ravel(model.evaluate(1, row[None])) for row in normals]
    assert np.hstack(model.evaluate(1, normals)) == pytest.approx(np.array(alone), rel=1e-4)


def test_a_run_gives_the_lognormal_drawdown_of_a_uniform_random_k():
    result = estimate(aquifer([well(AT)], field__length=1e9, field__variance=0.5), quantiles={"s": [0.95]})
    found, median = result.quantities["s"], green_in_well(AT)
    assert (result.status, list(result.warnings)) == ("converged", [])
    assert found.mean == pytest.approx(median * np.exp(0.25), rel=0.01)
    assert found.std == pytest.approx(median * np.sqrt(np.exp(1) - np.exp(0.5)), rel=0.05)
