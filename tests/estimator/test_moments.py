import numpy as np
import pytest

from mlqmc_hpc.estimator.moments import MEAN, kurtosis, merge, moments_of, pooled, variance


@pytest.mark.parametrize("cut", [1, 30, 99])
def test_merged_moments_are_those_of_the_whole(cut):
    random = np.random.default_rng(1)
    values, weights = random.lognormal(size=(2, 100)), random.uniform(0.1, 3, size=(2, 100))
    merged = merge(moments_of(values[:, :cut], weights[:, :cut]), moments_of(values[:, cut:], weights[:, cut:]))
    centred = values - np.average(values, axis=1, weights=weights)[:, None]
    np.testing.assert_allclose(merged[2:], [(weights * centred**order).sum(axis=1) for order in (2, 3, 4)], rtol=1e-12)


def test_a_large_mean_keeps_its_variance_and_kurtosis():
    noise = np.random.default_rng(2).standard_normal((24, 1000))
    moments = pooled(moments_of(1e9 + noise))
    assert moments[MEAN] == pytest.approx(1e9 + noise.mean(), abs=1e-6)
    assert variance(moments, noise.size) == pytest.approx(noise.var(ddof=1), rel=1e-6)
    assert kurtosis(moments) == pytest.approx(3, abs=0.1)
