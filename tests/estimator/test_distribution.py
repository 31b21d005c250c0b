"""Spreads, probabilities and quantiles, against exact ones."""

import numpy as np
import pytest
from scipy.stats import lognorm, norm

from mlqmc_hpc import estimate
from mlqmc_hpc.model import POSITIVE, QuantityTraits
from tests.toys import Formula, holds


def narrowing(level, z):
    """The mean is right on every level, but coarse levels are far too wide."""
    return (105 + 0.05 * (1 + 4 * 2.0**-level) * z[:, 0],)


def test_the_standard_deviation_asks_for_levels():
    result = estimate(Formula(narrowing))
    found = result.quantities["q"]
    assert result.status == "converged" and holds(found.std_interval, 0.05)
    assert found.std == pytest.approx(0.05, rel=0.1)


def test_a_standard_deviation_that_has_not_settled_says_so():
    result = estimate(Formula(narrowing), max_level=3)
    assert holds(result.quantities["q"].std_interval, 0.05)
    assert any("standard deviation" in warning for warning in result.warnings)


@pytest.mark.parametrize("asked", [{"above": [105.1]}, {"below": [104.9]}, {"quantiles": [0.05]}], ids=str)
def test_probabilities_and_quantiles_ask_for_levels(asked):
    ((kind, values),) = asked.items()
    result = estimate(Formula(narrowing), eps=0.1, max_level=12, **{kind: {"q": values}})
    (point,) = getattr(result.quantities["q"], kind)
    truth, width = (105 + 0.05 * norm.ppf(0.05), 0.03) if kind == "quantiles" else (norm.sf(2), 0.07)
    assert result.status == "converged" and holds(point.interval, truth) and np.ptp(point.interval) < width


def test_a_probability_that_is_short_of_its_tolerance_is_not_converged():
    result = estimate(Formula(narrowing), eps=0.1, max_level=3, above={"q": [105.1]})
    assert result.status == "bias-limited" and holds(result.quantities["q"].above[0].interval, norm.sf(2))


def test_a_narrow_distribution_on_its_way_to_a_threshold():
    model = Formula(lambda level, z: (1 - 2.0**-level + 1e-3 * z[:, 0],))
    found = estimate(model, eps=0.5, above={"q": [0.95]}).quantities["q"]
    assert holds(found.above[0].interval, 1) and found.above[0].value > 0.98


@pytest.mark.parametrize("declared", [{}, {"q": POSITIVE}])
def test_the_distribution_is_one(declared):
    model = Formula(lambda level, z: (np.exp(1.7 * z[:, 0] + 4.0**-level * z[:, 1]),), declared=declared)
    shares = [0.001, 0.01, 0.05, 0.5, 0.99]
    result = estimate(model, rel_eps=0.05, quantiles={"q": shares})
    found = result.quantities["q"]
    curve = np.array([[point.interval[0], point.value, point.interval[1]] for point in found.distribution])
    assert np.all(np.diff(curve, axis=0) <= 0) and np.all(np.diff(curve) >= 0) and 0 <= curve.min() <= curve.max() <= 1
    assert np.all(np.diff([point.value for point in found.quantiles]) > 0) and not result.warnings
    for point in found.quantiles:
        assert point.interval[0] > 0 and holds(point.interval, lognorm(1.7).ppf(point.at))


def test_a_quantile_with_too_few_samples_beyond_it_says_so():
    model = Formula(lambda level, z: (np.exp(z[:, 0]),), declared={"q": POSITIVE}, finest_level=0)
    result = estimate(model, quantiles={"q": [1e-7]})
    (point,) = result.quantities["q"].quantiles
    assert point.interval[0] >= 0 and holds(point.interval, np.exp(norm.ppf(1e-7)))
    assert any("too few samples" in warning for warning in result.warnings)


