"""The paper's two cases against answers computed independently."""

import pytest

from mlqmc_hpc import estimate, load_case
from scripts.error_bars import score_of_mean
from scripts.known_answers import POINTS, PROBLEMS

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
