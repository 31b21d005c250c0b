"""What holds for every generator."""

import numpy as np
import pytest

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields import Covariance, MeanMap, Measurements, make_field
from mlqmc_hpc.grid import Grid
from tests.fields.exact import covariance_between, linear_map, points

PLANE = Grid((660.0, -5.0), (3.0, 2.0), (3, 2))
BOX = Grid((0.0, 0.0, -1.0), (20.0, 10.0, 1.0), (3, 2, 1))
METHODS = ["kl", "cholesky", "circulant"]


def smooth(grid):
    return Covariance("matern", 2.0, tuple(0.8 * size for size in grid.size), 2.0)


@pytest.mark.parametrize("grid", [PLANE, BOX])
@pytest.mark.parametrize("coupling", ["centres", "injection"])
@pytest.mark.parametrize("method", METHODS)
def test_coarse_values_are_distributed_as_the_fine_ones_below(grid, coupling, method):
    mean = MeanMap(np.random.default_rng(0).normal(size=(7, 5, 3)[: grid.ndim]))
    field = make_field(grid, smooth(grid), mean=mean, method=method, coupling=coupling)
    below = linear_map(field, 0)[0]
    for level in (1, 2):
        fine, coarse = linear_map(field, level)
        np.testing.assert_allclose(coarse @ coarse.T, below @ below.T, atol=2e-6)
        np.testing.assert_allclose(np.linalg.norm(fine, axis=1), field.std(level).ravel(), atol=2e-6)
        at = np.vstack([points(grid.refined(level), coupling), points(grid.refined(level - 1), coupling)])
        joint = np.vstack([fine, coarse])
        error = np.abs(joint @ joint.T - covariance_between(smooth(grid), at, at)).max()
        assert error < (0.2 if method == "kl" else 2e-6)
        below = fine


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("coupling", ["centres", "matched", "injection"])
def test_samples_are_new_contiguous_arrays(method, coupling):
    field = make_field(PLANE, smooth(PLANE), method=method, coupling=coupling, mean=3.0)
    normals = np.random.default_rng(0).standard_normal((5, field.dimension(1)))
    kept = normals.copy()
    fine, coarse = field.sample(1, normals)
    assert (fine.shape, coarse.shape) == ((6, 4, 5), (3, 2, 5))
    assert all(values.flags.c_contiguous and values.dtype == np.float64 for values in (fine, coarse))
    assert not np.shares_memory(fine, coarse)
    np.testing.assert_array_equal(normals, kept)
    np.testing.assert_allclose(field.sample(1, normals[3:4])[0][..., 0], fine[..., 3], atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter(method):
    def draw(metre, shift):
        grid = Grid((660 * metre, -5 * metre), (3 * metre, 2 * metre), (3, 2))
        wells = Measurements(np.array([[661.1, -4.3], [662.5, -3.2]]) * metre, np.array([1.0, -1.0]) + shift, 0.1)
        field = make_field(grid, smooth(grid), method=method, mean=shift, measurements=wells)
        return field.sample(1, np.ones((1, field.dimension(1))))[0] - shift

    np.testing.assert_allclose(draw(1e-6, np.log(1e-12)), draw(1.0, 0.0), atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_fresh_and_cached_set_up_give_the_same_bits(method, tmp_path, monkeypatch):
    def draw(folder):
        monkeypatch.setenv("MLQMC_CACHE", str(tmp_path / folder))
        field = make_field(PLANE, smooth(PLANE), method=method)
        return [field.sample(level, np.ones((2, field.dimension(level))))[0].tobytes() for level in (0, 2)]

    assert draw("first") == draw("first") == draw("second")


def test_no_variance_gives_the_mean():
    values = np.arange(24.0).reshape(6, 4)
    field = make_field(PLANE, Covariance("matern", 1, (1, 1), 0.0), mean=MeanMap(values))
    assert field.dimension(1) == 1
    fine, coarse = field.sample(1, np.ones((2, 1)))
    np.testing.assert_array_equal(fine[..., 1], values)
    np.testing.assert_allclose(coarse[..., 0], values.reshape(3, 2, 2, 2).mean(axis=(1, 3)))
    assert not field.std(1).any()


@pytest.mark.parametrize("cells", [(1, 1), (3, 5), (7, 4), (20, 3), (14, 10)])
def test_a_cell_takes_the_mean_of_the_map_it_covers(cells):
    values = np.random.default_rng(0).normal(size=(7, 5))
    common = np.kron(values, np.ones(cells))
    np.testing.assert_allclose(
        MeanMap(values).averaged(cells), common.reshape(cells[0], 7, cells[1], 5).mean(axis=(1, 3)), atol=1e-14
    )


def test_cholesky_tells_its_memory_and_refuses_a_large_grid():
    field = make_field(PLANE, smooth(PLANE), method="cholesky")
    assert field.memory(6) > 8 * (6 * 4**6) ** 2
    with pytest.raises(InputError, match=r"192 × 128 cells.*circulant"):
        field.dimension(6)


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"method": "fft"}, "field.method"),
        ({"coupling": "mean"}, "solver.coupling"),
        ({"energy": 0}, "field.energy"),
        ({"mean": MeanMap(np.zeros((2, 2, 2)))}, "field.map"),
        ({"measurements": Measurements(np.zeros((1, 3)), np.zeros(1))}, "field.measurements"),
    ],
)
def test_bad_options_are_named(options, key):
    with pytest.raises(InputError, match=key):
        make_field(PLANE, smooth(PLANE), **options)
