import numpy as np
import pytest
from scipy.special import gammaln, kve

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields import Covariance
from mlqmc_hpc.fields.covariance import correlation


@pytest.mark.parametrize("nu", [1e-3, 0.3, 0.5, 1, 1.5, 2.5, 7, 15.5, 40])
@pytest.mark.parametrize("count", [200, 60_000])
def test_every_way_to_evaluate_gives_the_matern_formula(nu, count):
    r = np.geomspace(1e-3, 30, count)
    x = np.sqrt(2 * nu) * r
    exact = np.exp((1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(x) - x + np.log(kve(nu, x)))
    np.testing.assert_allclose(correlation(nu, r), exact, atol=1e-12, rtol=0)


@pytest.mark.parametrize("nu", [1e-3, 1, 14, 300, 1e9, np.inf])
def test_one_at_zero_and_zero_far_away(nu):
    np.testing.assert_allclose(correlation(nu, np.array([0.0, 1e12])), [1, 0], atol=1e-14)


def test_large_nu_tends_to_the_gaussian():
    r = np.linspace(0, 6, 50)
    np.testing.assert_allclose(correlation(1e6, r), np.exp(-(r**2) / 2), atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        (("spherical", 1, (1, 1), 1), "covariance"),
        (("matern", 0, (1, 1), 1), "nu"),
        (("matern", np.nan, (1, 1), 1), "nu"),
        (("matern", 1, (1, 0), 1), "length"),
        (("matern", 1, (1, 1), -1), "variance"),
    ],
)
def test_bad_parameters_are_named(arguments, key):
    with pytest.raises(InputError, match=f"field.{key}"):
        Covariance(*arguments)
