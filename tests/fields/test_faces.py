"""Face averages against the covariance function, integrated over the faces' boxes by separate code."""

import itertools
import math
import tracemalloc

import numpy as np
import pytest

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields import Covariance, MeanMap, Measurements, face_generators, make_field
from mlqmc_hpc.fields.averaged import FaceField
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.inputs import Distribution
from tests.fields.exact import covariance_between

SQUARE = Grid((10.0, -3.0), (2.0, 1.0), (2, 2))
CUBE = Grid((0.0, 0.0, 0.0), (1.0, 1.0, 0.5), (1, 1, 1))
WELLS = Measurements([[10.3, -2.6], [10.32, -2.58], [11.5, -2.1], [12.0, -3.0], [12.3, -2.5]], [1, 1.2, -1, 0, 2], 0.05)


@pytest.fixture(params=["modes", "mirrored modes", "waves"])
def form(request, monkeypatch, tmp_path):
    """Small levels are drawn by their principal modes and large ones by waves. Small ones can check both."""
    monkeypatch.setenv("MLQMC_CACHE", str(tmp_path))
    if request.param == "waves":
        monkeypatch.setattr(face_generators, "_ALWAYS_DENSE", 0)
        monkeypatch.setattr(face_generators, "_NEVER_DENSE", -10_000)
    if request.param == "mirrored modes":
        monkeypatch.setattr(face_generators, "_FEWEST_MIRRORED", 0)
    return request.param


def ring(centre, radius):
    return centre + radius * np.column_stack([np.cos(np.arange(7)), np.sin(np.arange(7))])


def boxes(grid):
    """The lower and upper corner of every face's box, in the order of the faces."""
    for across in range(grid.ndim):
        edges = [grid.origin[axis] + np.linspace(0, grid.size[axis], grid.cells[axis] + 1) for axis in range(grid.ndim)]
        edges[across] = np.concatenate([edges[across][:1], grid.centres(across), edges[across][-1:]])
        for box in itertools.product(*map(itertools.pairwise, edges)):
            yield np.array(box).T


