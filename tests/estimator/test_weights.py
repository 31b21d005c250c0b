"""Posteriors and omitted samples, against exact answers."""

import json
from collections import deque

import numpy as np
import pytest
from scipy.stats import norm

from mlqmc_hpc import InputError, Result, estimate
from mlqmc_hpc.driver import Controls, launch
from mlqmc_hpc.estimator.blocks import Block, Stream
from mlqmc_hpc.model import Maps
from mlqmc_hpc.parallel.backlog import Backlog, Timing
from mlqmc_hpc.parallel.sampler import Sampler
from mlqmc_hpc.parallel.tasks import Partition, Task, Tree
from mlqmc_hpc.points import make_points
from tests.driver.test_going_on import StopAfter
from tests.launch import mlqmc
from tests.toys import Formula, LinearGaussian, holds, statistics, write_case

ASKED = {"above": {"q": [2.0]}, "below": {"q": [0.0]}, "quantiles": {"q": [0.05]}}


@pytest.mark.parametrize("points", ["mc", "sobol"])
def test_a_linear_gaussian_posterior_is_covered(points):
    model, covered = LinearGaussian(), []
    exact = model.posterior
    for seed in range(6):
        result = estimate(model, eps=0.02, probability_eps=0.02, points=points, seed=seed, **ASKED)
        found = result.quantities["q"]
        assert (result.status, result.warnings, list(result.quantities)) == ("converged", [], ["q"])
        covered += [
            holds(found.interval, exact.mean),
            holds(found.std_interval, exact.stdev),
            holds(found.above[0].interval, 1 - exact.cdf(2)),
            holds(found.below[0].interval, exact.cdf(0)),
            holds(found.quantiles[0].interval, exact.inv_cdf(0.05)),
            holds(result.prior["q"].interval, 0),
        ]
    assert np.mean(covered) >= 0.94


def test_the_fit_to_the_heads_and_the_prior_are_reported():
    model = LinearGaussian()
    result = estimate(model, eps=0.01)
    (fit,) = result.head_fits
    assert (fit.mean, fit.std) == pytest.approx((model.head_mean, model.head_variance**0.5), abs=0.01)
    assert (fit.prior_mean, fit.prior_std) == pytest.approx((0, 1), abs=0.05)
    assert result.heads.misfit == pytest.approx(((1 - model.head_mean) ** 2 + model.head_variance) / 0.09, rel=0.05)
    assert result.heads.count == 1 and 200 <= result.heads.effective_samples < result.levels[0].samples
    assert Result.from_json(result.to_json()).to_json() == result.to_json()


def test_a_constant_in_each_levels_log_weight_changes_nothing():
    plain, shifted = (estimate(LinearGaussian(constant=c), eps=0.03).quantities["q"] for c in (0, -5000))
    assert (shifted.mean, shifted.rmse) == pytest.approx((plain.mean, plain.rmse), rel=1e-9)


def test_any_model_may_name_its_log_likelihood():
    model = Formula(lambda level, z: (z[:, 0], -0.5 * (z[:, 0] - 1) ** 2), ("q", "fit"))
    found = estimate(model, eps=0.01, log_likelihood="fit").quantities["q"]
    assert holds(found.interval, 0.5) and holds(found.std_interval, 0.5**0.5)
    with pytest.raises(InputError, match="paper"):
        estimate(model, log_likelihood="fit", algorithm="paper")


def test_collapsed_weights_end_the_run_with_no_interval():
    model = Formula(
        lambda level, z: (z[:, 0], -50 * np.sum((z - 1) ** 2, axis=1)),
        ("q", "fit"),
        20,
        finest_level=0,
        log_weight="fit",
    )
    result = estimate(model, eps=0.1)
    assert result.status == "bias-limited" and result.quantities["q"].interval == (-np.inf, np.inf)
    assert any("collapsed" in warning for warning in result.warnings)


class MappedPosterior(LinearGaussian):
    """Its map is the head."""

    def batch(self, level):
        return 16

    def map_entries(self, level):
        return 2 if level else 1

    def coarse_map_entries(self, level):
        return 1 if level else 0

    def evaluate(self, level, normals, maps):
        fine, coarse = super().evaluate(level, normals)
        maps[:] = np.column_stack([fine[:, 2], coarse[:, 2]])[:, : maps.shape[1]]
        return fine, coarse

    def maps(self, means, variances):
        mean, variance = (sum(part[:1] - part[1:].sum() for part in parts) for parts in (means, variances))
        return Maps((0.0,), (1.0,), {"mean": mean, "variance": variance}, {})


def test_maps_are_the_posteriors():
    model = MappedPosterior(constant=300)
    values = estimate(model, eps=0.02).maps.values
    assert [values["mean"][0], values["variance"][0]] == pytest.approx([model.head_mean, model.head_variance], abs=0.01)


