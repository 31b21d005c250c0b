"""Weighted samples have the exact posterior, and their weights stay even."""

import numpy as np
import pytest

from mlqmc_hpc import FunctionModel, InputError, SampleError, estimate
from mlqmc_hpc.model import MeasuredHead
from mlqmc_hpc.posterior import LikelihoodPosterior, Posterior
from mlqmc_hpc.posterior.mode import find_mode
from mlqmc_hpc.posterior.pilots import effective_share
from mlqmc_hpc.posterior.residuals import Residuals
from tests.posterior.linear import Bridge, WithLikelihood


def weighted(model, level, samples, side=0):
    """The first output's weighted mean with its standard error, and the share of effective samples."""
    normals = np.random.default_rng(1).standard_normal((samples, model.dimension(level)))
    values = model.evaluate(level, normals)[side]
    weights = np.exp(values[:, -1] - values[:, -1].max())
    weights /= weights.sum()
    mean = weights @ values[:, 0]
    return mean, np.linalg.norm(weights * (values[:, 0] - mean)), effective_share(values[:, -1])


@pytest.mark.parametrize(("count", "error"), [(1, 100), (5, 0.1), (30, 0.001)])
@pytest.mark.parametrize("side", [0, 1])
def test_each_side_has_its_own_levels_posterior_however_precise_the_heads(count, error, side):
    bridge = Bridge(count, error)
    mean, standard_error, share = weighted(bridge.posterior(), 2, 4000, side)
    assert mean == pytest.approx(bridge.exact(2 - side)[0], abs=3.5 * standard_error)
    assert share > 0.7


@pytest.mark.parametrize(("count", "error"), [(5, 0.1), (30, 0.01)])
def test_a_run_gives_the_exact_posterior(count, error):
    bridge = Bridge(count, error)
    mean, std = bridge.exact()
    result = estimate(bridge.posterior(), eps=std / 30, above={"forecast": [mean + std]})
    found = result.quantities["forecast"]
    assert (result.status, result.warnings, list(result.quantities)) == ("converged", [], ["forecast"])
    assert found.interval[0] < mean < found.interval[1]
    assert found.std == pytest.approx(std, rel=0.05)
    assert found.above[0].value == pytest.approx(0.1587, abs=0.025)
    assert result.prior["forecast"].std == pytest.approx((0.37 * 0.63) ** 0.5, rel=0.15)
    assert result.heads.count == count


class Curved:
    """The head is exp(b / 2) a + b² / 2, so the best a, and its width, both depend on b."""

    quantities = ("b", "head")

    def __init__(self, fails_above=np.inf):
        self.fails_above = fails_above

    def dimension(self, level):
        return 2

    def cost(self, level):
        return 1.0

    def evaluate(self, level, normals):
        a, b = normals.T
        if (failing := np.flatnonzero(a > self.fails_above)).size:
            raise SampleError("too large", int(failing[0]))
        values = np.column_stack([b, np.exp(b / 2) * a + b**2 / 8])
        return values, np.zeros_like(values)


@pytest.mark.parametrize("error", [0.3, 1e-4])
def test_a_curved_model_agrees_with_quadrature(error):
    b = np.linspace(-8, 8, 4001)
    variance = np.exp(b) + error**2
    density = np.exp(-(b**2) / 2 - (0.4 - b**2 / 8) ** 2 / (2 * variance)) / variance**0.5
    posterior = Posterior(Curved(), [MeasuredHead("head", "well", 0.4, error)], {}, top=0)
    mean, standard_error, share = weighted(posterior, 0, 20_000)
    assert mean == pytest.approx(density @ b / density.sum(), abs=3.5 * standard_error)
    assert share > 0.3


def test_a_failure_at_a_trial_point_only_turns_the_search_back():
    # The first step leads to a = 2.75, and the mode is near a = 1.6.
    heads = [MeasuredHead("head", "well", 3.0, 0.3)]
    free, failing = (find_mode(Residuals(Curved(limit), 0, heads)) for limit in (np.inf, 2.5))
    assert failing.normals[0] < 2.5
    assert failing.chi_squared == pytest.approx(free.chi_squared, abs=1)


def test_a_run_whose_searches_fail_says_so_and_gives_no_interval():
    # The head is flat unless a is near b². Only samples with a small b find that, so b would seem to be known.
    def outputs(level, normals):
        return [normals[1], np.tanh(30 * (normals[0] - normals[1] ** 2))]

    model = FunctionModel(outputs, 2, quantities=["b", "head"])
    result = estimate(Posterior(model, [MeasuredHead("head", "well", 0.0, 0.01)], {}, top=0), eps=0.1)
    assert result.status != "converged"
    assert result.quantities["b"].interval == (-np.inf, np.inf)
    assert any("the search for a field that fits the measured heads fails" in text for text in result.warnings)


def test_a_sample_does_not_depend_on_the_others_in_its_call():
    posterior = Bridge(5, 0.01).posterior()
    normals = np.random.default_rng(0).standard_normal((8, posterior.dimension(1)))
    together, alone = posterior.evaluate(1, normals), posterior.evaluate(1, normals[3:4])
    assert np.array(together)[:, 3] == pytest.approx(np.array(alone)[:, 0])


def test_a_mistyped_head_is_named_and_its_neighbours_are_not():
    bridge = Bridge(12, 0.01)
    assert bridge.posterior().warnings() == []
    (warning,) = bridge.posterior(bridge.measured + 1.5 * (np.arange(12) == 7)).warnings()
    assert "well 7 is" in warning
    assert warning.count("well ") == 1


def test_an_own_models_likelihood_gives_the_exact_posterior():
    bridge = Bridge(5, 0.02)
    mean, std = bridge.exact()
    model = LikelihoodPosterior(WithLikelihood(bridge), "fit")
    found = estimate(model, eps=std / 20).quantities["forecast"]
    assert found.interval[0] < mean < found.interval[1]
    assert found.std == pytest.approx(std, rel=0.1)


@pytest.mark.parametrize(
    "log_likelihood",
    [
        lambda z: -(((z - 0.2) ** 2 - 1) ** 2) / (2 * 0.02**2),  # two narrow modes of unequal mass
        lambda z: -abs(z - 2) / 0.01,  # a kink
        lambda z: np.where(z > 1.5, 0.0, -np.inf),  # an edge
    ],
    ids=["two modes", "kink", "edge"],
)
def test_likelihoods_that_no_gaussian_fits(log_likelihood):
    z = np.linspace(-8, 8, 160_001)
    density = np.exp(log_likelihood(z) - z**2 / 2)
    model = FunctionModel(lambda level, normals: [normals[0], log_likelihood(normals[0])], 1, quantities=["z", "fit"])
    mean, standard_error, share = weighted(LikelihoodPosterior(model, "fit"), 0, 3000)
    assert mean == pytest.approx(density @ z / density.sum(), abs=3.5 * standard_error)
    assert share > 0.2


def test_the_likelihood_must_be_an_output():
    with pytest.raises(InputError, match="the model has forecast, fit"):
        LikelihoodPosterior(WithLikelihood(Bridge(1, 1)), "misfit")
