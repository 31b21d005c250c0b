"""Both engines against a separate direct solve."""

import numpy as np
import pytest

from mlqmc_hpc.darcy import Condition, MeanPressure, Outflow
from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.linear import direct, multigrid
from tests.darcy.flows import Given, Waves, box, flow, normals, reference_outflow


def assert_exact(model, level, rows):
    z = normals(model, rows)
    ratio = model.problem.vertical_ratio
    for values, log_k in zip(model.evaluate(level, z), model.field.sample(level, z), strict=True):
        if log_k is None:
            assert not values.any()
            continue
        exact = [reference_outflow(log_k[..., row], model.problem.grid.size, ratio) for row in range(rows)]
        assert values[:, 0] == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("harvest", [True, False])
@pytest.mark.parametrize(("level", "rows"), [(0, 7), (1, 5), (2, 3), (4, 3)])
def test_fine_and_coarse_values_equal_direct_solves(engine, harvest, level, rows):
    assert_exact(flow(Waves(box((4, 4))), engine=engine, harvest=harvest), level, rows)


@pytest.mark.parametrize(("cells", "level"), [((4, 4), 4), ((3, 2, 3), 2)])
def test_the_outflow_from_the_energy_is_that_from_the_flux(engine, cells, level):
    """A source too small to matter rules the energy out."""
    quantities = [Outflow("east", "east"), Outflow("west", "west")]
    energy, flux = (flow(Waves(box(cells)), quantities, problem={"source": f}, engine=engine) for f in (0.0, 1e-30))
    assert_exact(flux, level, 3)
    values = energy.evaluate(level, normals(energy, 3))[0]
    assert values == pytest.approx(flux.evaluate(level, normals(flux, 3))[0], rel=1e-7)
    assert energy.work.cell_iterations < flux.work.cell_iterations / 2


@pytest.mark.parametrize(
    ("cells", "size", "level"),
    [
        ((1, 1), (1, 1), 0),
        ((1, 1), (1, 1), 1),
        ((1, 5000), (1, 1), 0),
        ((4100, 2), (300, 1), 0),
        ((37, 51), (1, 1), 0),
        ((25, 5), (2500, 50), 3),
        ((3, 7), (1, 30), 4),
        ((1, 1, 1), (1, 1, 1), 2),
        ((7, 9, 11), (1, 1, 1), 0),
        ((41, 1, 35), (1, 1, 1), 0),
        ((33, 34, 1), (1, 1, 1e-3), 0),
        ((3, 3, 3), (20, 20, 1), 2),
    ],
)
def test_any_cells_and_any_stretch(engine, cells, size, level):
    model = flow(Waves(box(cells, size)), problem={"vertical_ratio": 0.1}, engine=engine)
    assert_exact(model, level, 2)
    assert model.work.retries == 0


def test_variance_9(engine):
    model = flow(Waves(box((4, 4)), variance=9.0), engine=engine)
    assert_exact(model, 4, 8)
    assert model.work.retries == 0


def test_a_sample_with_tiny_k_is_as_accurate_as_its_batch(engine):
    model = flow(Given(box((4, 4)), lambda x, y: 2 * np.sin(9 * x + 14 * y**2)), engine=engine)
    shifts = np.array([[0.0], [-60.0], [40.0], [-25.0]])
    values = model.evaluate(3, shifts)[0] / np.exp(shifts)
    assert values == pytest.approx(reference_outflow(model.field.mean(3), (1, 1)), rel=1e-7)


@pytest.mark.parametrize("level", [0, 3, 4])
def test_bits_do_not_depend_on_earlier_calls(engine, level):
    used, fresh = (flow(Waves(box((4, 4))), engine=engine) for _ in range(2))
    for rows, other in ((5, level), (8, level), (2, level + 1)):
        used.evaluate(other, 3 * normals(used, rows, seed=rows))
    assert np.array_equal(used.evaluate(level, normals(used, 5)), fresh.evaluate(level, normals(used, 5)))


def test_any_number_of_rows_gives_the_same_values(engine):
    model = flow(Waves(box((4, 4))), engine=engine)
    z = normals(model, 777)
    whole = np.array(model.evaluate(1, z))
    for rows in (0, 1, 3, 24, 65, 100):
        assert np.array(model.evaluate(1, z[:rows])) == pytest.approx(whole[:, :rows], rel=1e-7)


def test_harvest_saves_work(engine):
    models = [flow(Waves(box((4, 4))), engine=engine, harvest=harvest) for harvest in (True, False)]
    for model in models:
        model.evaluate(5, normals(model, 2))
    assert 0 < models[0].work.cell_iterations < models[1].work.cell_iterations


@pytest.mark.parametrize(
    ("cells", "size", "ratio", "levels"),
    [((4, 4), (1, 1), 1, (4, 6)), ((4, 4, 4), (20, 20, 1), 1, (2, 4)), ((4, 4, 4), (1, 1, 1), 0.01, (2, 4))],
)
def test_iterations_do_not_grow_with_the_level(engine, cells, size, ratio, levels):
    def iterations(level):
        field = Given(box(cells, size), lambda *at: np.sin(sum(5 * x / s for x, s in zip(at, size, strict=True))))
        model = flow(field, problem={"vertical_ratio": ratio}, engine=engine)
        model.solve_mean(level)
        return model.work.cell_iterations / np.prod(model.cells(level))

    coarse, fine = map(iterations, levels)
    assert fine < 1.25 * coarse + 1


@pytest.mark.parametrize("level", [0, 4])
def test_still_water(engine, level):
    boundary = dict.fromkeys(["west", "north"], Condition("pressure", 0.1))
    model = flow(Waves(box((4, 4))), [Outflow("q", "west"), MeanPressure("u")], boundary, engine=engine)
    assert model.evaluate(level, normals(model, 2))[0].tolist() == [[0.0, 0.1]] * 2
    assert model.work.retries == 0


@pytest.mark.parametrize("affordable", [True, False])
def test_a_sample_that_does_not_converge_is_solved_again(engine, monkeypatch, affordable):
    monkeypatch.setattr(multigrid, "_ITERATIONS", 1)
    monkeypatch.setattr(direct, "is_affordable", lambda scheme: affordable)
    model = flow(Waves(box((4, 4))), engine=engine)
    assert_exact(model, 4, 2)
    assert model.work.retries >= 2
    assert "solved again" in model.warnings()[0]


def test_the_last_resort_names_the_row(engine, monkeypatch):
    monkeypatch.setattr(multigrid, "_ITERATIONS", 1)
    monkeypatch.setattr(multigrid, "_PATIENT_ITERATIONS", 1)
    monkeypatch.setattr(direct, "is_affordable", lambda scheme: False)
    model = flow(Waves(box((64, 64))), engine=engine)
    with pytest.raises(SampleError, match="does not converge on 64 × 64") as caught:
        model.evaluate(0, normals(model, 1))
    assert caught.value.row == 0


@pytest.mark.parametrize("bad", [np.nan, np.inf, -800.0])
def test_k_out_of_range_names_the_row(engine, bad):
    with pytest.raises(SampleError, match="log k") as caught:
        flow(Given(box((4, 4))), engine=engine).evaluate(1, np.array([[0.0], [1.0], [bad], [0.0]]))
    assert caught.value.row == 2
