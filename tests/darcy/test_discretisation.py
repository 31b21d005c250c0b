"""The finite volumes against exact solutions."""

import numpy as np
import pytest

from mlqmc_hpc.darcy import SIDES, Condition, MeanPressure, Outflow, Pressure, TravelTime, Well
from tests.darcy.flows import Given, Waves, box, flow, normals

SLOPES = np.array([0.7, -0.4, 0.5])  # of log k
WAVES = np.array([1.3, 0.9, 1.1])


def manufactured(ndim, engine, quantities):
    """u = sin(w·x + 0.3) with k = exp(s·x), k_z = k / 2, and every kind of condition."""
    ratios = np.array([1.0, 1.0, 0.5])

    def dot(vector, at):
        return sum(entry * x for entry, x in zip(vector, at, strict=False))

    def pressure(*at):
        return np.sin(dot(WAVES, at) + 0.3)

    def gradient(axis, sign):
        return lambda *at: sign * WAVES[axis] * np.cos(dot(WAVES, at) + 0.3)

    def inflow(axis, sign):
        return lambda *at: ratios[axis] * np.exp(dot(SLOPES, at)) * gradient(axis, sign)(*at)

    def source(*at):
        return sum(
            ratios[a] * np.exp(dot(SLOPES, at)) * (WAVES[a] ** 2 * pressure(*at) - SLOPES[a] * gradient(a, 1)(*at))
            for a in range(ndim)
        )

    conditions = [
        Condition("pressure", pressure),
        Condition("inflow", inflow(0, 1)),
        Condition("gradient", gradient(1, -1)),
        Condition("pressure", pressure),
        Condition("inflow", inflow(2, -1)),
        Condition("gradient", gradient(2, 1)),
    ]
    field = Given(box((4, 3, 2)[:ndim]), lambda *at: dot(SLOPES, at))
    boundary = dict(zip(SIDES[: 2 * ndim], conditions, strict=False))
    problem = {"source": source, "vertical_ratio": 0.5}
    return flow(field, quantities, boundary, problem=problem, engine=engine), pressure, inflow


def gauss_mean(function, low, high):
    nodes, weights = np.polynomial.legendre.leggauss(12)
    values = function(*np.ix_(*(a + (b - a) * (nodes + 1) / 2 for a, b in zip(low, high, strict=True))))
    for _ in low:
        values = values @ weights / 2
    return values


@pytest.mark.parametrize(("ndim", "levels"), [(2, (3, 5)), (3, (2, 4))])
def test_second_order_on_a_manufactured_solution(engine, ndim, levels):
    points = [(0.5, 1 / 3, 0.5), (1, 1 / 3, 0), (0.25, 0, 1), (1, 0, 0), (0.9999, 0.0001, 0.5), (0.001, 0.41, 0.77)]
    corners = (0.13, 0.21, 0.3)[:ndim], (0.72, 1.0, 0.55)[:ndim]
    quantities = [Pressure(f"at {at}", at[:ndim]) for at in points]
    quantities += [
        MeanPressure("all"),
        MeanPressure("box", corners),
        Outflow("west", "west"),
        Outflow("south", "south"),
    ]
    model, pressure, inflow = manufactured(ndim, engine, quantities)
    zero, one = (0,) * ndim, (1,) * ndim
    exact = [pressure(*at[:ndim]) for at in points] + [gauss_mean(pressure, zero, one), gauss_mean(pressure, *corners)]
    exact += [-gauss_mean(inflow(0, -1), zero, (0, *one[1:])), -gauss_mean(inflow(1, -1), zero, (1, 0, *one[2:]))]
    coarse, fine = (abs(np.array(list(model.solve_mean(level).values())) - exact) for level in levels)
    assert fine.max() < 1e-3
    assert (coarse / fine > 12).all()  # two levels apart: 16 at second order, 4 at first


@pytest.mark.parametrize("cells", [(4, 4), (4, 4, 4)])
def test_layers_give_the_harmonic_and_the_arithmetic_mean(engine, cells):
    k = np.array([1e-3, 5.0, 0.2, 300.0])
    for axis, mean in enumerate([1 / np.mean(1 / k), k.mean(), k.mean()][: len(cells)]):
        model = flow(Given(box(cells), lambda *at, a=axis: np.log(k)[(4 * at[a]).astype(int)]), engine=engine)
        for level in (0, 8 - 2 * len(cells)):
            assert model.solve_mean(level)["outflow"] == pytest.approx(100 * mean, rel=1e-7)


@pytest.mark.parametrize("level", [0, 1, 2])
def test_a_given_gradient_takes_the_k_of_the_last_layer(engine, level):
    boundary = {"west": Condition("pressure", 0.0), "east": Condition("gradient", -2.0)}
    model = flow(Given(box((4, 4)), lambda x, y: np.log(10) * np.floor(4 * x)), boundary=boundary, engine=engine)
    assert model.solve_mean(level)["outflow"] == pytest.approx(2000)


def test_vertical_flow_sees_the_vertical_ratio(engine):
    boundary = {"bottom": Condition("pressure", 3.0), "top": Condition("pressure", 1.0)}
    field = Given(box((3, 2, 4), (20.0, 30.0, 2.0)))
    model = flow(field, [Outflow("top", "top")], boundary, problem={"vertical_ratio": 0.1}, engine=engine)
    assert model.solve_mean(2)["top"] == pytest.approx(0.1 * 600, rel=1e-7)


