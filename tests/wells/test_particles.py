"""One well in uniform flow, for which the capture zone and the travel times are known (Bear and Jacobs)."""

import numpy as np
import pytest
from scipy.optimize import brentq

from mlqmc_hpc.darcy import SIDES, Condition, TravelTime, Well
from mlqmc_hpc.physics.quantities.capture import Capture
from tests.darcy.flows import Given, Waves, box, flow, normals
from tests.wells.aquifers import RATE, aquifer, by_level, well

PLACES = [(0.5, 0.5), (0.625, 0.625), (0.61, 0.47)]  # on a corner of cells, at a centre, and anywhere
UPSTREAM = 0.4


def in_uniform_flow(at, rate, quantities, radius=0.0):
    """A flux of 1 along x."""
    given = Condition("pressure", lambda x, y: rate / (2 * np.pi) * np.log(np.hypot(x - at[0], y - at[1])) - x)
    problem = {"wells": (Well(at, -rate, radius=radius),)}
    return flow(Given(box((4, 4))), quantities, dict.fromkeys(SIDES[:4], given), problem=problem, engine="native")


def half_width(rate):
    return brentq(lambda y: y - rate / (2 * np.pi) * (np.pi - np.arctan2(y, UPSTREAM)), 0, 1)


def exact_time(rate, upstream, aside):
    stagnation, angle = rate / (2 * np.pi), np.arctan2(aside, upstream)
    if not aside:
        return upstream - stagnation * np.log1p(upstream / stagnation)
    return upstream + stagnation * np.log(np.sin(angle) / np.sin(angle + aside / stagnation))


@pytest.mark.parametrize("at", PLACES)
@pytest.mark.parametrize(("rate", "levels"), [(0.4, [0, 3]), (0.05, [0, 3]), (0.002, [2, 3])])
def test_the_capture_zone_has_its_width_although_it_is_narrower_than_a_cell(at, rate, levels):
    shares = [-1.03, -0.97, 0, 0.97, 1.03]
    starts = [Capture(str(share), (at[0] - UPSTREAM, at[1] + share * half_width(rate))) for share in shares]
    for level in levels:
        assert list(in_uniform_flow(at, rate, starts).solve_mean(level).values()) == [0, 1, 1, 1, 0]


@pytest.mark.parametrize("at", PLACES)
@pytest.mark.parametrize("rate", [0.4, 0.05])
def test_the_time_to_the_well(at, rate):
    for upstream, aside in [(UPSTREAM, 0), (UPSTREAM, 0.6 * half_width(rate)), (3e-4, 1e-4)]:
        model = in_uniform_flow(at, rate, [TravelTime("s", (at[0] - upstream, at[1] + aside), 0.25)])
        coarse, fine = by_level(model, [0, 4]) / (0.25 * exact_time(rate, upstream, aside))
        assert (coarse, fine) == (pytest.approx(1, abs=0.03), pytest.approx(1, abs=0.004))


@pytest.mark.parametrize("start", [0.001, 0.003])
def test_the_time_ends_at_the_radius(start):
    model = in_uniform_flow(PLACES[2], 4.0, [TravelTime("s", (0.61 - start, 0.47), 1.0)], radius=0.002)
    expected = max(exact_time(4.0, start, 0) - exact_time(4.0, 0.002, 0), 0)
    assert by_level(model, [3]) == pytest.approx(expected, rel=0.01)


def test_each_of_two_wells_in_one_cell_captures_its_own_side():
    wells = [well((500, 505), name="north"), well((500, 495), name="south")]
    starts = [{"name": name, "kind": "capture", "at": [100, 501], "well": name} for name in ("north", "south")]
    model = aquifer(wells, [*starts, {"name": "any", "kind": "capture", "at": [100, 499]}])
    assert model.solve_mean(0) == model.solve_mean(2) == {"north": 1, "south": 0, "any": 1}


def test_a_weak_well_in_a_rough_field_captures_as_much_water_as_it_pumps():
    heights = (np.arange(400) + 0.5) / 400
    boundary = {"west": Condition("inflow", 1.0), "east": Condition("pressure", 0.0)}
    starts = [Capture(str(y), (0.0, y)) for y in heights]
    problem = {"wells": (Well((0.57, 0.46), -0.05),)}
    model = flow(Waves(box((4, 4)), 2.0), starts, boundary, problem=problem, engine="native")
    for captured in model.evaluate(1, normals(model, 16)):
        assert captured.mean(axis=1) == pytest.approx(0.05, abs=1.01 / 400)


def test_a_well_on_the_bank_captures_the_water_from_inland_that_it_should():
    """The image of the well in the river gives the stream function, and so the edge of the capture zone."""
    flux, gap, rate = 0.1, 20.0, 4.0  # too weak to draw the river in
    starts = [{"name": str(y), "kind": "capture", "at": [0, 500 + y]} for y in (-21, -19, 19, 21)]
    model = aquifer([well((1000 - gap, 500), rate=-rate)], starts, boundary__west={"inflow": flux})
    for level in (0, 2):
        assert list(model.solve_mean(level).values()) == [0, 1, 1, 0]


@pytest.mark.parametrize(("at", "volume"), [((430, 560, 20), 4 / 3 * np.pi * 3**3), ((430, 560), np.pi * 3**2 * 40)])
def test_the_time_to_a_well_in_3d_is_that_to_pump_the_water_that_is_nearer(at, volume):
    start = [{"name": "s", "kind": "travel_time", "at": [431.8, 562.4, 20], "porosity": 0.2}]
    model = aquifer([well(at, radius=0.01)], start, domain__size=[1000, 1000, 40], domain__cells=[4, 4, 1])
    assert by_level(model, [2]) == pytest.approx(0.2 * volume / RATE, rel=0.02)


def test_a_crowd_of_wells_captures_as_one_until_the_cells_part_them():
    crowd = [well((560 + 10 * i, 560 + 10 * j), name=f"{i} {j}", rate=-RATE / 16) for i in range(4) for j in range(4)]
    start = {"at": [400, 560]}
    quantities = [start | {"kind": "capture"}, start | {"kind": "travel_time", "porosity": 0.2}]
    model = aquifer(crowd, quantities, boundary__east={"pressure": 99})
    level = model.traits().resolving_level
    coarse, parted, fine = (model.solve_mean(own) for own in (0, level, level + 1))
    assert (level, coarse["capture"], parted["capture"], fine["capture"]) == (4, 1, 1, 1)
    assert parted["travel_time"] == pytest.approx(fine["travel_time"], rel=0.03)
