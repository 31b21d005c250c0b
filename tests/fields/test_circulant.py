import tracemalloc

import numpy as np
import pytest
from scipy.fft import dctn

from mlqmc_hpc.fields import Covariance, make_field
from mlqmc_hpc.fields.circulant import Circulant
from mlqmc_hpc.fields.embedding import ROUND_OFF, Embedding, embed
from mlqmc_hpc.grid import Grid
from tests.fields.exact import covariance_between, linear_map, points

PLANE = Grid((1.0, 2.0), (3.0, 2.0), (5, 3))
LAYER = Grid((0.0, 0.0, 0.0), (40.0, 20.0, 1.0), (3, 2, 2))


@pytest.mark.parametrize("coupling", ["centres", "injection"])
@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize(
    ("grid", "covariance"),
    [
        (PLANE, Covariance("exponential", 1, (0.3, 0.2), 1.0)),
        (PLANE, Covariance("exponential", 1, (0.01, 0.02), 1.0)),
        (PLANE, Covariance("exponential", 1, (6.0, 6.0), 1.0)),
        (PLANE, Covariance("exponential", 1, (1.2, 0.8), 1.0)),
        (PLANE, Covariance("matern", 0.05, (1.0, 1.0), 1.0)),
        (PLANE, Covariance("matern", 1.5, (2.0, 1.0), 1.0)),
        (PLANE, Covariance("gaussian", 1, (1.0, 1.0), 1.0)),
        (LAYER, Covariance("exponential", 1, (8.0, 4.0, 0.2), 1.0)),
    ],
)
def test_fine_and_coarse_points_have_the_exact_joint_covariance(monkeypatch, grid, covariance, level, coupling):
    monkeypatch.setattr(Circulant, "_small", lambda *_: False)
    matrix = np.vstack(linear_map(make_field(grid, covariance, method="circulant", coupling=coupling), level))
    at = np.vstack([points(grid.refined(step), coupling) for step in range(level, -1, -1)])
    np.testing.assert_allclose(matrix @ matrix.T, covariance_between(covariance, at, at), atol=1e-6, rtol=0)


def test_an_embedding_that_is_not_positive_is_enlarged():
    box = (1.0, (1 / 32, 1 / 32), (32, 32), True)
    assert Embedding(*box, periods=(64, 64)).spectra()[2] > 1e-3
    chosen = embed(*box)
    assert chosen.spectra()[2] <= ROUND_OFF
    assert 64 < chosen.periods[0] <= 128


def test_rounding_the_mirror_keeps_the_lags_within_the_box():
    chosen = embed(1.0, (1 / 8, 1 / 8), (48, 48), True)
    assert chosen.rounded
    by_lag = dctn(chosen.spectra()[0], type=1)[:48, :48].ravel()
    lags = np.indices((48, 48)).reshape(2, -1).T / 8
    exact = covariance_between(Covariance("matern", 1.0, (1.0, 1.0), 1.0), lags[:1], lags)[0]
    np.testing.assert_allclose(by_lag, exact, atol=1e-9, rtol=0)


def test_the_first_normals_carry_the_most_variance():
    grid = Grid((0.0, 0.0), (1.0, 1.0), (64, 64))
    field = make_field(grid, Covariance("exponential", 1, (0.15, 0.15), 1.0), method="circulant")
    fine, _ = field.sample(0, np.eye(400, field.dimension(0)))
    shares = np.square(fine).mean(axis=(0, 1))
    assert (np.diff(shares.reshape(10, 40).sum(axis=1)) < 0).all()
    assert shares.sum() > 0.75


@pytest.mark.slow
def test_a_thin_layer_of_128_cubed_fits_its_memory_estimate():
    grid = Grid((0.0,) * 3, (20.0, 20.0, 1.0), (4, 4, 4))
    field = make_field(grid, Covariance("exponential", 1, (2.0, 2.0, 0.1), 1.0))
    estimate = field.memory(5)
    tracemalloc.start()
    fine, _ = field.sample(5, np.random.default_rng(0).standard_normal((1, field.dimension(5))))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert estimate / 3 < peak < estimate < 2.5e9
    assert np.mean(np.diff(fine, axis=2) ** 2) / 2 == pytest.approx(1 - np.exp(-10 / 128), rel=0.02)