@pytest.mark.parametrize(("cells", "level"), [((5, 3), 0), ((5, 3), 4), ((3, 2, 3), 2)])
def test_what_flows_in_flows_out(engine, cells, level):
    ndim = len(cells)
    boundary = {
        "west": Condition("pressure", lambda x, y, *z: 3 - y),
        "east": Condition("gradient", -0.5),
        "north": Condition("inflow", 2.0),
    }
    problem = {"source": 1.5, "wells": (Well((0.3,) * ndim, -4.0), Well((1.0,) * ndim, 0.25))}
    quantities = [Outflow(side, side) for side in SIDES[: 2 * ndim]]
    model = flow(Waves(box(cells)), quantities, boundary, problem=problem, engine=engine)
    fine, _ = model.evaluate(level, normals(model, 3))
    assert fine.sum(axis=1) == pytest.approx(1.5 - 4 + 0.25, rel=1e-6)
    assert fine[:, 2:4] == pytest.approx(np.tile([0.0, -2.0], (3, 1)))


def test_a_problem_that_is_constant_in_z_has_its_2d_answer(engine):
    def answers(ndim):
        field = Given(box((4, 4, 2)[:ndim]), lambda x, y, *z: np.sin(7 * x + 3 * y) + np.cos(9 * x * y))
        at = (0.1, 0.3, 0.6)[:ndim]
        quantities = [Outflow("q", "east"), Pressure("u", at), MeanPressure("mean"), TravelTime("t", at, 0.3)]
        return flow(field, quantities, problem={"source": 5.0}, engine=engine).solve_mean(3)

    assert answers(3) == pytest.approx(answers(2), rel=1e-7)


def test_the_pressure_around_a_well_is_greens_function(engine):
    """On the strip 0 < x < 1 with zero pressure on both sides, far from its ends."""
    well, at = 0.31 + 4.07j, 0.625 + 4.25j
    exact = (
        -3 / (2 * np.pi) * np.log(abs(np.sin(np.pi * (at + well.conjugate()) / 2) / np.sin(np.pi * (at - well) / 2)))
    )
    boundary = dict.fromkeys(["west", "east"], Condition("pressure", 0.0))
    problem = {"wells": (Well((well.real, well.imag), -3.0),)}
    model = flow(
        Given(box((4, 32), (1.0, 8.0))), [Pressure("u", (at.real, at.imag))], boundary, problem=problem, engine=engine
    )
    assert model.solve_mean(4)["u"] == pytest.approx(exact, rel=3e-4)


@pytest.mark.parametrize("level", [0, 4])
def test_results_do_not_depend_on_units(engine, level):
    def answers(origin, length, k, datum, drop):
        def place(x, y):
            return origin[0] + length * x, origin[1] + length * y

        def log_k(x, y):
            return np.log(k) + 2 * np.sin(7 * (x - origin[0]) / length) * np.cos(5 * (y - origin[1]) / length)

        boundary = {"west": Condition("pressure", datum + drop), "east": Condition("pressure", datum)}
        quantities = [Outflow("q", "east"), Pressure("u", place(0.3, 1)), TravelTime("t", place(0.1, 0.5), 0.2)]
        problem = {"wells": (Well(place(0.625, 0.2), -0.1 * k * drop),)}
        field = Given(box((4, 4), (length, length), origin), log_k)
        q, u, t = flow(field, quantities, boundary, problem=problem, engine=engine).solve_mean(level).values()
        return q / (k * drop), (u - datum) / drop, t * k * drop / length**2

    plain = answers((0.0, 0.0), 1.0, 1.0, 0.0, 1.0)
    assert answers((660_000.1, 3_145_000.7), 130.3, 1e-12, 1e7, 0.5) == pytest.approx(plain, rel=1e-7)
    assert answers((-3.0, 0.0), 1e-3, 1e30, 0.0, 1e-20) == pytest.approx(plain, rel=1e-7)


def test_spe10(engine, public_data):
    lines = [line.split("--")[0] for line in (public_data / "PERM_SPE10MODEL1.INC").read_text().splitlines()]
    k = np.array(" ".join(lines).split("PERMX")[1].split("/")[0].split(), dtype=float).reshape(20, 100).T
    field = Given(box((100, 20), (2500.0, 50.0)), lambda x, y: np.log(k)[(x / 25).astype(int), (y / 2.5).astype(int)])
    model = flow(field, [Outflow("q", "east"), Pressure("u", (612.5, 11.25))], engine=engine)
    assert model.solve_mean(0) == pytest.approx({"q": 239.291252, "u": 70.106475}, rel=1e-7)
    assert model.solve_mean(1)["q"] == pytest.approx(249.573080, rel=1e-7)
    boundary = {"south": Condition("pressure", 100.0), "north": Condition("pressure", 0.0)}
    upwards = flow(field, [Outflow("q", "north")], boundary, engine=engine)
    assert upwards.solve_mean(0)["q"] == pytest.approx(14250.0411, rel=1e-7)
    assert model.work.retries == 0


def test_the_effective_k_of_a_cube(engine):
    """k_G (1 + σ² / 6) for a small variance, a short length, and cells that resolve it."""
    from mlqmc_hpc.fields import Covariance, make_field

    grid, variance = box((5, 5, 5)), 0.25
    field = make_field(grid, Covariance("gaussian", 1.0, (0.06,) * 3, variance), method="circulant")
    model = flow(Given(grid), engine=engine)
    model.field = field
    gains = []
    for z in normals(model, 3, level=3):
        pair = np.array([z, -z])  # its geometric mean is 1, and first-order terms cancel
        gains.append(np.log(model.evaluate(3, pair)[0] / 100).mean())
    assert np.mean(gains) == pytest.approx(variance / 6, rel=0.25)
