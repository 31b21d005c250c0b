"""What a model declares about its levels and outputs, and what the estimator makes of it."""

import numpy as np
import pytest
from scipy.stats import norm

from mlqmc_hpc import InputError, estimate
from mlqmc_hpc.model import INDICATOR, QuantityTraits
from tests.toys import Formula, Lognormal, Mapped, holds


def test_a_finest_level_has_no_bias_and_none_above_it():
    model = Formula(lambda level, z: (z[:, 0] + level,), finest_level=3)
    result = estimate(model, eps=0.01)
    found = result.quantities["q"]
    assert (result.status, found.bias, max(model.samples)) == ("converged", 0, 3)
    assert holds(found.interval, 3)


def stand_ins(outputs, **traits):
    model = Formula(outputs, finest_level=2, stand_ins=True, **traits)
    model.cost = lambda level: (1, 10, 1000)[level]
    return model


def test_few_runs_confirm_a_stand_in_that_is_exact():
    model = stand_ins(lambda level, z: (z[:, 0] + 0.2 * (level > 0) * (1 + z[:, 1]),))
    result = estimate(model, eps=0.003, quantiles={"q": [0.9]})
    assert (result.status, result.warnings, model.samples[2]) == ("converged", [], 24)
    assert holds(result.quantities["q"].interval, 0.2)


def test_a_declared_rare_difference_asks_for_more_runs():
    model = stand_ins(lambda level, z: (z[:, 0],), rare_difference=1.0)
    assert estimate(model, eps=0.01).status == "converged" and model.samples[2] >= 100


def test_a_stand_in_that_does_not_help_is_skipped():
    model = stand_ins(lambda level, z: (3 * z[:, 1] if level == 0 else z[:, 0] + 0.1 * level,))
    result = estimate(model, eps=0.01, points="mc")
    assert [level.skipped for level in result.levels] == [True, False, False] and model.samples[0] == 192
    found = result.quantities["q"]
    assert holds(found.interval, 0.2) and found.mean == pytest.approx(sum(level.mean["q"] for level in result.levels))
    assert "skipped" in str(result)


def test_stand_ins_alone_give_no_interval():
    result = estimate(stand_ins(lambda level, z: (z[:, 0],)), eps=0.1, max_level=1)
    assert result.status == "bias-limited" and result.quantities["q"].interval == (-np.inf, np.inf)
    assert any("max_level" in warning for warning in result.warnings)


def test_levels_below_the_first_are_never_evaluated():
    model = Formula(lambda level, z: (z[:, 0] + 4.0**-level,), first_level=2)
    result = estimate(model, eps=0.02, above={"q": [1.0]})
    assert min(model.samples) == 2 and holds(result.quantities["q"].interval, 0)
    assert holds(result.quantities["q"].above[0].interval, norm.sf(1))


def late_bias(level, z):
    """Nothing shows before level 4, as on grids far above the correlation length."""
    return (0.1 * z[:, 0] + (0 if level < 4 else 1 - 4.0 ** (3 - level)),)


def test_no_run_ends_below_the_resolving_level():
    assert estimate(Formula(late_bias, resolving_level=4), eps=0.05).quantities["q"].mean == pytest.approx(1, abs=0.05)


def test_a_resolving_level_that_does_not_fit_gives_no_interval():
    model = Formula(late_bias, resolving_level=4)
    model.memory = lambda level: 10**9 * level
    result = estimate(model, eps=0.05, memory_limit=3.5e9)
    assert result.status == "bias-limited" and result.quantities["q"].interval == (-np.inf, np.inf)
    assert any("Level 4 would need 4 GB" in warning for warning in result.warnings)


def test_a_known_bias_is_a_reason_for_more_levels():
    model = Formula(late_bias)
    model.known_bias = lambda level: [float(level < 4)]
    assert estimate(model, eps=0.05).quantities["q"].mean == pytest.approx(1, abs=0.05)


def test_a_datum_changes_nothing_but_the_answer():
    def run(datum):
        def head(level, z):
            return (datum - np.exp(0.7 * z[:, 0]) * (1 + 4.0**-level * z[:, 1]),)

        model = Formula(head, declared={"q": QuantityTraits(datum=datum)})
        return estimate(model)

    low, high = run(0.0), run(100.0)
    assert [level.samples for level in low.levels] == [level.samples for level in high.levels]
    assert high.quantities["q"].mean - 100 == pytest.approx(low.quantities["q"].mean, abs=1e-9)
    assert high.quantities["q"].tolerance == pytest.approx(0.01 * np.exp(0.245), rel=0.02)


