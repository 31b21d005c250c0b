import numpy as np
import pytest

from mlqmc_hpc.darcy import SIDES, Condition, TravelTime, Well
from mlqmc_hpc.errors import SampleError
from tests.darcy.flows import WEST_TO_EAST, Given, Waves, box, flow, normals

LAYERS = np.array([0.5, 4.0, 0.1, 2.0])


def travel_time(field, at, level, engine, boundary=WEST_TO_EAST, **problem):
    return flow(field, [TravelTime("t", at, 0.25)], boundary, problem=problem, engine=engine).solve_mean(level)["t"]


@pytest.mark.parametrize("level", [0, 4])
@pytest.mark.parametrize("at", [(0.3, 0.6), (0.0, 0.0), (1.0, 0.5), (2.0, 1.0)])
def test_uniform_k(engine, level, at):
    field = Given(box((4, 4), (2.0, 1.0)), lambda x, y: np.log(3.0))
    assert travel_time(field, at, level, engine) == pytest.approx(0.25 * (2 - at[0]) / (3 * 50), rel=1e-7)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("level", [0, 2])
def test_layers(engine, ndim, level):
    for axis, k in ((0, 1 / np.mean(1 / LAYERS)), (ndim - 1, LAYERS[2])):
        field = Given(box((4,) * ndim), lambda *at, a=axis: np.log(LAYERS)[(4 * at[a]).astype(int)])
        time = travel_time(field, (0.1, 0.6, 0.6)[:ndim], level, engine)
        assert time == pytest.approx(0.25 * 0.9 / (100 * k), rel=1e-6)


def test_recharge_makes_the_distance_from_the_divide_grow_exponentially(engine):
    boundary = {"west": Condition("pressure", 0.0)}
    time = travel_time(Given(box((4, 4))), (0.9, 0.3), 1, engine, boundary, source=2.0)
    assert time == pytest.approx(0.25 / 2 * np.log(1 / 0.1), rel=1e-7)


def test_flow_into_a_corner_leaves_through_a_side_with_a_given_flux(engine):
    """The velocity (x, −y), which Pollock's method follows exactly."""
    boundary = {"east": Condition("gradient", -1.0), "north": Condition("pressure", lambda x, y: (y**2 - x**2) / 2)}
    assert travel_time(Given(box((4, 4))), (0.2, 0.9), 2, engine, boundary) == pytest.approx(0.25 * np.log(5), rel=1e-7)


@pytest.mark.parametrize("well", [(0.5, 0.5), (0.47, 0.52)])
def test_radial_flow_to_a_well(engine, well):
    given = Condition("pressure", lambda x, y: 3 / (2 * np.pi) * np.log(np.hypot(x - well[0], y - well[1])))
    at, boundary = (well[0] + 0.3, well[1] - 0.2), dict.fromkeys(SIDES[:4], given)
    time = travel_time(Given(box((4, 4))), at, 5, engine, boundary, wells=(Well(well, -3.0),))
    assert time == pytest.approx(0.25 * np.pi * 0.13 / 3, rel=3e-3)


def test_a_weak_well_lets_the_particle_pass(engine):
    time = travel_time(Given(box((4, 4))), (0.0, 0.3), 0, engine, wells=(Well((0.375, 0.375), -1e-3),))
    assert time == pytest.approx(0.25 / 100, rel=1e-4)


def test_every_sample_of_a_rough_field_arrives(engine):
    wells = (Well((0.6, 0.4), -80.0),)
    model = flow(Waves(box((4, 4)), 4.0), [TravelTime("t", (0.1, 0.5), 0.2)], problem={"wells": wells}, engine=engine)
    assert np.min(model.evaluate(2, normals(model, 256))) > 0


@pytest.mark.parametrize(
    ("source", "at"), [(0.0, (0.3, 0.3)), (-1.0, (0.3, 0.3)), (1.0, (0.5, 0.3))], ids=["still", "sink", "divide"]
)
def test_a_stagnant_particle_is_an_error(engine, source, at):
    boundary = dict.fromkeys(["west", "east"], Condition("pressure", 7.0))
    with pytest.raises(SampleError, match="stagnates"):
        travel_time(Given(box((4, 4))), at, 0, engine, boundary, source=source)