def test_a_value_that_many_samples_share_is_its_own_quantile_and_not_below_itself():
    model = Formula(lambda level, z: (np.clip(z[:, 0], -0.5, 0.5),), declared={"q": QuantityTraits(-0.5, 0.5)})
    found = estimate(model, eps=0.01, quantiles={"q": [0.1, 0.9]}, below={"q": [-0.5, 0.5]}).quantities["q"]
    assert [point.value for point in found.quantiles] == pytest.approx([-0.5, 0.5], abs=1e-6)
    assert found.below[0].value == 0 and holds(found.below[1].interval, norm.cdf(0.5))


@pytest.mark.parametrize("quantile", [0.05, 0.5])
def test_a_quantity_with_no_spread_has_its_mean_for_a_quantile(quantile):
    result = estimate(Formula(lambda level, z: (3 + 4.0**-level + 0 * z[:, 0],)), quantiles={"q": [quantile]})
    (point,) = result.quantities["q"].quantiles
    assert result.status == "converged" and holds(point.interval, 3) and np.ptp(point.interval) < 0.1


@pytest.mark.parametrize("ratio", [0.85, 0.93])
def test_a_run_that_ends_short_allows_for_slow_corrections(ratio):
    result = estimate(Formula(lambda level, z: (1 - 0.7 * ratio**level + 0.01 * z[:, 0],)), max_level=6)
    low, high = result.quantities["q"].interval
    assert result.status == "bias-limited" and -1 < low < 1 < high < 2


def test_corrections_that_do_not_fall_give_no_interval():
    result = estimate(Formula(lambda level, z: (0.1 * level + 0.01 * z[:, 0],)), eps=0.5, max_level=5)
    assert result.status == "bias-limited" and result.quantities["q"].interval == (-np.inf, np.inf)
    assert any("no limit" in warning for warning in result.warnings)


def test_randomizations_that_agree_exactly_do_not_give_an_exact_probability():
    """Every Sobol' randomization has half of its points above the median."""
    model = Formula(lambda level, z: (z[:, 0], 1.0 * (z[:, 0] > 1e-4)), ("q", "step"), finest_level=0)
    found = estimate(model, eps=0.05, above={"q": [1e-4]}).quantities
    assert holds(found["q"].above[0].interval, norm.sf(1e-4)) and holds(found["step"].interval, norm.sf(1e-4))


def test_fine_levels_need_few_samples_for_a_smooth_distribution():
    model = Formula(lambda level, z: (z[:, 0] + 0.3 * 2.0**-level * z[:, 1],))
    (point,) = (
        estimate(model, eps=1, finest_level=6, quantiles={"q": [0.5]}, probability_eps=0.003).quantities["q"].quantiles
    )
    assert holds(point.interval, 0) and model.samples[6] <= 192


def test_a_gap_in_the_distribution_is_not_smoothed_over():
    def two_modes(level, z):
        return (np.where(z[:, 0] + 0.2 * 2.0**-level * z[:, 2] > 0.5, 3, 0) + 0.3 * z[:, 1] + 0.3 * 2.0**-level,)

    runs = [estimate(Formula(two_modes, dimension=3), eps=0.5, above={"q": [1.5]}, seed=seed) for seed in range(6)]
    assert sum(holds(run.quantities["q"].above[0].interval, norm.sf(0.5)) for run in runs) >= 5


def test_a_model_may_ask_for_a_distribution_that_drives_nothing():
    model = Formula(lambda level, z: (np.exp(z[:, 0]),), declared={"q": QuantityTraits(low=0, distribution=True)})
    found = estimate(model).quantities["q"]
    median = min(found.distribution, key=lambda point: abs(point.at - 1))
    assert not found.quantiles and holds(median.interval, lognorm(1).sf(median.at)) and np.ptp(median.interval) < 0.05


def test_the_interval_of_a_skewed_quantitys_std_reaches_further_up():
    model = Formula(lambda level, z: (np.exp(0.7 * z[:, 0]),), finest_level=0)
    found = [estimate(model, rel_eps=0.002, seed=seed).quantities["q"] for seed in range(40)]
    assert sum(holds(each.std_interval, lognorm(0.7).std()) for each in found) >= 38
