import numpy as np
import pytest
from scipy.stats import multivariate_normal

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields import Covariance, Measurements, fit, variogram
from tests.fields.exact import covariance_between

TRUTH = Covariance("exponential", 1, (6.0, 6.0), 1.5)


def survey(covariance, count, noise, size=(100, 100)):
    random = np.random.default_rng(3)
    positions = random.uniform(0, 1, (count, len(size))) * size
    matrix = covariance_between(covariance, positions, positions) + noise * np.eye(count)
    return Measurements(positions, 4 + np.linalg.cholesky(matrix) @ random.standard_normal(count))


@pytest.mark.parametrize("count", [700, pytest.param(4000, marks=pytest.mark.slow)])
def test_known_parameters_are_recovered(count):
    wells = survey(TRUTH, count, 0.3)
    fitted = fit(wells, "exponential")
    assert fitted.mean == pytest.approx(4, abs=0.4)
    assert fitted.variance == pytest.approx(1.5, rel=0.25)
    assert fitted.lengths == pytest.approx((6, 6), rel=0.3)
    assert fitted.noise == pytest.approx(0.3, abs=0.12)
    assert not fitted.warnings
    plot = variogram(wells, fitted)
    np.testing.assert_allclose(
        plot.semivariances, np.interp(plot.distances, plot.curve_distances, plot.curve), rtol=0.25
    )


def test_the_fit_maximises_the_likelihood_in_any_units():
    wells = survey(Covariance("matern", 1.0, (15.0, 15.0), 1.5), 150, 0.2)
    fitted = fit(wells)

    def likelihood(mean, variance, length, noise):
        matrix = covariance_between(Covariance("matern", 1.0, (length,) * 2, variance), *[wells.positions] * 2)
        return multivariate_normal(np.full(150, mean), matrix + noise * np.eye(150)).logpdf(wells.values)

    best = np.array([fitted.mean, fitted.variance, fitted.lengths[0], fitted.noise])
    assert likelihood(*best) == pytest.approx(fitted.log_likelihood)
    assert all(likelihood(*best * (1 + step)) < fitted.log_likelihood for step in np.kron([[0.02], [-0.02]], np.eye(4)))
    other = fit(Measurements(wells.positions * 1e3 + 5e6, wells.values - 30))
    assert (other.mean + 30, other.variance, other.lengths[0] / 1e3, other.noise) == pytest.approx(best, rel=1e-3)


def test_a_thin_layer_gets_a_vertical_length():
    wells = survey(Covariance("exponential", 1, (5.0, 5.0, 0.25), 1.0), 500, 0.05, size=(20, 20, 2))
    assert fit(wells, "exponential").lengths == pytest.approx((5, 5, 0.25), rel=0.4)


def test_what_the_data_do_not_settle_is_said():
    random = np.random.default_rng(0)
    positions = random.uniform(0, 1, (100, 2))
    assert "no clear correlation" in " ".join(fit(Measurements(positions, random.normal(size=100))).warnings)
    trend = fit(Measurements(positions, positions[:, 0]))
    assert trend.noise == 0
    assert "length along x and y" in trend.warnings[0]
    assert "noise is at its lower bound" in trend.warnings[1]
    flat = Measurements(np.column_stack([positions, np.ones(100)]), np.sin(9 * positions[:, 0]))
    assert "do not differ in z" in fit(flat).warnings[0]


def test_too_little_data_is_refused():
    with pytest.raises(InputError, match="at least 5"):
        fit(Measurements(np.eye(2), np.arange(2.0)))


def test_the_variogram_of_a_line():
    x = np.arange(250.0)
    plot = variogram(Measurements(np.column_stack([x, 0 * x]), 2 * x), bins=200)
    np.testing.assert_allclose(plot.distances, np.arange(1, 125))
    np.testing.assert_allclose(plot.semivariances, 2 * plot.distances**2)
    np.testing.assert_allclose(plot.pairs, 250 - plot.distances)
