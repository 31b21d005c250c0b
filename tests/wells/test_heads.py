"""Heads and drawdowns near wells in a known k, against Thiem's and Hantush's solutions."""

import numpy as np
import pytest

from tests.wells.aquifers import (
    IN_WELL,
    RADIUS,
    RATE,
    aquifer,
    by_level,
    green,
    green_in_layer,
    green_in_screen,
    green_in_well,
    well,
)

AT = (430.0, 560.0)
LAYER = {"domain__size": [1000, 1000, 40], "domain__cells": [4, 4, 2]}


def drawdown(at):
    return [{"name": "s", "kind": "drawdown", "at": list(at)}]


@pytest.mark.parametrize("coupling", ["faces", "centres"])
@pytest.mark.parametrize("at", [AT, (500, 500), (375, 375), (3, 560), (430, 2), (990, 995)])
def test_the_drawdown_in_a_well_is_thiems_on_every_level(at, coupling):
    model = aquifer([well(at)], solver__coupling=coupling)
    assert by_level(model, range(4)) == pytest.approx(green_in_well(at), rel=2e-5)


def test_both_engines_and_cells_that_are_not_square(engine):
    model = aquifer([well(AT)], domain__cells=[3, 16], solver__engine=engine)
    assert by_level(model, range(3)) == pytest.approx(green_in_well(AT), rel=2e-5)


@pytest.mark.parametrize("distance", [0.01, 5.0, 80.0, 300.0])
def test_the_head_near_a_well_with_no_radius(distance):
    at = [AT[0] + 0.6 * distance, AT[1] - 0.8 * distance]
    model = aquifer([{"at": list(AT), "rate": -RATE}], [{"name": "s", "kind": "head", "at": at}])
    assert 100 - by_level(model, range(5)) == pytest.approx(green(at, AT), rel=2e-3)
    assert (model.warnings(), model.traits().resolving_level) == ([], 0)


@pytest.mark.parametrize("offset", [0, 0.1, RADIUS])
def test_a_point_within_the_radius_has_the_head_in_the_well(offset):
    model = aquifer([well(AT)], [{"name": "s", "kind": "head", "at": [AT[0] + offset, AT[1]]}])
    assert 100 - by_level(model, [1]) == pytest.approx(green_in_well(AT), rel=2e-5)


def test_wells_interfere_and_the_regional_flow_is_no_part_of_a_drawdown():
    others = [well((434, 557), name="b", rate=-RATE / 2), {"at": [480, 500], "rate": RATE / 5}]
    regional = {"boundary__east": {"pressure": 90}, "boundary__north": {"gradient": 0.01}, "source__rate": 1e-3}
    expected = green_in_well(AT) + green(AT, (434, 557)) / 2 - green(AT, (480, 500)) / 5
    assert by_level(aquifer([well(AT), *others], **regional), range(4)) == pytest.approx(expected, rel=1e-4)


def test_an_idle_well_reads_the_drawdown_of_its_neighbour():
    wells = [well(AT, rate=0), well((440, 560), name="b")]
    assert by_level(aquifer(wells), range(3)) == pytest.approx(green(AT, (440, 560)), rel=1e-4)


def test_a_well_on_the_bank_takes_nearly_all_its_water_from_that_river():
    sides = [{"name": side, "kind": "outflow", "side": side} for side in ("west", "east")]
    model = aquifer([well((3, 560))], [*drawdown((600, 300)), *sides])
    for level in range(3):
        expected = {"s": green((600, 300), (3, 560)), "west": -0.997 * RATE, "east": -0.003 * RATE}
        assert model.solve_mean(level) == pytest.approx(expected, rel=3e-3)


def test_a_well_in_a_closed_corner_is_a_quarter_of_one_in_the_open():
    model = aquifer([{"at": [0, 0], "rate": -RATE}], drawdown((3, 4)), boundary__west=None)
    assert by_level(model, range(3)) == pytest.approx(2 * green((1003, 4), (1000, 0), width=2000), rel=1e-4)


def test_an_uncertain_rate_scales_each_sample():
    model = aquifer([well(AT, rate={"normal": [-RATE, 20]})], source__rate={"uniform": [0, 1e-3]})
    normals = np.random.default_rng(0).standard_normal((5, model.dimension(1)))
    for values in model.evaluate(1, normals):
        assert values[:, 0] == pytest.approx((1 - 0.2 * normals[:, 1]) * green_in_well(AT), rel=2e-5)


@pytest.mark.parametrize("ratio", [1.0, 0.1])
def test_a_point_well_in_3d_is_a_sphere(ratio):
    centre, near = (*AT, 13), (432, 561, 14)
    model = aquifer(
        [well(centre)], [IN_WELL, drawdown(near)[0] | {"name": "near"}], field__vertical_ratio=ratio, **LAYER
    )
    # Where k is stretched to be isotropic the sphere is a prolate spheroid, whose capacity is known.
    long = RADIUS / ratio**0.5
    capacity = np.sqrt(long**2 - RADIUS**2) / np.arccosh(long / RADIUS) if ratio < 1 else RADIUS
    inside = green_in_layer((430.1, 560, 13), centre, 40, ratio) + (1 / capacity - 1 / 0.1) / (4 * np.pi * ratio**0.5)
    for level in range(3):
        expected = {"s": inside, "near": green_in_layer(near, centre, 40, ratio)}
        assert model.solve_mean(level) == pytest.approx(expected, rel=1e-3)


def test_a_well_through_the_whole_thickness_has_the_drawdown_of_2d(engine):
    quantities = [IN_WELL, drawdown((433, 564, 7))[0] | {"name": "near"}]
    model = aquifer([well(AT)], quantities, field__vertical_ratio=0.1, solver__engine=engine, **LAYER)
    for level in range(3):
        expected = {"s": green_in_well(AT) / 40, "near": green((433, 564), AT) / 40}
        assert model.solve_mean(level) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("screen", "ratio"), [([8, 23], 1.0), ([20, 40], 0.1), ([12, 15], 0.1)])
def test_a_short_screen_has_one_head_along_its_length(screen, ratio):
    model = aquifer([well(AT, screen=screen)], field__vertical_ratio=ratio, **LAYER)
    assert by_level(model, range(3)) == pytest.approx(green_in_screen(AT, screen, 40, ratio), rel=1e-3)
