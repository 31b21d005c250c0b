"""The words and numbers of a forecast."""

import math
from dataclasses import replace

import pytest
from matplotlib.figure import Figure
from scipy import stats

from mlqmc_hpc.report.forecast_plots import in_time
from mlqmc_hpc.result import Point, Result
from mlqmc_hpc.text.forecast import RANGE_HINT, caveat, headline, quantile, time_series
from mlqmc_hpc.text.numbers import percent
from tests.report.results import normal_quantity


@pytest.mark.parametrize("share", [0.05, 0.5, 0.9])
def test_quantiles_and_their_intervals_are_read_off_the_curve_and_its_band(share):
    found = quantile(normal_quantity(50.0, 10.0), share)
    assert found == pytest.approx(stats.norm.ppf([share, share - 0.01, share + 0.01], 50, 10), abs=0.02)


def test_a_quantile_that_was_asked_for_is_given_as_it_was_computed():
    assert quantile(normal_quantity(50.0, 10.0, quantiles=[Point(0.5, 49.0, (48.0, 51.0))]), 0.5) == (49, 48, 51)


def test_the_terminal_leads_with_the_range_and_not_with_the_error_of_the_mean():
    found = normal_quantity(50.0, 8.0, unit="years", above=[Point(58.0, 0.1587, (0.15, 0.17))])
    lines = str(Result("converged", {"t": found}, [], [], title="A site")).splitlines()
    assert lines[:2] == ["A site", "t: median 50.0 years, 5 to 95% range 36.8 to 63.2 years; 16% chance above 58 years"]
    assert "error of the computation" in lines[3] and lines[4].startswith("t = 50.000 ± 0.08 years")


def test_no_range_is_made_up_where_there_is_no_distribution():
    found = normal_quantity(50.0, 10.0, curve=False)
    assert headline(found) == "mean 50.0, standard deviation 10"
    assert RANGE_HINT in str(Result("converged", {"t": found}, [], []))
    assert headline(replace(found, mean=0.25, std=math.sqrt(0.25 * 0.75))) == "a probability of 25%"


def test_a_range_that_is_computed_roughly_says_so():
    assert caveat(normal_quantity(50.0, 10.0)) is None
    assert "only" in caveat(normal_quantity(50.0, 10.0, band=0.06))


def test_a_small_chance_is_not_rounded_to_certainty():
    assert [*map(percent, (0.5, 0.0034, 0.9966, 0.0, 1.0))] == ["50%", "0.34%", "99.66%", "about 0%", "about 100%"]


def test_a_curve_in_time_has_its_band_from_p10_to_p90():
    quantities = {f"r@{time:g}": normal_quantity(time, time / 10) for time in (10.0, 2.0, 1e-5)}
    series = time_series([*quantities, "me@home", "once@3"])
    assert series == {"r": [(1e-5, "r@1e-05"), (2.0, "r@2"), (10.0, "r@10")]}
    axes = Figure().add_subplot()
    in_time(Result("converged", quantities, [], []), "r", series["r"], axes)
    corners = axes.collections[0].get_paths()[0].vertices
    assert sorted({*corners[corners[:, 0] == 10, 1]}) == pytest.approx(stats.norm.ppf([0.1, 0.9], 10, 1), abs=0.002)
