"""The table [two_phase] and its quantities as a user meets them: errors, warnings, runs and maps."""

import importlib
import shutil
from pathlib import Path

import numpy as np
import pytest

from mlqmc_hpc import estimate, load_case
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.model import Extras
from tests.physics.two_phase.exact import BuckleyLeverett
from tests.physics.two_phase.floods import FIVE_SPOT, MOVABLE_VOLUME, UNIFORM, asked, flood_case, solved

ROOT = Path(__file__).parents[3]
RECOVERY = [asked("recovery", time=0.1)]
DRAWDOWN = asked("drawdown", time=0.05, at=[0.5, 0.2])
INJECTOR = {"at": [0, 0], "rate": 1}


def run(case, **options):
    return estimate(case.model, **case.options | options)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"two_phase.residual": [0.6, 0.4]}, "two_phase.residual adds up to 1, so nothing can move"),
        ({"two_phase.residual": [20, 20]}, "adds up to 40"),
        ({"two_phase.residual": [-0.1, 0.2]}, "two_phase.residual must be at least 0"),
        ({"two_phase.viscosity": [1, 0]}, "two_phase.viscosity must be above 0"),
        ({"two_phase.viscosity": [-1, 5]}, "two_phase.viscosity must be above 0"),
        ({"two_phase.viscosity": [5]}, r"two numbers, \[water, oil\]"),
        ({"two_phase.viscosity": [1e-9, 5]}, "in the same unit"),
        ({"two_phase.end_point": [0, 1]}, "two_phase.end_point must be above 0"),
        ({"two_phase.exponent": [0.5, 2]}, "two_phase.exponent must be from 1"),
        ({"two_phase.porosity": 0}, "two_phase.porosity"),
        ({"two_phase.porosity": 20}, "two_phase.porosity"),
        ({"two_phase.porosity": {"normal": [0.2, 0.1]}}, "two_phase.porosity"),
        ({"two_phase.order": 3}, "two_phase.order must be 1 or 2"),
        (FIVE_SPOT | {"source.wells": [INJECTOR, {"at": [1, 1], "rate": -0.999}]}, "1 enters and 0.999 leaves"),
        (FIVE_SPOT | {"source.wells": [INJECTOR, {"at": [1, 1], "rate": 1}]}, "2 enters and 0 leaves"),
        (FIVE_SPOT | {"source.rate": 0.1}, "do not balance"),
        ({"boundary.east": {"inflow": "-2.9*y*y"}}, "do not balance"),
        ({"boundary.east": {"gradient": -1}}, "side east depends on k"),
        ({"boundary.east": {"inflow": {"uniform": [-2, 0]}}}, "boundary.east is uncertain"),
        ({"quantity": [asked("recovery")]}, "time is missing"),
        ({"quantity": [asked("water_cut")]}, "time is missing"),
        ({"quantity": [asked("saturation", at=[0.5, 0.5])]}, "time is missing"),
        ({"quantity": [asked("outflow", side="east")]}, "time is missing"),
        ({"quantity": [asked("recovery", time=-1)]}, "at least 0"),
        ({"quantity": [asked("saturation", time=1, at=[2, 0.5])]}, "outside"),
        ({"quantity": [asked("breakthrough_time")]}, "until is missing"),
        ({"quantity": [asked("breakthrough_time", until=0)]}, "must be above 0"),
        ({"quantity": [asked("breakthrough_time", until=1, threshold=10)]}, "0.1 for 10%"),
        ({"quantity": [asked("water_cut", time=1, side="north")]}, "closed"),
        ({"quantity": [asked("water_cut", time=1, side="west")]}, "nothing leaves"),
        ({"quantity": [asked("water_cut", time=1, well="P1")]}, "P1"),
        (FIVE_SPOT | {"quantity": [asked("water_cut", time=1, well="out", side="east")]}, "both a side and a well"),
        (FIVE_SPOT | {"quantity": [asked("breakthrough_time", until=1, well="in")]}, "produces nothing"),
        ({"boundary.east": {"inflow": -2}, "source.wells": [INJECTOR], "quantity": [DRAWDOWN]}, "would not balance"),
        ({"quantity": [asked("travel_time", at=[0.5, 0.5], porosity=0.2)]}, "use breakthrough_time"),
        ({"quantity": [asked("recovery", time=86400)]}, "consistent units"),
    ],
)
def test_bad_input_is_refused_before_any_sample(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        Extras(flood_case(tmp_path, RECOVERY, keys).model).traits()


def test_a_formula_that_balances_only_in_the_limit_is_accepted(tmp_path):
    keys = {"boundary.east": {"inflow": "-3*y*y"}}
    assert solved(tmp_path, 3, [asked("recovery", time=0.01)], keys)["recovery"] == pytest.approx(0.01 / 0.16, 1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"two_phase.viscosity": [1, 100]}, "The front is unstable"),
        ({"boundary.west": {"pressure": 0}}, "Nothing flows"),
        ({"boundary.west": {"pressure": 1}, "field.mean": -28}, "consistent units"),
        ({"source.wells": [{"at": [0.5, 0.5], "rate": 1}, {"at": [0.51, 0.5], "rate": -1}]}, "(level 9) to resolve"),
    ],
)
def test_a_doubtful_flood_gets_a_warning(tmp_path, keys, message):
    assert not flood_case(tmp_path, RECOVERY).model.warnings()
    assert message in " ".join(flood_case(tmp_path, RECOVERY, keys).model.warnings())


