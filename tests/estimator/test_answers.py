"""The estimator on models whose answers are known."""

import numpy as np
import pytest
from scipy.stats import lognorm

from mlqmc_hpc import InputError, estimate
from scripts.error_bars import score_of_mean
from scripts.known_answers import MISLEADING
from tests.toys import Lognormal, Mapped


@pytest.mark.parametrize("points", ["mc", "lattice", "sobol"])
def test_error_bars_hold_on_misleading_corrections(points):
    assert score_of_mean(MISLEADING, MISLEADING.limit, range(12), eps=0.05, points=points).holds


def test_the_paper_algorithm_is_misled_by_them():
    assert score_of_mean(MISLEADING, MISLEADING.limit, range(3), eps=0.05, algorithm="paper").rmse > 5


@pytest.mark.parametrize(("points", "samples"), [("mc", 100), ("sobol", 96)])
def test_the_paper_algorithm_starts_as_printed(points, samples):
    result = estimate(Lognormal(), eps=10, algorithm="paper", points=points)
    assert [level.samples for level in result.levels] == [samples] * 3


def test_a_model_without_bias_gets_no_needless_levels():
    model = Lognormal(bias=0)  # its standard deviation does have a bias, so that is not asked for
    depths = [len(estimate(model, eps=0.01, std_rel_eps=1, seed=seed).levels) for seed in range(10)]
    assert np.mean(depths) < 3.3


def test_rates_are_found_with_their_errors():
    rates = estimate(Lognormal(), fixed_points=[256] * 6).quantities["q"].rates
    for name, exact in (("alpha", 2), ("beta", 4), ("gamma", 2)):
        assert abs(rates[name].value - exact) < 3 * rates[name].error < 0.6
    assert estimate(Lognormal(bias=0), fixed_points=[64] * 5).quantities["q"].rates["alpha"] is None


def test_finest_level_gives_that_levels_mean_and_all_of_eps_to_sampling():
    result = estimate(Lognormal(), eps=0.01, finest_level=1, points="mc")
    found = result.quantities["q"]
    assert (result.status, len(result.levels), found.bias) == ("converged", 2, 0)
    assert 0.009 < found.standard_error <= 0.01
    assert found.mean == pytest.approx(Lognormal.limit * (1 + 0.5 / 4), abs=0.03)


def test_max_level_gives_the_estimate_with_its_true_error():
    result = estimate(Lognormal(), eps=0.002, max_level=2)
    found = result.quantities["q"]
    assert result.status == "bias-limited"
    assert found.interval[0] < Lognormal.limit < found.interval[1]
    assert any("max_level" in warning for warning in result.warnings)


def test_a_level_that_does_not_fit_in_memory_stops_the_run():
    model = Lognormal()
    model.memory = lambda level: 10**9 * 4**level
    result = estimate(model, eps=0.002, memory_limit=2e10)
    assert (result.status, len(result.levels)) == ("bias-limited", 3)
    assert any("Level 3 would need 64 GB" in warning for warning in result.warnings)


def test_one_level_alone_is_sampled_to_the_tolerance_with_its_bias_unknown():
    result = estimate(Lognormal(), eps=0.02, max_level=0)
    assert result.status == "bias-limited"
    assert result.quantities["q"].standard_error < 0.02 and result.quantities["q"].bias == np.inf


def test_a_finest_level_that_does_not_fit_is_not_converged():
    model = Lognormal()
    model.memory = lambda level: 4**level
    assert estimate(model, eps=1, finest_level=3, memory_limit=20).status == "bias-limited"


def test_a_member_that_only_shares_an_optional_name_is_refused():
    model = Lognormal()
    model.cells = lambda level: 4**level
    with pytest.raises(InputError, match="cells"):
        estimate(model)


def test_each_quantity_meets_its_own_tolerance():
    found = estimate(Lognormal(), rel_eps=0.05, tolerances={"other": 0.002}, points="mc").quantities
    assert found["other"].rmse <= 0.002
    assert found["q"].tolerance == pytest.approx(0.05 * found["q"].mean)


def test_a_quantity_that_is_always_zero_changes_nothing():
    class WithZero(Lognormal):
        def value(self, level, normals):
            return super().value(level, normals) * [1, 0]

    with_zero, plain = estimate(WithZero()), estimate(Lognormal(), tolerances={"other": 1e9})
    assert with_zero.status == "converged" and with_zero.quantities["other"].rmse == 0
    assert any("rare values" in warning for warning in with_zero.warnings)
    assert with_zero.quantities["q"] == plain.quantities["q"]


