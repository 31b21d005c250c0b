"""Distributions in place of numbers, against means that follow exactly from them."""

import math

import numpy as np
import pytest
from scipy import stats

from mlqmc_hpc import InputError, estimate, load_case
from mlqmc_hpc.inputs import Distribution

CERTAIN_K = {"field.variance": 0}
TRAVEL = {"name": "outflow", "kind": "travel_time", "at": [0.5, 0.5]}


@pytest.mark.parametrize(
    ("distribution", "theirs"),
    [
        (Distribution("normal", 2, 3), stats.norm(2, 3)),
        (Distribution("lognormal", 2, 0.5), stats.lognorm(0.5, scale=2)),
        (Distribution("uniform", -1, 3), stats.uniform(-1, 4)),
        (Distribution("loguniform", 0.1, 30), stats.loguniform(0.1, 30)),
    ],
)
def test_each_distribution_has_its_quantiles(distribution, theirs):
    normals = np.linspace(-4, 4, 9)
    assert distribution.values(normals) == pytest.approx(theirs.ppf(stats.norm.cdf(normals)))
    assert (distribution.median, *distribution.bounds) == pytest.approx((theirs.median(), *theirs.support()))


@pytest.mark.parametrize(
    ("overrides", "mean", "std"),
    [
        # A shift of log k scales the outflow, which is 143.661 without it.
        ({"field.mean": {"normal": [0.3, 0.4]}}, 143.661 * math.exp(0.3 + 0.4**2 / 2), None),
        ({"field.mean": {"uniform": [0, 1]}, "solver.coupling": "centres"}, 143.661 * (math.e - 1), None),
        # Along layers the outflow is 100 times the mean of k, exp(variance / 2).
        (
            {"field.variance": {"uniform": [0.5, 1.5]}, "field.length": [1e6, 0.5], "field.energy": 0.9999},
            200 * (math.exp(0.75) - math.exp(0.25)),
            None,
        ),
        (CERTAIN_K | {"boundary.west.pressure": {"uniform": [80, 140]}}, 110, 60 / 12**0.5),
        (CERTAIN_K | {"boundary.west.inflow": {"lognormal": [2, 0.5]}}, 2 * math.exp(0.125), None),
        (CERTAIN_K | {"source.rate": {"normal": [40, 10]}}, 120, 5),
        (CERTAIN_K | {"source.wells": [{"at": [0.75, 0.5], "rate": {"normal": [-20, 4]}}]}, 85, 3),
        (CERTAIN_K | {"quantity.0": TRAVEL | {"porosity": {"uniform": [0.1, 0.3]}}}, 0.001, 0.001 / 12**0.5),
        (
            CERTAIN_K | {"boundary.west.pressure": {"normal": [100, 3]}, "boundary.east.pressure": {"normal": [0, 4]}},
            100,
            5,
        ),
    ],
)
def test_means_that_follow_exactly(overrides, mean, std):
    case = load_case("outflow", overrides | {"estimator.eps": mean / 300})
    found = estimate(case.model, **case.options).quantities["outflow"]
    assert found.mean == pytest.approx(mean, abs=3 * found.rmse + 1e-6 * mean)
    assert std is None or found.std == pytest.approx(std, rel=0.03)


def test_a_single_solve_takes_the_medians():
    inputs = {"field.mean": {"uniform": [0, 2]}, "boundary.west.pressure": {"loguniform": [10, 1000]}}
    assert load_case("outflow", inputs, for_solve=True).model.solve_mean(1)["outflow"] == pytest.approx(100 * math.e)


def test_a_distribution_is_in_the_identity_and_in_the_data():
    def case(high):
        return load_case("outflow", {"field.mean": {"Uniform": [-high, high]}})

    assert case(1).model.identity() == case(1.0).model.identity() != case(2).model.identity()
    assert case(0).model.identity() == load_case("outflow").model.identity()
    assert case(1).data["field"]["mean"] == {"uniform": [-1, 1]}


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"field.variance": {"normal": [1, 0.1]}}, "field.variance can only take values from 0 to 100"),
        ({"field.variance": {"lognormal": [1, 0.1]}}, "needs a uniform or loguniform"),
        ({"field.variance": {"uniform": [-0.1, 1]}}, "field.variance can only take values"),
        ({"quantity.0": TRAVEL | {"porosity": {"normal": [0.2, 0.01]}}}, "porosity must stay above 0 and at most 1"),
        ({"quantity.0": TRAVEL | {"porosity": {"uniform": [10, 30]}}}, "porosity must stay above 0 and at most 1"),
        ({"quantity.0": TRAVEL | {"porosity": {"uniform": [0, 0.3]}}}, "porosity"),
        ({"quantity.0": TRAVEL | {"porosity": {"lognormal": [0.3, 0.5]}}}, "narrow lognormal"),
        ({"field.mean": {"uniform": [0, 150]}}, "field.mean"),
        ({"field.mean": {"normal": [0, 500]}}, "field.mean"),
        ({"field.mean": {"normal": [0, -1]}}, "needs an sd of at least 0"),
        ({"field.mean": {"uniform": [2, 1]}}, "needs the smaller number first"),
        ({"source.rate": {"lognormal": [-1, 1]}}, "needs a median above 0"),
        ({"source.rate": {"loguniform": [0, 1]}}, "needs a low above 0"),
        ({"source.rate": {"normal": [math.nan, 1]}}, "needs finite numbers"),
        ({"source.rate": {"gamma": [1, 1]}}, "one of normal = "),
        ({"source.rate": {"normal": [1]}}, "one of normal = "),
        ({"field.length": {"uniform": [1, 2]}}, "field.length must be a number"),
    ],
)
def test_a_distribution_with_impossible_values_is_refused(overrides, expected):
    with pytest.raises(InputError, match=expected):
        load_case("outflow", overrides)