def test_every_key_of_the_table_is_in_the_identity(tmp_path):
    changes = {"porosity": 0.3, "viscosity": [1, 4], "exponent": [2, 3], "residual": [0, 0], "end_point": [0.5, 1]}
    changes |= {"steps": 7, "order": 1}
    same = flood_case(tmp_path, RECOVERY).model.identity()
    assert flood_case(tmp_path, RECOVERY, {"two_phase.exponent": [2, 2]}).model.identity() == same
    for key, value in changes.items():
        assert flood_case(tmp_path, RECOVERY, {f"two_phase.{key}": value}).model.identity() != same


def test_an_end_point_acts_as_a_viscosity(tmp_path):
    keys = {"boundary.west": {"pressure": 2}}
    scaled = keys | {"two_phase.viscosity": [0.3, 4], "two_phase.end_point": [0.3, 0.8]}
    assert solved(tmp_path, 1, RECOVERY, scaled) == pytest.approx(solved(tmp_path, 1, RECOVERY, keys), rel=1e-9)


def test_at_time_zero_nothing_has_moved(tmp_path):
    quantities = [asked("recovery", time=0), asked("water_cut", time=0), asked("saturation", time=0, at=[0, 0])]
    assert solved(tmp_path, 1, quantities) == {"recovery": 0, "water_cut": 0, "saturation": 0.2}


def test_water_that_never_arrives_gives_the_time_at_which_the_wait_ends(tmp_path):
    assert solved(tmp_path, 2, [asked("breakthrough_time", until=0.02)]) == {"breakthrough_time": 0.02}


def test_the_mean_recovery_on_field_3_is_covered(tmp_path):
    result = run(flood_case(tmp_path, [asked("recovery", time=0.1, eps=0.002)]))
    low, high = result.quantities["recovery"].interval
    assert result.status == "converged" and low < 0.4422 < high


def test_welges_answers_are_covered(tmp_path):
    result = run(flood_case(tmp_path, [*RECOVERY, asked("water_cut", time=0.1)], UNIFORM))
    assert result.status == "converged"
    for name, exact in (("recovery", 0.478757), ("water_cut", 0.816431)):
        assert result.quantities[name].interval[0] < exact < result.quantities[name].interval[1]


@pytest.mark.parametrize(
    ("quantity", "exact"),
    [(asked("water_cut", time=0.069228), 0.0), (asked("saturation", time=0.04, at=[0.57564, 0.5]), 0.2)],
)
def test_a_value_just_ahead_of_the_front_does_not_converge_partway_up_the_jump(tmp_path, quantity, exact):
    result = run(flood_case(tmp_path, [quantity | {"eps": 0.03}], UNIFORM, {"domain.cells": [4, 1]}), max_level=4)
    ((low, high),) = [found.interval for found in result.quantities.values()]
    assert result.status == "bias-limited" and low <= exact < high