@pytest.mark.parametrize("model", [LinearGaussian(), LinearGaussian(error=0.01), MappedPosterior(error=0.03)])
def test_weighted_sums_do_not_depend_on_the_cuts(model):
    block = Block(1, Stream.PLAIN, 64, 128, knots=np.array([[0.5, 1.0, 2.0]]), counted=(0,), log_weight=1)
    partition = Partition(block, 11, 16 if isinstance(model, MappedPosterior) else 1)
    sampler, random = Sampler(model, make_points("sobol", 0)), np.random.default_rng(0)
    whole, tree, timing = sampler.run(Task(partition, partition.root)), Tree(partition), Timing(model.cost)
    timing.observe(0, block.level, 1.0)
    backlog = Backlog([tree], {id(tree): deque(tree.gaps())}, timing)
    while backlog:
        task = backlog.take(random.uniform(0, 40))
        tree.add(task.node, sampler.run(task))
    for name in ("moments", "exponents", "weight_powers", "histograms", "maps", "coarse_maps"):
        ours, theirs = getattr(tree.whole, name), getattr(whole, name)
        if name == "moments":  # a randomization with no weight has no mean
            ours, theirs = (np.where(whole.moments[0] > 1e-200, each, 0) for each in (ours, theirs))
        np.testing.assert_array_equal(ours, theirs)


def failing(threshold, whole_pair=False):
    """q = z₀, which fails where z₀ is above the level's threshold."""

    def outputs(level, z):
        return (np.where(z[:, 0] > threshold(level), np.nan, z[:, 0] + 4.0**-level * 0.1 * z[:, 1]),)

    model = Formula(outputs, finest_level=3)
    if whole_pair:
        apart = model.evaluate

        def together(level, normals):
            fine, coarse = apart(level, normals)
            either = np.isnan(fine + coarse)
            return np.where(either, np.nan, fine), np.where(either & (level > 0), np.nan, coarse)

        model.evaluate = together
    return model


@pytest.mark.parametrize("whole_pair", [False, True])
@pytest.mark.parametrize("threshold", [lambda level: 1.0, lambda level: 1.0 if level >= 2 else 9.0])
def test_omitting_gives_the_mean_of_the_samples_that_succeed(threshold, whole_pair):
    covered = []
    for seed in range(4):
        options = {"on_failure": "omit", "retries": 0, "quantiles": {"q": [0.5]}, "probability_eps": 0.03}
        result = estimate(failing(threshold, whole_pair), eps=0.03, seed=seed, **options)
        found = result.quantities["q"]
        covered += [
            holds(found.interval, -norm.pdf(1) / norm.cdf(1)),
            holds(found.quantiles[0].interval, norm.ppf(norm.cdf(1) / 2)),
            holds(result.failures.interval, norm.sf(1)),
        ]
        assert result.status == "converged" and result.failures.interval[1] < 0.25
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize(("step", "whole_pair"), [(0.03, True), (0.3, False)])
def test_failures_that_take_both_values_are_warned_of(step, whole_pair):
    """With the small step, the levels' rates of failure differ too little to be seen, but they move the mean."""
    result = estimate(failing(lambda level: 1.9 - step * level, whole_pair), eps=0.01, on_failure="omit", retries=0)
    assert any("fine and its coarse value" in warning for warning in result.warnings) == whole_pair


def test_omitting_without_failures_reports_a_share_of_zero():
    result = estimate(failing(lambda level: 99), eps=0.03, on_failure="omit")
    assert result.failures.share == 0 and holds(result.quantities["q"].interval, 0)


def test_a_model_that_always_fails_ends_with_no_interval():
    result = estimate(failing(lambda level: -99), on_failure="omit", retries=0, quantiles={"q": [0.5]})
    assert result.status == "bias-limited" and result.quantities["q"].interval == (-np.inf, np.inf)
    assert any("fail" in warning for warning in result.warnings)


@pytest.mark.slow
def test_a_posterior_goes_on_from_its_file_to_the_same_bits(tmp_path):
    options = {"eps": 0.05, "probability_eps": 0.03, **ASKED}
    for stops in range(100):
        controls = Controls(tmp_path / "a.h5", observer=StopAfter(1 + 3 * stops))
        if (result := launch(MappedPosterior(), options, controls, None)).status != "interrupted":
            break
    whole = estimate(MappedPosterior(), **options)
    assert stops > 2 and statistics(result.to_json()) == statistics(whole.to_json())
    assert result.to_json()["prior"] == whole.to_json()["prior"] and result.maps.values == whole.maps.values


@pytest.mark.slow
def test_a_posterior_has_the_same_bits_on_any_number_of_ranks(tmp_path):
    case = write_case(tmp_path, "LinearGaussian", eps=0.03, tables="[model.quantiles]\nq = [0.05]\n")
    done = mlqmc("run", case, "--json", ranks=3, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    alone, together = estimate(LinearGaussian(), eps=0.03, quantiles={"q": [0.05]}).to_json(), json.loads(done.stdout)
    assert statistics(together) == statistics(alone)
    assert [together[key] for key in ("prior", "heads")] == [alone[key] for key in ("prior", "heads")]