def test_a_mean_near_zero_ends_and_says_how():
    result = estimate(Formula(lambda level, z: (z[:, 0] + 4.0**-level * z[:, 1],)), rel_eps=0.01)
    assert result.status == "converged" and holds(result.quantities["q"].interval, 0)
    assert any("next to zero" in note for note in result.notes)


def test_a_rare_payoff_keeps_its_relative_tolerance():
    result = estimate(Formula(lambda level, z: (np.maximum(z[:, 0] - 2, 0),)), rel_eps=0.05)
    assert result.quantities["q"].tolerance == pytest.approx(0.05 * result.quantities["q"].mean) and not result.notes


def test_an_indicator_that_was_never_one_is_not_known_to_be_zero():
    model = Formula(lambda level, z: (1.0 * (z[:, 0] > 3.5),), declared={"q": INDICATOR})
    result = estimate(model)
    low, high = result.quantities["q"].interval
    assert (result.status, result.warnings, low) == ("converged", [], 0) and norm.sf(3.5) < high < 0.03


def test_events_are_shares_and_ask_for_nothing():
    def outputs(level, z):
        return z[:, 0] + 1, 1.0 * (z[:, 1] > 1)

    result = estimate(Formula(outputs, ("q", "dry"), events={"dry": "a cell fell dry"}, finest_level=0), eps=0.05)
    assert list(result.quantities) == ["q"] and result.levels[0].samples == 192
    assert holds(result.events["dry"].interval, norm.sf(1)) and ", a cell fell dry." in str(result)


def test_a_traits_method_of_another_meaning_is_left_alone():
    model = Lognormal()
    model.traits = lambda: ["stubborn"]
    assert estimate(model, eps=0.1).status == "converged"


@pytest.mark.parametrize(
    "traits", [{"events": {"nobody": "it happened"}}, {"log_weight": "q"}, {"stand_ins": True}], ids=str
)
def test_traits_that_cannot_hold_are_refused(traits):
    with pytest.raises(InputError):
        estimate(Formula(lambda level, z: (z[:, 0],), **traits))


def test_importance_sampling_serves_a_run_with_maps_and_quantiles():
    result = estimate(Mapped(bias=5, rows=256), tolerances={"q": 0.002, "other": 1}, quantiles={"q": [0.05]})
    assert result.levels[0].tilted and holds(result.quantities["q"].interval, Lognormal.limit)
    assert holds(result.quantities["q"].quantiles[0].interval, np.exp(0.8 * norm.ppf(0.05)))
    np.testing.assert_allclose(
        [result.maps.values[name][0] for name in ("mean", "variance")], [[3, 0], [4, 1]], atol=0.05
    )


def test_a_model_that_does_not_trust_its_samples_gets_no_interval():
    result = estimate(Formula(lambda level, z: (z[:, 0],), unreliable="The search misses a mode."), eps=1e-4)
    assert (result.status, result.warnings) == ("bias-limited", ["The search misses a mode."])
    assert result.quantities["q"].interval == (-np.inf, np.inf) and result.levels[0].samples == 192


def test_grids_that_barely_resolve_the_field_give_no_interval_narrower_than_their_corrections():
    def outputs(level, z):
        return (1 + 0.002 * z[:, 1 : min(level, 3) + 1].sum(axis=1) + 0.003 * (level > 3),)

    found = estimate(Formula(outputs, dimension=4, resolving_level=3), eps=0.05).quantities["q"]
    assert holds(found.interval, 1.003)


@pytest.mark.parametrize(("options", "share"), [({}, 0.1), ({"rel_eps": 0.02}, 0.02)])
def test_a_quantity_may_have_its_own_default_tolerance(options, share):
    model = Formula(lambda level, z: (5 + z[:, 0],), declared={"q": QuantityTraits(share=0.1)})
    found = estimate(model, **options).quantities["q"]
    assert found.tolerance == pytest.approx(share * found.mean)
