"""What is refused before any sampling, and what is warned of."""

import pytest

from mlqmc_hpc import estimate
from mlqmc_hpc.errors import InputError
from tests.wells.aquifers import IN_WELL, RATE, aquifer, green, well

AT = [430.0, 560.0]
BARE = {"name": "supply", "at": AT, "rate": -RATE}
CUBE = {"domain__size": [1000, 1000, 40], "domain__cells": [4, 4, 2]}
NEAR = {"name": "s", "kind": "head", "at": [435.0, 560.0]}


@pytest.mark.parametrize(
    ("wells", "quantity", "overrides", "message"),
    [
        ([BARE], IN_WELL, {}, 'drawdown in the well "supply", which has no radius'),
        ([BARE], {"kind": "drawdown", "at": AT}, {}, "which has no radius"),
        ([BARE], {"kind": "drawdown", "at": AT}, {"solver__coupling": "centres"}, "which has no radius"),
        ([well(AT)], IN_WELL | {"well": "suply"}, {}, 'no well has that name. Did you mean "supply"?'),
        ([well(AT)], {"kind": "capture", "at": AT, "well": "farm"}, {}, 'The wells are "supply"'),
        ([well(AT)], {"kind": "drawdown"}, {}, "needs either"),
        ([well(AT)], IN_WELL | {"at": AT}, {}, "and not both"),
        ([], {"kind": "drawdown", "at": AT}, {}, "there are no wells"),
        ([well(AT, rate=5)], {"kind": "capture", "at": [1, 1]}, {}, "no well in [source] pumps"),
        ([well(AT), well([1, 1])], IN_WELL, {}, 'repeats "supply"'),
        ([well(AT, radius=0)], IN_WELL, {}, "radius"),
        ([well(AT, radius=430)], IN_WELL, {}, "reaches the west side"),
        ([well([430, 999.9])], IN_WELL, {}, "reaches the north side, which is 0.1 from"),
        ([well([*AT, 0.1])], IN_WELL, CUBE, "reaches the bottom side"),
        ([well(AT, screen=[0, 1])], IN_WELL, {}, "needs a 3D domain"),
        ([well([*AT, 5], screen=[0, 10])], IN_WELL, CUBE, "must be [x, y]"),
        ([well(AT, screen=[30, 10])], IN_WELL, CUBE, "must be [bottom, top]"),
        ([well(AT, screen=[-30, -10])], IN_WELL, CUBE, "between z = 0 and 40"),
        ([well(AT, screen=[5, 5.1])], IN_WELL, CUBE, "shorter than the well is wide"),
        ([BARE], IN_WELL, CUBE, "a vertical well needs it"),
        ([well(AT)], IN_WELL, CUBE | {"boundary__top": {"pressure": 100}}, "would feed the well without limit"),
    ],
)
def test_bad_input_is_refused(wells, quantity, overrides, message):
    with pytest.raises(InputError) as caught:
        aquifer(wells, [quantity], **overrides)
    assert message in str(caught.value)


def test_at_the_centres_a_run_goes_on_until_it_resolves_a_well_with_no_radius():
    model = aquifer([BARE], [NEAR | {"at": [470.0, 560.0]}], solver__coupling="centres")
    low, high = estimate(model, eps=0.02).quantities["s"].interval
    assert low < 100 - green((470, 560), AT) < high < low + 0.1


@pytest.mark.parametrize(
    "quantity", [NEAR, NEAR | {"at": AT}, {"name": "s", "kind": "mean_head", "box": [[428, 558], [432, 562]]}]
)
def test_a_run_that_cannot_resolve_the_well_gives_no_interval(quantity):
    result = estimate(aquifer([BARE], [quantity], solver__coupling="centres"), max_level=3)
    assert result.status != "converged"
    assert result.quantities["s"].interval[0] == -float("inf")
    assert any("too coarse for the field or the wells" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("wells", "quantity", "overrides", "message"),
    [
        ([BARE], NEAR, {"estimator__finest_level": 3}, "Give the well a radius"),
        ([BARE], NEAR | {"at": AT}, {}, "the pressure at a well is infinite"),
        ([well(AT)], IN_WELL, {"solver__coupling": "centres", "field__length": 20}, 'coupling = "faces"'),
        ([well([*AT, 9])], IN_WELL, CUBE | {"field__length": [99, 99, 0.3]}, "Give the well a screen"),
    ],
)
def test_a_head_that_is_in_doubt_is_warned_of(wells, quantity, overrides, message):
    field = {"field__variance": 1, "field__length": 300, "field__covariance": "exponential"}
    [warning] = aquifer(wells, [quantity], **field | overrides).warnings()
    assert message in warning


def test_maps_name_the_wells():
    model = aquifer([well(AT), {"at": [9, 9], "rate": 1}])
    assert model.example(0).labels == {"wells": ("supply", "")}