def test_a_large_offset_loses_nothing():
    found = estimate(Lognormal(offset=1e6), eps=0.005).quantities["q"]
    assert found.mean - 1e6 == pytest.approx(Lognormal.limit, abs=0.015)
    assert found.std == pytest.approx(Lognormal.std, rel=0.1)


@pytest.mark.parametrize("points", ["mc", "sobol"])
def test_the_tilt_saves_samples_and_leaves_every_answer_right(points):
    eps = {"mc": 0.01, "sobol": 1e-3}[points]
    options = {"tolerances": {"q": eps, "other": 0.02}, "finest_level": 0, "points": points}
    tilted, plain = (estimate(Lognormal(bias=5), tilt=tilt, **options) for tilt in (True, False))
    assert tilted.levels[0].tilted and tilted.levels[0].samples < plain.levels[0].samples / 3
    assert tilted.quantities["q"].mean == pytest.approx(6 * Lognormal.limit, abs=4 * eps)
    std, (low, high) = np.sqrt(37 * np.exp(1.28) - 36 * np.exp(0.64)), tilted.quantities["q"].std_interval
    assert tilted.quantities["q"].std == pytest.approx(std, rel=0.05)  # std_rel_eps
    assert 7.5 < low < std < high < 1.1 * std  # the upper end allows for a tail that the samples have missed
    assert tilted.quantities["other"].mean == pytest.approx(5, abs=0.06)
    assert tilted.quantities["other"].std == pytest.approx(1, rel=0.02)


def test_probabilities_and_quantiles_cover_the_exact_ones():
    exact, covered = lognorm(0.8), []
    for seed in range(10):
        asked = {"above": {"q": [1.0, 4.0, 200.0]}, "quantiles": {"q": [0.05, 0.5, 0.95]}}
        found = estimate(Lognormal(), eps=0.02, seed=seed, **asked).quantities["q"]
        pairs = [(point, exact.sf(point.at)) for point in found.above]
        pairs += [(point, exact.ppf(point.at)) for point in found.quantiles]
        covered += [point.interval[0] <= truth <= point.interval[1] for point, truth in pairs]
    assert np.mean(covered) >= 0.93


def test_probabilities_are_sampled_to_their_own_tolerance():
    result = estimate(Lognormal(), eps=10, finest_level=3, above={"q": [1.0]}, probability_eps=0.005)
    low, high = result.quantities["q"].above[0].interval
    assert high - low <= 2 * 2.07 * 0.005  # Student's t on 23 degrees of freedom


def test_maps_have_the_entries_means_and_variances():
    maps = estimate(Mapped(rows=64), fixed_points=[256]).maps
    np.testing.assert_allclose([maps.values["mean"][0], maps.values["variance"][0]], [[3, 0], [4, 1]], atol=0.02)


class Flawed(Lognormal):
    def __init__(self, flaw):
        super().__init__()
        self.flaw = flaw

    def evaluate(self, level, normals):
        fine, coarse = super().evaluate(level, normals)
        if self.flaw == "consistency" and level:
            coarse += 3
        if self.flaw in ("does not fall", "too coarse") and level:
            coarse = self.value(level - 1, -normals)
        if self.flaw == "kurtosis":
            fine[:, 0] += 500 * (normals[:, 0] > 3)
        return fine, coarse


@pytest.mark.parametrize("flaw", ["consistency", "does not fall", "too coarse", "kurtosis"])
def test_a_flawed_hierarchy_is_warned_of(flaw):
    assert any(flaw in warning for warning in estimate(Flawed(flaw), fixed_points=[128] * 4).warnings)


def test_a_sound_hierarchy_is_not():
    assert estimate(MISLEADING, eps=0.01, max_level=12).warnings == []


@pytest.mark.parametrize(
    "options",
    [
        {"eps": 0},
        {"eps": float("nan")},
        {"eps": 1, "rel_eps": 1},
        {"seed": -1},
        {"randomizations": 1},
        {"point": "mc"},
        {"points": "halton"},
        {"quantiles": {"q": [1.0]}},
        {"above": {"nobody": [1.0]}},
        {"time_limit": "soon"},
        {"above": {"q": 3.0}},
        {"tolerances": None},
        {"below": {"q": [float("inf")]}},
        {"units": {"q": 3}},
        {"log_likelihood": "nobody"},
        {"on_failure": "ignore"},
        {"std_rel_eps": None},
        {"checkpoint_seconds": None},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        estimate(Lognormal(), **options)