def gauss_means(grid, level, order):
    """Points, and a matrix that takes values there to the means over the boxes of the level and of the one below."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    finer = grid.refined(level + 1)
    axes = [(finer.centres(axis)[:, None] + nodes * finer.spacing[axis] / 2).ravel() for axis in range(grid.ndim)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, grid.ndim)
    shares = math.prod(np.meshgrid(*[np.tile(weights, count) for count in finer.cells], indexing="ij")).ravel()
    every = [box for own in range(level, max(level - 2, -1), -1) for box in boxes(grid.refined(own))]
    matrix = np.array([shares * ((points > low) & (points < high)).all(axis=1) for low, high in every])
    return points, matrix / matrix.sum(axis=1, keepdims=True)


def rows(pair):
    """Fine faces, coarse faces, fine probes and coarse probes as [row, sample]."""
    grids = [values for values in pair if values is not None]
    faces = [part.reshape(-1, part.shape[-1]) for values in grids for part in values.faces]
    return np.concatenate(faces + [values.probes for values in grids])


def moments(field, level, inputs=()):
    """The mean and the covariance of the rows, with the first normals held at `inputs`."""
    normals = np.vstack([np.zeros(field.dimension(level)), np.eye(field.dimension(level))[len(inputs) :]])
    normals[:, : len(inputs)] = inputs
    values = rows(field.sample(level, normals))
    modes = values[:, 1:] - values[:, :1]
    return values[:, 0], modes @ modes.T


def gains(field, level):
    own = range(level, max(level - 2, -1), -1)
    sizes = [[part.size for part in field.mean(each).faces] for each in own]
    return np.repeat(np.concatenate([field.gain(each) for each in own]), np.concatenate(sizes))


def with_clouds(points, matrix, clouds):
    from scipy.linalg import block_diag

    means = [np.full(len(cloud), 1 / len(cloud)) for cloud in clouds]
    return np.concatenate([points, *clouds]), block_diag(matrix, *means)


def kriged(covariance, wells, mean, points, matrix):
    system = covariance_between(covariance, wells.positions, wells.positions) + wells.noise * np.eye(len(wells.values))
    cross = matrix @ covariance_between(covariance, points, wells.positions)
    weights = np.linalg.solve(system, cross.T).T
    prior = matrix @ covariance_between(covariance, points, points) @ matrix.T
    return mean + weights @ (wells.values - mean), prior - weights @ cross.T


@pytest.mark.parametrize(
    ("grid", "covariance", "order", "tolerance"),
    [
        (SQUARE, Covariance("gaussian", 1, (0.5, 0.3), 2.0), 4, 3e-6),
        (SQUARE, Covariance("gaussian", 1, (1.5, 0.4), 1.0, angle=30), 4, 3e-6),
        (SQUARE, Covariance("matern", 2.5, (0.5, 2.0), 1.0, angle=-110), 4, 3e-6),
        (SQUARE, Covariance("matern", 3.7, (1e6, 0.5), 1.0), 3, 3e-6),
        (SQUARE, Covariance("exponential", 1, (1.0, 0.5), 1.0), 5, 5e-4),
        (CUBE, Covariance("gaussian", 1, (1.0, 2.0, 0.4), 1.0, angle=20), 3, 3e-6),
    ],
)
def test_faces_have_the_covariance_averaged_twice(form, grid, covariance, order, tolerance):
    field = FaceField(grid, covariance, mean=-4.0)
    points, matrix = gauss_means(grid, 1, order)
    mean, found = moments(field, 1)
    assert np.abs(found - matrix @ covariance_between(covariance, points, points) @ matrix.T).max() < tolerance
    assert np.allclose(mean, gains(field, 1) - 4, atol=1e-12)


@pytest.mark.parametrize("length", [0.003, 0.3, 300.0])
def test_layers_have_the_variance_of_a_mean_over_an_interval(form, length):
    """For exp(−r), a mean over x lengths has the variance 2 (x − 1 + exp(−x)) / x²."""
    field = FaceField(Grid((0, 0), (1, 1), (8, 1)), Covariance("exponential", 1, (length, 1e9), 1.0))
    x = np.array([0.5, *[1] * 7, 0.5, *[1] * 16]) / 8 / length
    assert np.allclose(moments(field, 0)[1].diagonal(), 2 * (x + np.expm1(-x)) / x**2, atol=2e-6, rtol=0)


@pytest.mark.parametrize("noise", [0.0, 0.05])
@pytest.mark.parametrize("angle", [0, 40])
def test_faces_and_probes_are_conditioned_together(form, noise, angle):
    covariance = Covariance("matern", 2.5, (0.6, 0.4), 1.5, angle)
    wells = Measurements(WELLS.positions, WELLS.values, noise)

    def clouds(level):
        return [ring((10.9, -2.45), 0.01), ring((10.9, -2.45), 0.1 / 2**level), np.array([[10.0, -2.9]])]

    field = FaceField(SQUARE, covariance, mean=0.3, measurements=wells, probes=clouds)
    points, matrix = with_clouds(*gauss_means(SQUARE, 1, 4), clouds(1) + clouds(0))
    expected_mean, expected = kriged(covariance, wells, 0.3, points, matrix)
    mean, found = moments(field, 1)
    tolerance = 3e-4 if form == "waves" else 1e-5
    assert np.abs(found - expected).max() < tolerance
    assert np.abs(mean - np.pad(gains(field, 1), (0, 6)) - expected_mean).max() < 1e-5


@pytest.mark.parametrize("energy", [1.0, 0.9])
@pytest.mark.parametrize("wells", [None, WELLS])
def test_the_coarse_faces_are_the_fine_ones_of_the_level_below(monkeypatch, energy, wells):
    monkeypatch.setattr(face_generators, "_ALWAYS_DENSE", 100)
    monkeypatch.setattr(face_generators, "_NEVER_DENSE", -10_000)
    field = FaceField(SQUARE, Covariance("exponential", 1, (1.0, 0.7), 1.0), energy=energy, measurements=wells)
    (mean, covariance), (mean_below, covariance_below) = moments(field, 2), moments(field, 1)
    coarse, fine = slice(144, None), slice(40)
    assert np.array_equal(mean[coarse], mean_below[fine])
    assert np.abs(covariance[coarse, coarse] - covariance_below[fine, fine]).max() < (1e-4 if wells else 2e-6)


def test_a_cut_field_is_the_one_that_centres_draw():
    covariance = Covariance("matern", 1.0, (2.0, 1.0), 1.0)
    centres = make_field(SQUARE, covariance, energy=0.99)
    values, _ = centres.sample(7, np.eye(centres.dimension(7)))
    grid = SQUARE.refined(7)
    modes = []
    for low, high in boxes(SQUARE):
        inside = [(grid.centres(axis) > low[axis]) & (grid.centres(axis) < high[axis]) for axis in range(2)]
        modes.append(values[np.ix_(*inside)].mean(axis=(0, 1)))
    field = FaceField(SQUARE, covariance, energy=0.99)
    assert field.describe() == centres.describe()
    assert np.abs(moments(field, 0)[1] - np.array(modes) @ np.array(modes).T).max() < 5e-5


@pytest.mark.parametrize("noise", [None, 0.0, 0.3])
def test_each_sample_is_kriged_with_its_own_mean_and_variance(form, noise):
    mean, variance = Distribution("normal", 0.5, 1.0), Distribution("uniform", 0.2, 2.0)
    wells = None if noise is None else Measurements(WELLS.positions, WELLS.values, noise)
    shape = Covariance("matern", 2.5, (0.6, 0.4), 1.0)
    field = FaceField(SQUARE, shape, mean=0.5, uncertain_mean=mean, uncertain_variance=variance, measurements=wells)
    own_mean, own_variance = mean.values(0.7), variance.values(-0.8)
    certain = FaceField(SQUARE, Covariance("matern", 2.5, (0.6, 0.4), own_variance), mean=own_mean, measurements=wells)
    for found, expected in zip(moments(field, 1, (0.7, -0.8)), moments(certain, 1), strict=True):
        assert np.abs(found - expected).max() < (3e-4 if form == "waves" else 1e-8)


def test_the_leading_normals_hold_the_variance(form):
    """The paper's field 1 has the leading eigenvalues 0.403968 and 0.109879, twice."""
    field = FaceField(Grid((0, 0), (1, 1), (16, 16)), Covariance("exponential", 1, (0.5, 0.5), 1.0))
    fine, _ = field.sample(0, np.eye(3, field.dimension(0)))
    assert np.allclose(np.mean(fine.faces[0] ** 2, axis=(0, 1)), [0.404, 0.110, 0.110], rtol=0.04)