def test_water_that_only_finer_grids_bring_in_time_is_in_the_bias(tmp_path):
    """At this time the five-spot is dry on 32² cells, and has a water cut of about 0.2 on 128²."""
    quantities = [asked("water_cut", time=[0.02, 0.049])]
    model = flood_case(tmp_path, quantities, UNIFORM, FIVE_SPOT).model
    assert model.solve_mean(3)["water_cut@0.049"] < 1e-3
    early, late = model.known_bias(3)
    assert early == 0 and late > 0.2


def test_the_first_water_at_a_well_is_known_to_come_earlier_on_finer_grids(tmp_path):
    quantities = [asked("breakthrough_time", name=str(cut), until=0.1, threshold=cut) for cut in (0.1, 0.5)]
    first, half = flood_case(tmp_path, quantities, FIVE_SPOT).model.known_bias(3)
    # The mean is 0.0455 on 32² cells, and falls by 0.0018 and 0.0015 on the next two levels.
    assert 0.006 < first < 0.01 and half == 0


def test_a_front_whose_place_differs_between_samples_raises_no_doubt(tmp_path):
    quantities = [asked("water_cut", time=0.069), asked("saturation", time=0.04, at=[0.57, 0.5])]
    assert flood_case(tmp_path, quantities).model.known_bias(3) == [0, 0]


def test_a_list_of_times_gives_curves_with_their_distributions_and_a_map(tmp_path):
    """With a uniform k and an uncertain porosity, each sample is a Buckley–Leverett flood."""
    keys = UNIFORM | {"two_phase.porosity": {"uniform": [0.15, 0.25]}, "output.maps": True}
    result = run(flood_case(tmp_path, [asked("recovery", time=[0.02, 0.04], quantiles=0.1, eps=0.002)], keys))
    porosities = 0.15 + 0.1 * (np.arange(200) + 0.5) / 200
    late = result.quantities["recovery@0.04"]
    assert list(result.quantities) == ["recovery@0.02", "recovery@0.04"] and late.distribution
    assert late.interval[0] < np.mean(0.04 / 0.8 / porosities) < late.interval[1]
    assert late.quantiles[0].interval[0] < 0.04 / 0.8 / 0.24 < late.quantiles[0].interval[1]

    assert result.maps.time == 0.04
    mapped, welge = result.maps.values["saturation_mean"].mean(axis=1), BuckleyLeverett()
    injected = 0.04 / MOVABLE_VOLUME * 0.2 / porosities
    exact = [np.mean([welge.saturation((i + 0.5) / len(mapped), v) for v in injected]) for i in range(len(mapped))]
    assert np.abs(mapped - 0.2 - 0.6 * np.array(exact)).mean() < 0.01


@pytest.mark.slow
def test_the_five_spot_example_converges_to_curves_that_obey_the_balance_of_oil():
    result = run(load_case(ROOT / "examples" / "five_spot" / "case.toml", {"solver.engine": "native"}))
    recovery = {t: result.quantities[f"recovery@{t}"].mean for t in (1, 4, 8)}
    oil_cut = [1 - result.quantities[f"water cut@{t}"].mean for t in range(4, 9)]
    # A year's water displaces this share of the oil, at the mean of one over the porosity.
    yearly = 600 / (200 * 200 * 0.8) * np.log(0.22 / 0.18) / 0.04
    assert result.status == "converged" and recovery[1] == pytest.approx(yearly, rel=2e-3)
    assert recovery[8] - recovery[4] == pytest.approx(yearly * np.trapz(oil_cut), rel=0.05)
    assert 3 < result.quantities["half water"].mean < 5


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("flow"), reason="needs OPM Flow")
def test_the_recovery_curve_is_that_of_opm_flow(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts" / "benchmark")
    (row,) = importlib.import_module("waterflood").opm_rows(3, ["native"])
    assert row["largest gap %"] < 2
