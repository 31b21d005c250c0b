"""The paper's two cases, and other flow problems, against answers computed independently."""

import numpy as np
import pytest

from mlqmc_hpc import estimate, load_case
from scripts.error_bars import number_in, score_of_mean
from scripts.known_answers import POINTS, PROBLEMS, Problem

CORRECTIONS = {
    "case 2, field 1": [120.073, -0.078, 0.868, 0.726, 0.517],
    "case 2, field 4": [143.683, -0.062, 0.027, 0.010, 0.003],
}
BY_NAME = {problem.name: problem for problem in PROBLEMS}


@pytest.mark.parametrize("points", POINTS)
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if "field 4" in name else pytest.mark.slow) for name in list(BY_NAME)[:8]]
)
def test_limits(name, points):
    problem = BY_NAME[name]
    (truth,), eps = problem.truths.values(), problem.runs[-1]["eps"]
    result = estimate(problem.load("auto")[0], eps=eps, points=points)
    (found,) = result.quantities.values()
    assert result.status == "converged" and not result.warnings
    assert abs(found.mean - truth) < 3 * found.rmse <= 3 * eps


@pytest.mark.parametrize("name", CORRECTIONS)
def test_level_means(name):
    model = load_case("outflow", BY_NAME[name].overrides | {"solver.coupling": "centres"}).model
    result = estimate(model, fixed_points=[8192, 2048, 256, 32, 8])
    for level, mean in zip(result.levels, CORRECTIONS[name], strict=True):
        basis = 0.02 if "field 1" in name else 0.002  # the means move this much with the basis of the expansion
        assert level.mean["outflow"] == pytest.approx(mean, abs=4 * level.standard_error["outflow"] + basis)


@pytest.mark.parametrize("coupling", ["centres", "matched", "injection"])
def test_every_coupling_is_consistent(coupling):
    result = estimate(load_case("outflow", {"solver.coupling": coupling}).model, fixed_points=[1024, 1024, 256])
    assert all(level.consistency["outflow"] < 1 for level in result.levels)


def test_the_matched_coupling_keeps_the_corrections_and_lowers_their_variance():
    rough = {"field.nu": 0.5, "field.length": 0.5}
    models = [load_case("outflow", rough | {"solver.coupling": name}).model for name in ("centres", "matched")]
    centres, matched = (estimate(model, fixed_points=[64, 1024, 256]).levels[1:] for model in models)
    for usual, ours in zip(centres, matched, strict=True):
        error = usual.standard_error["outflow"]
        assert ours.mean["outflow"] == pytest.approx(usual.mean["outflow"], abs=4 * error)
        assert ours.standard_error["outflow"] < 0.6 * error


@pytest.mark.parametrize("tilt", [True, False])
def test_error_bars_hold_on_a_heavy_tail_at_a_loose_tolerance(tilt):
    problem = BY_NAME["case 2, variance 4"]
    assert score_of_mean(problem.load("native")[0], 430.75, range(20), eps=20, points="sobol", tilt=tilt).holds


@pytest.mark.slow
@pytest.mark.parametrize("points", POINTS)
def test_error_bars_hold_where_the_printed_test_fails(points):
    problem = BY_NAME["case 2, field 1, centres"]
    assert score_of_mean(problem.load("native")[0], 122.405, range(12), eps=0.5, points=points).holds


def test_a_hundred_metres_on_every_head_change_nothing_but_the_answer():
    def run(datum):
        sides = {"boundary.west.pressure": datum + 1, "boundary.east.pressure": datum - 1}
        model, options = Problem("", "zero-mean", {}, "", overrides=sides).load("native")
        return estimate(model, **options)

    low, high = run(0), run(100)
    assert (low.status, low.warnings) == ("converged", [])
    assert [level.samples for level in low.levels] == [level.samples for level in high.levels]
    assert np.subtract(high.quantities["pressure"].interval, 100) == pytest.approx(low.quantities["pressure"].interval)


@pytest.mark.parametrize(
    "name",
    [
        *("layers", "layers-in-series", "low-quantiles", "conditioned", "whole field, length 0.1"),
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("short-length", "short-length-cube", "spread-of-head")
        ),
    ],
)
def test_every_known_answer_is_within_twice_its_interval(name):
    """Twice the interval, so that a sound change of the samples cannot fail this by chance."""
    model, options = BY_NAME[name].load("native")
    result = estimate(model, **options | BY_NAME[name].runs[0])
    assert result.status == "converged"
    for label, truth in BY_NAME[name].truths.items():
        value, (low, high), _ = number_in(result, label)
        assert 2 * low - value <= truth <= 2 * high - value and high - low < 0.5 * abs(truth) + 0.03, label
