import numpy as np
import pytest

from mlqmc_hpc.estimator.statistics.bias import guarded_bias, paper_bias
from mlqmc_hpc.estimator.statistics.terms import Term

FIELD_1 = np.array([120.073, -0.078, 0.868, 0.726, 0.517, 0.217, 0.060])
FIELD_1_LIMIT = 122.405


def bias(means, errors=0.0):
    means = np.array(means, dtype=float)[:, None]
    return guarded_bias(Term(means, np.broadcast_to(np.reshape(errors, (-1, 1)), means.shape) ** 2))


@pytest.mark.parametrize("finest", [2, 3, 4, 5, 6])
def test_corrections_that_grow_first_are_bounded_without_waste(finest):
    truth = FIELD_1_LIMIT - FIELD_1[: finest + 1].sum()
    assert truth <= bias(FIELD_1[: finest + 1], 0.002).total[0] <= 5 * truth


def test_the_printed_test_accepts_a_level_that_is_three_tolerances_off():
    assert paper_bias(Term(FIELD_1[:3, None], np.zeros((3, 1)))).total[0] < 0.5 / np.sqrt(2)
    assert FIELD_1_LIMIT - FIELD_1[:3].sum() > 1.5


@pytest.mark.parametrize("decay", [0.25, 0.5, 0.7])
def test_a_geometric_tail_is_summed_exactly(decay):
    assert bias([9, 1, decay, decay**2]).total[0] == pytest.approx(decay**3 / (1 - decay))


def test_a_correction_that_passes_through_zero_is_not_believed():
    assert bias([9, 1, 0.4, 1e-6]).total[0] > 0.02


def test_noise_is_not_a_reason_for_a_finer_level():
    found = bias([40, 0.02, -0.01], [0.02, 0.015, 0.01])
    assert found.signal[0] == 0
    assert found.total[0] > 0.01


def test_no_corrections_mean_no_bias_and_no_levels_mean_unknown():
    assert bias([40, 0, 0]).total[0] == 0
    assert bias([40]).total[0] == np.inf


def test_corrections_that_plunge_towards_zero_are_about_to_cross_it():
    assert bias([9, -10, -4, -0.3], 0.01).total[0] > 5


def test_a_scheme_of_fourth_order_is_not_taken_for_a_crossing():
    assert bias([9, 1, 1 / 16, 1 / 256]).total[0] < 0.025


@pytest.mark.parametrize("decay", [0.8, 0.9])
def test_a_slow_decay_is_believed(decay):
    assert bias([9, 1, decay, decay**2]).total[0] == pytest.approx(decay**3 / (1 - decay))
