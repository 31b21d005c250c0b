import numpy as np
import pytest

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields import MAX_WELLS, Covariance, MeanMap, Measurements, make_field
from mlqmc_hpc.fields.circulant import Circulant
from mlqmc_hpc.grid import Grid
from tests.fields.exact import kriging, linear_map, points

PLANE = Grid((100.0, 200.0), (10.0, 10.0), (4, 4))
BOX = Grid((0.0, 0.0, 0.0), (8.0, 8.0, 0.4), (3, 3, 3))
SMOOTH = Covariance("matern", 1.5, (8.0, 8.0), 2.0)


def scattered(grid, count, noise):
    """Some of the wells lie outside the domain, and two very close together."""
    random = np.random.default_rng(1)
    positions = grid.origin + random.uniform(-0.1, 1.1, (count, grid.ndim)) * grid.size
    positions[1] = positions[0] + 1e-3 * np.array(grid.size)
    return Measurements(positions, np.sin((positions / grid.size).sum(axis=1) * 3), noise)


@pytest.fixture(params=["cholesky", "eigenvectors", "transforms"])
def exact_method(request, monkeypatch):
    if request.param == "transforms":
        monkeypatch.setattr(Circulant, "_small", lambda *_: False)
        monkeypatch.setattr(Circulant, "_crowded", lambda *_: False)
    return ("cholesky", 2e-6) if request.param == "cholesky" else ("circulant", 2e-4 if "tr" in request.param else 2e-6)


@pytest.mark.parametrize(
    ("grid", "level", "covariance", "noise", "coupling"),
    [
        (PLANE, 2, Covariance("exponential", 1, (2.0, 1.0), 1.4), 0.4, "centres"),
        (PLANE, 2, Covariance("exponential", 1, (2.0, 3.0), 1.4), 0.0, "injection"),
        (PLANE, 1, Covariance("matern", 1.5, (1.5, 1.5), 1.0), 0.0, "centres"),
        (PLANE, 1, Covariance("gaussian", 1, (1.5, 1.5), 1.0), 0.01, "centres"),
        pytest.param(
            BOX, 1, Covariance("exponential", 1, (1.0, 1.0, 0.05), 1.0), 0.05, "centres", marks=pytest.mark.slow
        ),
    ],
)
def test_samples_have_the_kriging_mean_and_covariance(exact_method, grid, level, covariance, noise, coupling):
    method, tolerance = exact_method
    wells = scattered(grid, 15, noise)
    field = make_field(grid, covariance, mean=0.5, method=method, coupling=coupling, measurements=wells)
    at = np.vstack([points(grid.refined(step), coupling) for step in (level, level - 1)])
    mean, exact = kriging(covariance, wells, 0.5, at)
    matrix = np.vstack(linear_map(field, level))
    np.testing.assert_allclose(matrix @ matrix.T, exact, atol=tolerance, rtol=0)
    np.testing.assert_allclose(np.append(field.mean(level), field.mean(level - 1)), mean, atol=1e-6)
    variance = field.std(level).ravel() ** 2
    np.testing.assert_allclose(variance, exact.diagonal()[: len(variance)], atol=1e-6)


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_kl_keeps_its_share_of_the_conditional_variance(noise):
    wells = scattered(PLANE, 20, noise)
    field = make_field(PLANE, SMOOTH, measurements=wells)
    assert field.describe()["method"] == "kl"
    mean, exact = kriging(SMOOTH, wells, 0.0, points(PLANE.refined(3)))
    below, coarse = linear_map(field, 3)[0], linear_map(field, 4)[1]
    assert np.square(below).sum() / exact.trace() == pytest.approx(0.99, abs=0.002)
    assert np.abs(below @ below.T - exact).max() < 0.02 * exact.max()
    np.testing.assert_allclose(coarse @ coarse.T, below @ below.T, atol=1e-6)
    np.testing.assert_allclose(field.mean(3).ravel(), mean, atol=1e-5)


@pytest.mark.parametrize(
    ("method", "level"), [("kl", 2), ("kl", 4), ("cholesky", 2), ("circulant", 2), ("circulant", 4)]
)
def test_noise_free_samples_pass_through_the_wells(method, level):
    cells = np.array([0, 37, 38, 120, 255]) * 4 ** (level - 2)
    wells = Measurements(points(PLANE.refined(level))[cells], np.array([1.0, -0.3, -0.2, 2.0, 0.0]))
    mean = MeanMap(np.array([[1.0, 2.0], [3.0, -1.0]]))
    field = make_field(PLANE, SMOOTH, method=method, measurements=wells, mean=mean)
    fine, _ = field.sample(level, np.random.default_rng(0).standard_normal((4, field.dimension(level))))
    assert np.abs(fine.reshape(-1, 4)[cells] - wells.values[:, None]).max() < 1e-4
    assert fine.std(axis=-1).max() > 0.1


@pytest.mark.parametrize("noise", [0.0, 0.2])
def test_wells_at_one_spot_count_as_their_average(noise):
    twice = Measurements(np.array([[103, 204], [103 + 1e-9, 204]]), np.array([1.0, 2.0]), noise)
    once = Measurements(np.array([[103.0, 204.0]]), np.array([1.5]), noise / 2)
    fields = [make_field(PLANE, SMOOTH, method="cholesky", measurements=wells) for wells in (twice, once)]
    np.testing.assert_allclose(*(field.mean(1) for field in fields), atol=1e-8)
    np.testing.assert_allclose(*(field.std(1) for field in fields), atol=1e-8)


@pytest.mark.parametrize("method", ["kl", "circulant"])
def test_wells_far_away_change_nothing(method):
    wells = Measurements(np.array([[1e6, 1e6]]), np.array([5.0]))
    field = make_field(PLANE, SMOOTH, method=method, measurements=wells)
    np.testing.assert_allclose(field.std(4), make_field(PLANE, SMOOTH, method=method).std(4), atol=1e-3)
    fine, _ = field.sample(4, np.zeros((1, field.dimension(4))))
    assert not fine.any()


def test_data_that_a_smooth_field_cannot_meet_are_refused():
    random = np.random.default_rng(0)
    wells = Measurements(PLANE.origin + random.uniform(0, 10, (100, 2)), random.normal(size=100))
    field = make_field(PLANE, Covariance("gaussian", 1, (10.0, 10.0), 1.0), method="cholesky", measurements=wells)
    with pytest.raises(InputError, match="noise above 0"):
        field.dimension(0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((MAX_WELLS + 1, 2)), np.zeros(MAX_WELLS + 1)), "20,000"),
        ((np.zeros((2, 2)), np.zeros(3)), "shapes"),
        ((np.zeros((1, 2)), np.array([-np.inf])), "positive"),
        ((np.zeros((1, 2)), np.zeros(1), -1.0), "noise"),
    ],
)
def test_bad_measurements_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Measurements(*arguments)
