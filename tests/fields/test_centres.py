"""Turned axes and uncertain parameters, for the field at cell centres."""

import numpy as np
import pytest

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields import Covariance, Measurements, make_field, turned
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.inputs import Distribution
from tests.fields.exact import covariance_between, kriging, linear_map, points

GRID = Grid((5.0, 0.0), (3.0, 2.0), (3, 2))
TURNED = Covariance("exponential", 0.5, (2.0, 0.5), 1.5, angle=30)
WELLS = Measurements([[5.4, 0.3], [6.1, 1.7], [6.15, 1.7], [8.2, 1.0]], [0.5, -1.0, -0.7, 2.0], 0.2)


def test_the_first_length_points_anticlockwise_from_east():
    along, across = np.array([[3**0.5, 1.0]]), np.array([[-0.25, 3**0.5 / 4]])
    assert np.allclose(TURNED.between(np.zeros((1, 2)), np.vstack([along, across])), 1.5 / np.e)


@pytest.mark.parametrize("dense_points", [0, 3000])
@pytest.mark.parametrize("coupling", ["centres", "injection"])
@pytest.mark.parametrize("wells", [None, WELLS])
def test_a_turned_field_has_its_covariance(monkeypatch, dense_points, coupling, wells):
    monkeypatch.setattr(turned, "_DENSE_POINTS", dense_points)
    field = make_field(GRID, TURNED, coupling=coupling, measurements=wells)
    at = np.vstack([points(GRID.refined(level), coupling) for level in (1, 0)])
    mean, expected = (
        kriging(TURNED, wells, 0.0, at) if wells else (np.zeros(len(at)), covariance_between(TURNED, at, at))
    )
    modes = np.vstack(linear_map(field, 1))
    assert np.abs(modes @ modes.T - expected).max() < (3e-4 if wells else 3e-6)
    assert np.allclose(field.mean(1).ravel(), mean[:24])


def test_kl_refuses_an_angle():
    with pytest.raises(InputError, match=r"takes no field\.angle"):
        make_field(GRID, TURNED, method="kl").dimension(0)


@pytest.mark.parametrize("noise", [0.0, 0.2])
def test_each_sample_is_kriged_with_its_own_mean_and_variance(noise):
    mean, variance = Distribution("uniform", -1.0, 2.0), Distribution("loguniform", 0.1, 3.0)
    wells = Measurements(WELLS.positions, WELLS.values, noise)
    shape = Covariance("exponential", 0.5, (2.0, 0.5), 1.0)
    field = make_field(
        GRID, shape, mean=0.5, uncertain_mean=mean, uncertain_variance=variance, measurements=wells, energy=1
    )
    normals = np.vstack([np.zeros(field.dimension(1)), np.eye(field.dimension(1))[2:]])
    normals[:, :2] = 0.6, -0.9
    values = np.vstack([part.reshape(-1, len(normals)) for part in field.sample(1, normals)])
    modes = values[:, 1:] - values[:, :1]
    own = Covariance("exponential", 0.5, (2.0, 0.5), variance.values(-0.9))
    expected = kriging(own, wells, mean.values(0.6), np.vstack([points(GRID.refined(1)), points(GRID)]))
    assert np.allclose(values[:, 0], expected[0], atol=1e-8)
    assert np.allclose(modes @ modes.T, expected[1], atol=1e-8)


def test_an_uncertain_mean_widens_the_spread():
    field = make_field(GRID, TURNED, mean=2.0, uncertain_mean=Distribution("normal", 2.0, 0.5))
    assert np.allclose(field.mean(0), 2.0)
    assert np.allclose(field.std(0) ** 2, 1.5 + 0.25)


def test_an_unbounded_variance_is_refused():
    with pytest.raises(InputError, match="uniform or loguniform"):
        make_field(GRID, TURNED, uncertain_variance=Distribution("lognormal", 1.0, 0.5))
