import importlib.util
import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.points import kernels, make_points, tables

every_set = pytest.mark.parametrize("name", ["mc", "lattice", "sobol"])


def draw(name, randomizations, indices, dimension, seed=0, level=0, stream=0):
    """Uniforms [randomization, index, column]."""
    points = make_points(name, seed).uniforms(level, stream, range(randomizations), indices, dimension)
    return points.reshape(randomizations, len(indices), dimension)


@every_set
@pytest.mark.parametrize("first", [0, 5, 2**31 - 20, 2**32 - 37])
def test_a_row_depends_only_on_its_address(name, first):
    points = make_points(name, 3)
    whole = points.normals(2, 1, range(3), range(first, first + 37), 77).reshape(3, 37, 77)
    for randomization, index, dimension in [(0, 0, 1), (1, 17, 9), (2, 36, 77), (2, 11, 64)]:
        at = first + index
        alone = points.normals(2, 1, range(randomization, randomization + 1), range(at, at + 1), dimension)
        assert np.array_equal(alone[0], whole[randomization, index, :dimension])
    strided = points.normals(2, 1, range(0, 3, 2), range(first + 3, first + 30), 77)
    assert np.array_equal(strided, whole[::2, 3:30].reshape(-1, 77))


@every_set
def test_columns_past_the_sequence_are_independent_and_keep_their_address(name):
    wide = draw(name, 2, range(64), 23000)
    assert np.array_equal(wide[:, 7:9, :22001], draw(name, 2, range(7, 9), 22001))
    for dimension in (500, 4000):
        assert np.array_equal(wide[..., :dimension], draw(name, 2, range(64), dimension))
    padding = wide[..., tables.SOBOL_DIMENSIONS :]
    assert stats.kstest(padding.ravel(), "uniform").pvalue > 1e-3
    for axis in range(3):
        assert padding.mean(axis).var() * 12 * padding.shape[axis] == pytest.approx(1, abs=0.4 if axis == 2 else 0.1)


@every_set
def test_empty_requests_have_the_right_shape(name):
    points = make_points(name, 0)
    assert points.normals(0, 0, range(2), range(0), 5).shape == (0, 5)
    assert points.normals(0, 0, range(2), range(3), 0).shape == (6, 0)


@every_set
@pytest.mark.parametrize("index", [0, 1, 1000])
def test_each_point_is_uniform_on_the_cube(name, index):
    points = draw(name, 20000, range(index, index + 1), 3)[:, 0]
    counts = np.histogramdd(points, bins=6, range=[(0, 1)] * 3)[0]
    assert stats.chisquare(counts.ravel()).pvalue > 1e-4


@every_set
def test_seeds_levels_streams_and_randomizations_are_independent(name):
    addresses = [{}, {"seed": 1}, {"seed": 2**64}, {"seed": 10**5000}, {"level": 1}, {"stream": 1}]
    errors = [np.square(draw(name, 4001, range(8), 2, **address)).mean(1) for address in addresses]
    series = [error[:-1, 0] for error in errors] + [errors[0][1:, 0], errors[0][:-1, 1]]
    correlations = np.corrcoef(series) - np.eye(len(series))
    assert abs(correlations).max() < 4 / np.sqrt(4000)


