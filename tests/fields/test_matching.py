"""The matched coupling."""

import numpy as np
import pytest

from mlqmc_hpc.fields import Covariance, Measurements, make_field, matching
from mlqmc_hpc.grid import Grid
from tests.fields.exact import linear_map

SQUARE = Grid((0.0, 0.0), (1.0, 1.0), (4, 4))
ODD = Grid((660.0, -5.0), (3.0, 2.0), (3, 1))
BOX = Grid((0.0, 0.0, -1.0), (20.0, 10.0, 1.0), (3, 2, 1))
WELLS = Measurements(np.array([[0.3, 0.4], [0.8, 0.1]]), np.array([1.0, -1.0]), 0.1)


def field_on(grid, coupling, nu=1.0, **options):
    covariance = Covariance("matern", nu, tuple(0.5 * size for size in grid.size), 2.0)
    return make_field(grid, covariance, coupling=coupling, **options)


def averages(grid, fine):
    """Over each cell of `grid`, of a map [point, normal] on the next finer one."""
    split = [size for cells in grid.cells for size in (cells, 2)]
    return fine.reshape(*split, -1).mean(axis=tuple(range(1, len(split), 2))).reshape(grid.count, -1)


@pytest.mark.parametrize(("grid", "wells"), [(SQUARE, None), (SQUARE, WELLS), (ODD, None), (BOX, None)])
@pytest.mark.parametrize("method", ["kl", "cholesky", "circulant"])
def test_each_grid_keeps_its_distribution_and_the_pair_is_as_close_as_can_be(grid, wells, method):
    options = {"method": method, "measurements": wells, "nu": 1.0 if grid.ndim == 2 else 2.0}
    matched, centres = (field_on(grid, coupling, **options) for coupling in ("matched", "centres"))
    for level in (1, 2):
        (fine, coarse), (usual_fine, usual_coarse) = linear_map(matched, level), linear_map(centres, level)
        np.testing.assert_allclose(fine @ fine.T, usual_fine @ usual_fine.T, atol=1e-5)
        np.testing.assert_allclose(coarse @ coarse.T, usual_coarse @ usual_coarse.T, atol=1e-5)
        np.testing.assert_array_equal(matched.mean(level), centres.mean(level))
        # No two Gaussian vectors are closer in the mean square than the Wasserstein distance of their distributions.
        averaged = averages(grid.refined(level - 1), fine)
        own = np.linalg.svd(usual_coarse, full_matrices=False)
        overlap = np.linalg.norm((own[0] * own[1]).T @ averaged, "nuc")
        least = np.square(coarse).sum() + np.square(averaged).sum() - 2 * overlap
        assert np.square(coarse - averaged).sum() == pytest.approx(least, rel=1e-3, abs=1e-7)


def test_a_rough_field_drawn_in_blocks_comes_much_closer():
    distance = {}
    for coupling in ("matched", "centres"):
        fine, coarse = linear_map(field_on(SQUARE, coupling, nu=0.5), 3)
        distance[coupling] = np.square(coarse - averages(SQUARE.refined(2), fine)).sum(), coarse @ coarse.T
    np.testing.assert_allclose(distance["matched"][1], distance["centres"][1], atol=1e-5)
    assert distance["matched"][0] < 0.3 * distance["centres"][0]


@pytest.mark.parametrize(("method", "level"), [("kl", 5), ("circulant", 4)])
def test_large_levels_are_drawn_at_the_centres(method, level):
    matched, centres = (field_on(SQUARE, coupling, method=method) for coupling in ("matched", "centres"))
    normals = np.random.default_rng(0).standard_normal((2, centres.dimension(level)))
    assert SQUARE.refined(level).count > matching.MAX_CELLS or normals.shape[1] > matching.MAX_CELLS
    for ours, usual in zip(matched.sample(level, normals), centres.sample(level, normals), strict=True):
        np.testing.assert_array_equal(ours, usual)


def test_fresh_and_cached_set_up_give_the_same_bits(tmp_path, monkeypatch):
    def draw(folder):
        monkeypatch.setenv("MLQMC_CACHE", str(tmp_path / folder))
        field = field_on(SQUARE, "matched")
        return [field.sample(level, np.ones((2, field.dimension(level))))[1].tobytes() for level in (1, 3)]

    assert draw("first") == draw("first") == draw("second")