def test_a_map_is_averaged_over_the_same_boxes():
    log_k = np.random.default_rng(0).standard_normal((8, 4))
    field = FaceField(SQUARE, Covariance("exponential", 1, (1, 1), 0.0), mean=MeanMap(log_k))
    across_x = field.mean(0).faces[0][..., 0]
    assert np.allclose(across_x[:, 1], [log_k[:2, 2:].mean(), log_k[2:6, 2:].mean(), log_k[6:, 2:].mean()])


class TestGain:
    @staticmethod
    def lost_variance(field):
        inner = np.ravel_multi_index((1,) * field.grid.ndim, field.mean(0).faces[0].shape[:-1])
        return 1 - moments(field, 0)[1][inner, inner]

    @pytest.mark.parametrize("length", [0.01, 0.5])
    def test_an_isotropic_square_has_none(self, length):
        field = FaceField(Grid((0, 0), (1, 1), (4, 4)), Covariance("exponential", 1, (length,) * 2, 3.0))
        assert np.abs([field.gain(level) for level in (0, 3, 8)]).max() < 1e-6

    @pytest.mark.parametrize("length", [0.01, 0.5])
    def test_an_isotropic_cube_gains_a_sixth_of_the_lost_variance(self, length):
        field = FaceField(Grid((0, 0, 0), (1, 1, 1), (3, 3, 3)), Covariance("matern", 1, (length,) * 3, 1.0))
        assert np.allclose(field.gain(0), self.lost_variance(field) / 6, atol=1e-6)

    def test_layers_conduct_by_the_arithmetic_mean_along_and_the_harmonic_mean_across(self):
        field = FaceField(Grid((0, 0), (1, 1), (4, 4)), Covariance("exponential", 1, (1e9, 0.1), 1.0))
        assert np.allclose(field.gain(0), self.lost_variance(field) * np.array([0.5, -0.5]), atol=1e-6)

    def test_huge_cells_get_the_effective_conductivity_of_gelhar_and_axness(self):
        """In 2D it is exp(variance (½ − l_y / (l_x + l_y))) along x."""
        field = FaceField(Grid((0, 0), (1, 1), (1, 1)), Covariance("exponential", 1, (4e-5, 1e-5), 2.0))
        assert np.allclose(field.gain(0), [0.6, -0.6], atol=1e-6)

    def test_a_low_vertical_conductivity_acts_as_a_longer_vertical_length(self):
        grid, stretched = Grid((0, 0, 0), (1, 1, 0.1), (4, 4, 4)), Grid((0, 0, 0), (1, 1, 1), (4, 4, 4))
        field = FaceField(grid, Covariance("exponential", 1, (0.3, 0.3, 0.03), 1.0), conductivity=(1, 1, 0.01))
        assert np.allclose(field.gain(0), FaceField(stretched, Covariance("exponential", 1, (0.3,) * 3, 1.0)).gain(0))

    @pytest.mark.parametrize(("energy", "angle"), [(1.0, 0), (1.0, 25), (0.95, 0)])
    def test_it_vanishes_on_fine_grids(self, energy, angle):
        field = FaceField(SQUARE, Covariance("matern", 1.5, (2.0, 0.4), 1.0, angle), energy=energy)
        assert np.abs(field.gain(0)).min() > 0.01
        assert np.abs(field.gain(10)).max() < 2e-6