@pytest.mark.parametrize(("name", "dimension", "each"), [("sobol", tables.SOBOL_DIMENSIONS, 1), ("lattice", 4096, 2)])
@pytest.mark.parametrize("block", [0, 3, 2**24 - 1])
def test_every_dyadic_block_is_stratified_in_every_column(name, dimension, each, block):
    """The tent transform folds two of the lattice's strata into one."""
    points = draw(name, 1, range(256 * block, 256 * (block + 1)), dimension)[0]
    strata = np.sort((points * (256 // each)).astype(np.int16), axis=0)
    assert (strata == np.arange(256)[:, None] // each).all()


def test_the_first_two_sobol_columns_form_a_net():
    points = draw("sobol", 1, range(1024, 2048), 2)[0]
    for digits in range(11):
        assert len(np.unique((points * [2**digits, 2 ** (10 - digits)]).astype(int), axis=0)) == 1024


def test_direction_numbers_are_scipys():
    columns = tables.SOBOL_DIMENSIONS
    ours = tables.sobol_directions(columns)
    fractions = sum((ours >> bit & 1) * 0.5 ** (bit + 1) for bit in range(32))
    assert np.array_equal(fractions.T * 2.0**32, stats.qmc.Sobol(columns, scramble=False, bits=32)._sv)


def test_scrambling_keeps_the_digits_that_unscrambled_points_share():
    def shared_digits(points):
        words = (points * 2**20).astype(np.int64)
        return np.frexp(words[:, None] ^ words[None])[1]

    plain = stats.qmc.Sobol(40, scramble=False).random(128)
    assert np.array_equal(shared_digits(draw("sobol", 1, range(128), 40)[0]), shared_digits(plain))


def test_scrambling_has_owens_variance_and_light_tails():
    """Owen's scrambling of one column is stratified sampling: the mean of u has variance 1 / (12 n³) and is normal."""
    errors = draw("sobol", 8000, range(64), 3).mean(1) - 0.5
    assert errors.var(0) * 12 * 64**3 == pytest.approx(1, abs=0.1)
    assert abs(stats.kurtosis(errors)).max() < 1


def test_lattice_points_are_a_shifted_and_folded_rule_with_the_users_vector():
    vector = (1, 182667, 469891 + 2**40)
    points = make_points("lattice", 0, vector).uniforms(0, 0, range(1), range(64), 3)
    radical = np.array([int(f"{index:06b}"[::-1], 2) for index in range(64)])
    for column, component in zip(points.T, vector, strict=True):
        rule = radical * component % 64 / 64
        shifts = (column[0] / 2, 1 - column[0] / 2)
        assert any(np.allclose(column, 1 - abs(2 * ((rule + shift) % 1) - 1), atol=1e-13) for shift in shifts)


def test_neighbouring_lattice_points_are_antithetic():
    normals = make_points("lattice", 0).normals(0, 0, range(2), range(16), 100)
    assert np.allclose(normals[::2], -normals[1::2], atol=1e-9)


@pytest.mark.parametrize(("name", "slowest", "fastest"), [("mc", 0.4, 0.6), ("lattice", 0.7, 1.2), ("sobol", 0.7, 1.2)])
def test_rate_and_mean_on_a_lognormal_integral(name, slowest, fastest):
    slopes = 0.5 / np.arange(1, 13)
    normals = make_points(name, 0).normals(0, 0, range(48), range(4096), 12)
    errors = np.exp(normals @ slopes - slopes @ slopes / 2).reshape(48, -1) - 1
    sizes = 2 ** np.arange(4, 13)
    rate = -np.polyfit(np.log(sizes), [np.log(errors[:, :n].mean(1).std()) for n in sizes], 1)[0]
    assert slowest < rate < fastest
    assert stats.ttest_1samp(errors.mean(1), 0).pvalue > 1e-3


def test_inverse_normal_is_accurate_in_the_tails_and_the_middle():
    lower = np.concatenate([np.geomspace(2.0**-53, 0.4, 20000), 0.5 - np.geomspace(2.0**-53, 0.1, 2000)])
    uniforms = np.concatenate([lower, 1 - lower])
    normals = uniforms.copy()
    kernels.invert_normal(normals)
    assert np.allclose(normals, ndtri(uniforms), rtol=2e-10, atol=0)


def test_the_extreme_fractions_are_inside_the_interval():
    assert kernels._uniform(np.uint64(0)) == 2.0**-53
    assert kernels._uniform(np.uint64(2**64 - 1)) == 1 - 2.0**-53


@pytest.fixture(scope="module")
def builder():
    spec = importlib.util.spec_from_file_location("builder", Path(__file__).parents[2] / "scripts" / "make_lattice.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_the_fast_search_agrees_with_trying_every_component(builder):
    weights, power = [2.0, 1.0, 0.5, 0.3], 8
    vector = builder.search(weights, power)
    k = np.arange(2**power)
    kernel = builder.bernoulli(np.outer(k, k) % 2**power / 2**power)
    for j in range(1, 4):
        product = np.prod([1 + weights[i] * kernel[vector[i]] for i in range(j)], axis=0)
        errors = [(kernel[1::2] * product)[:, :: 2 ** (power - m)].mean(1) for m in range(2, power + 1)]
        score = sum(error / error.min() for error in errors)
        assert score[vector[j] // 2] == pytest.approx(score.min())


def test_the_shipped_vector_is_the_scripts_and_repeats_nothing(builder):
    vector = tables.generating_vector()
    assert len(vector) == builder.DIMENSION
    assert len({min(z % 2**20, -z % 2**20) for z in vector}) == len(vector)
    ours, again = (np.array(z[:2]) % 2**20 for z in (vector, builder.generating_vector(2)))
    # With two columns, z and its inverse tie exactly, and rounding chooses between them.
    assert ours[1] in {sign * pow(int(again[1]), p, 2**20) % 2**20 for sign, p in itertools.product((1, -1), repeat=2)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("halton", 0), "mc, lattice, sobol"),
        (("mc", -1), "seed"),
        (("mc", 1.5), "seed"),
        (("lattice", 0, ()), "empty"),
        (("lattice", 0, (1, 0)), "entry 2"),
        (("lattice", 0, (1, 2**64)), "entry 2"),
        (("lattice", 0, (1.5,)), "entry 1"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        make_points(*arguments)


@pytest.mark.parametrize("indices", [range(2**32 - 1, 2**32 + 1), range(-1, 2), range(0, 8, 2)])
def test_indices_outside_the_sequence_are_refused(indices):
    with pytest.raises(ValueError, match="range"):
        make_points("sobol", 0).normals(0, 0, range(1), indices, 2)


def test_drawing_points_does_not_import_scipy_stats():
    code = "from mlqmc_hpc.points import *; make_points('sobol', 0).normals(0, 0, range(1), range(1), 3); import sys; "
    result = subprocess.run(
        [sys.executable, "-c", code + "print('scipy.stats' in sys.modules)"],
        capture_output=True,
        text=True,
        timeout=300,
        cwd=Path(__file__).parents[2],
    )
    assert result.stdout.strip() == "False", result.stderr
