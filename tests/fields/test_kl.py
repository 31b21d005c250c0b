import numpy as np
import pytest

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields import Covariance, make_field
from mlqmc_hpc.fields.galerkin import continued_cosines
from mlqmc_hpc.grid import Grid
from tests.fields.exact import covariance_between, linear_map, points

SQUARE = Grid((0.0, 0.0), (1.0, 1.0), (4, 4))
FIELD_1 = Covariance("matern", 0.5, (0.5, 0.5), 1.0)
FIELD_4 = Covariance("matern", 1.0, (1.0, 1.0), 1.0)


@pytest.mark.parametrize(
    ("covariance", "terms", "leading"),
    [
        (FIELD_1, 3235, [0.403968, 0.109879, 0.109879, 0.045299]),
        (FIELD_4, 21, [0.725260, 0.090998, 0.090998, 0.021802]),
    ],
)
def test_the_papers_fields(covariance, terms, leading):
    field = make_field(SQUARE, covariance)
    assert field.describe()["terms"] == pytest.approx(terms, rel=0.01)
    assert field.describe()["energy"] >= 0.99
    np.testing.assert_allclose(field.generator.expansion.eigenvalues[:4], leading, atol=1e-6)
    assert [field.dimension(level) for level in range(4)] == [min(terms, count) for count in (16, 80, 320, 1280)]


@pytest.mark.slow
def test_single_precision_keeps_the_levels_consistent():
    field = make_field(SQUARE, FIELD_1)
    fine, coarse = linear_map(field, 3)[0], linear_map(field, 4)[1]
    np.testing.assert_allclose(coarse @ coarse.T, fine @ fine.T, atol=1e-6)


def test_single_precision_is_off_by_a_millionth():
    field = make_field(SQUARE, FIELD_1)
    normals = np.random.default_rng(0).standard_normal((3, field.dimension(5)))
    expansion = field.generator.expansion
    coefficients = np.zeros((np.prod(expansion.box), 3))
    for block in expansion.blocks:
        coefficients[block.rows] = block.matrix @ normals[:, block.columns].T
    cosines = continued_cosines(expansion.box[0], SQUARE.refined(5).centres(0))
    exact = np.einsum("xi,yj,ijs->xys", cosines, cosines, coefficients.reshape(*expansion.box, 3), optimize=True)
    assert np.sqrt(np.mean((field.sample(5, normals)[0] - exact) ** 2)) < 1e-6


@pytest.mark.parametrize(
    ("grid", "covariance"),
    [
        (Grid((5e5, -3.0), (30.0, 8.0), (32, 16)), Covariance("matern", 2.0, (9.0, 5.0), 2.0)),
        (Grid((0.0, 0.0), (1.0, 1.0), (32, 32)), Covariance("gaussian", 1.0, (0.2, 0.6), 1.0)),
        (Grid((0.0, 0.0, 0.0), (20.0, 20.0, 1.0), (12, 10, 10)), Covariance("matern", 2.5, (15.0, 20.0, 1.0), 1.0)),
    ],
)
def test_eigenvalues_and_covariance_match_the_dense_matrix(grid, covariance):
    field = make_field(grid, covariance, method="kl", energy=0.999)
    exact = covariance_between(covariance, points(grid), points(grid))
    eigenvalues = np.linalg.eigvalsh(exact)[::-1] / grid.count / covariance.variance
    np.testing.assert_allclose(field.generator.expansion.eigenvalues[:4], eigenvalues[:4], rtol=0.02)
    (matrix,) = linear_map(field, 0)
    assert np.abs(matrix @ matrix.T - exact).max() < 0.015 * covariance.variance
    assert np.mean(field.std(1) ** 2) / covariance.variance == pytest.approx(field.describe()["energy"], abs=1e-4)


def test_the_modes_are_right_up_to_the_boundary():
    """Against Nyström's method on Gauss points. Plain sums of cosines are off by 2e-3 here."""
    nodes, weights = np.polynomial.legendre.leggauss(36)
    nodes = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) / 2 + 0.5
    roots = np.sqrt(np.outer(weights, weights).ravel()) / 2
    values, vectors = np.linalg.eigh(roots[:, None] * covariance_between(FIELD_4, nodes, nodes) * roots)
    at = points(SQUARE.refined(4))[:400]
    exact = covariance_between(FIELD_4, at, nodes) * roots @ vectors[:, -21:] / np.sqrt(values[-21:])
    matrix = linear_map(make_field(SQUARE, FIELD_4), 4)[0][:400]
    np.testing.assert_allclose(matrix @ matrix.T, exact @ exact.T, atol=2e-4, rtol=0)


def test_the_cut_does_not_part_a_pair():
    field = make_field(SQUARE, FIELD_4, energy=0.75)
    assert field.describe()["terms"] == 3
    np.testing.assert_allclose(field.std(1), field.std(1).T, atol=1e-12)


@pytest.mark.parametrize("coupling", ["centres", "injection"])
def test_the_largest_mode_comes_first(coupling):
    matrices = linear_map(make_field(SQUARE, FIELD_4, coupling=coupling), 1)
    strengths = np.square(np.vstack(matrices if coupling == "centres" else matrices[:1])).sum(axis=0)
    assert (np.diff(strengths) < 1e-9).all()


def test_a_field_constant_in_z_has_the_modes_of_the_plane():
    cube = Grid((0.0,) * 3, (1.0,) * 3, (4, 4, 2))
    field = make_field(cube, Covariance("matern", 1.0, (1.0, 1.0, 1e9), 1.0))
    assert field.describe()["terms"] == 21
    np.testing.assert_allclose(field.std(0)[..., 1], make_field(SQUARE, FIELD_4).std(0), atol=1e-3)


@pytest.mark.parametrize(
    ("nu", "length", "method"),
    [
        (0.5, 1, "kl"),
        (1, 0.5, "kl"),
        (1.5, 0.1, "kl"),
        (500, 1e6, "kl"),
        (0.5, 0.08, "circulant"),
        (0.01, 1, "circulant"),
    ],
)
def test_auto_says_what_it_chose(nu, length, method):
    assert make_field(SQUARE, Covariance("matern", nu, (length, length), 1.0)).describe()["method"] == method


@pytest.mark.parametrize(("length", "energy"), [(0.01, 0.99), (1.0, 1.0)])
def test_an_endless_expansion_is_refused(length, energy):
    field = make_field(SQUARE, Covariance("exponential", 1, (length, length), 1.0), method="kl", energy=energy)
    with pytest.raises(InputError, match="circulant"):
        field.dimension(0)
