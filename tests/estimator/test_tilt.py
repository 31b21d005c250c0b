"""The fit of the shift, the price of its pilots, and heavy tails with no tilt."""

from collections import Counter

import numpy as np
import pytest

from mlqmc_hpc import estimate
from mlqmc_hpc.estimator.tilt import fit_shift, judge, weights_for
from scripts.error_bars import score_of_mean
from tests.toys import Lognormal

NORMALS = np.random.default_rng(0).standard_normal((192, 8))


def test_a_correction_that_scales_with_the_value_takes_its_slope_from_few_samples():
    values = np.exp(0.7 * NORMALS[:, 0] - 0.1 * NORMALS[:, 3])
    shift = fit_shift(NORMALS, values * NORMALS[:, 1] * NORMALS[:, 2], values)
    np.testing.assert_allclose(shift, [0.7, 0, 0, -0.1, 0, 0, 0, 0], atol=1e-12)


@pytest.mark.parametrize("values", [1000 + NORMALS[:, 0], np.maximum(NORMALS[:, 0], 0)])
def test_a_correction_that_does_not_takes_its_own(values):
    shift = fit_shift(NORMALS, -np.exp(1.5 * NORMALS[:, 4]), values)
    np.testing.assert_allclose(shift, 1.5 * np.eye(8)[4], atol=1e-12)


@pytest.mark.parametrize(("slope", "kept"), [(1.0, True), (-0.5, False)])
def test_only_a_shift_towards_the_large_values_is_kept(slope, kept):
    shift, (first, second) = np.array([slope]), np.random.default_rng(1).standard_normal((2, 24, 64, 1))
    weights = weights_for(second.reshape(-1, 1), shift).reshape(24, 64)
    assert bool(judge(shift, np.exp(first), np.exp(second + shift), weights, np.ones(1), False)) == kept


class Counted(Lognormal):
    """Its corrections have a kurtosis near 40, and cost eight times as much on each level."""

    def __init__(self):
        super().__init__()
        self.samples = Counter()

    def cost(self, level):
        return 8.0**level

    def evaluate(self, level, normals):
        self.samples[level] += len(normals)
        return super().evaluate(level, normals)


@pytest.mark.parametrize("points", ["mc", "sobol"])
def test_the_tilt_with_its_pilots_costs_less_than_none(points):
    def work(tilt):
        model, eps = Counted(), {"mc": 5e-3, "sobol": 3e-4}[points]
        for seed in range(4):
            estimate(model, tolerances={"q": eps, "other": 1}, finest_level=4, points=points, tilt=tilt, seed=seed)
        return sum(count * model.cost(level) for level, count in model.samples.items())

    assert work(True) < 0.9 * work(False)


class Skewed(Counted):
    """exp(1.7 z), with mean 1, on every level."""

    def value(self, level, normals):
        return np.column_stack([np.exp(1.7 * normals[:, 0] - 1.445), np.ones(len(normals))])


def test_a_heavy_tail_is_sampled_until_the_error_bar_holds_without_a_tilt():
    found = score_of_mean(Skewed(), 1.0, range(150), eps=0.2, tilt=False)
    assert found.coverage >= 0.92 and found.rmse < 1


def test_a_tail_with_no_variance_does_not_run_for_ever():
    class Endless(Skewed):
        def value(self, level, normals):
            return np.column_stack([np.exp(0.4 * normals[:, 0] ** 2), np.ones(len(normals))])

    first, _, finest = estimate(Endless(), eps=100, tilt=False).levels
    assert 8 * 24 < first.samples <= finest.samples * finest.cost / first.cost