def test_nearly_parallel_layers_at_an_angle_are_refused_with_what_to_change():
    with pytest.raises(InputError, match="within a factor of 100"):
        FaceField(SQUARE, Covariance("exponential", 1, (1e6, 0.1), 1.0, angle=45))
    upright = FaceField(SQUARE, Covariance("exponential", 1, (1e6, 0.1), 1.0, angle=90))
    swapped = FaceField(SQUARE, Covariance("exponential", 1, (0.1, 1e6), 1.0))
    assert np.array_equal(moments(upright, 0)[1], moments(swapped, 0)[1])


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_wells_far_outside_condition_the_field_without_enlarging_it(monkeypatch, tmp_path, noise):
    random = np.random.default_rng(0)
    wells = Measurements(SQUARE.origin + random.uniform(-6, 8, (60, 2)), random.standard_normal(60), noise)
    covariance, grid = Covariance("exponential", 1, (4.0, 3.0), 1.0), SQUARE.refined(1)
    expected = moments(FaceField(grid, covariance, measurements=wells), 1)
    monkeypatch.setenv("MLQMC_CACHE", str(tmp_path))
    monkeypatch.setattr(face_generators, "_ALWAYS_DENSE", 0)
    monkeypatch.setattr(face_generators, "_NEVER_DENSE", 0)
    field = FaceField(grid, covariance, measurements=wells)
    for found, exact in zip(moments(field, 1), expected, strict=True):
        assert np.abs(found - exact).max() < 1e-4
    assert field.dimension(4) < 3 * FaceField(grid, covariance).dimension(4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grid", "level", "options"),
    [
        (SQUARE, 3, {}),
        (SQUARE, 7, {}),
        (SQUARE, 6, {"energy": 0.95}),
        (SQUARE, 6, {"measurements": Measurements(WELLS.positions, WELLS.values)}),
        (CUBE, 5, {}),
    ],
)
def test_the_memory_estimate_covers_what_is_allocated(monkeypatch, tmp_path, grid, level, options):
    monkeypatch.setenv("MLQMC_CACHE", str(tmp_path))
    field = FaceField(grid, Covariance("exponential", 1, (0.5,) * grid.ndim, 1.0), **options)
    estimate = field.memory(level) + 16 * field.sample_memory(level)
    tracemalloc.start()
    values = field.draw(level, np.ones((16, field.dimension(level))))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - values.nbytes < estimate < 2 * peak + 3e8
