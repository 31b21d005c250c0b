"""The members of the model beyond its values: input checks, warnings, batches and maps."""

import numpy as np
import pytest

from mlqmc_hpc import load_case
from mlqmc_hpc.darcy import (
    Condition,
    DarcyModel,
    MeanPressure,
    Outflow,
    Pressure,
    Problem,
    Solver,
    TravelTime,
    Well,
    maps,
)
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields import Covariance, make_field
from mlqmc_hpc.inputs import Distribution
from mlqmc_hpc.linear import solver
from tests.darcy.flows import EAST, WEST_TO_EAST, Given, box, flow, normals

UNIFORM = Given(box((4, 4)))


def random_flow(cells, quantities=EAST, **options):
    model = flow(Given(box(cells)), quantities, **options)
    model.field = make_field(box(cells), Covariance("gaussian", 1.0, (0.5,) * len(cells), 1.0))
    return model


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"boundary": {"west": Condition("inflow", 1.0)}}, "no side has a pressure"),
        ({"boundary": {"top": Condition("pressure", 1.0)}}, "'top'"),
        ({"boundary": {"west": Condition("pressure", lambda x, y: 1 / x)}}, "side west is not finite"),
        ({"problem": {"source": lambda x, y: np.log(x - 0.5)}}, "source is not finite"),
        ({"problem": {"wells": (Well((0.5, 1.5), 1.0),)}}, "outside the domain"),
        ({"problem": {"vertical_ratio": 0.0}}, "vertical_ratio"),
        ({"quantities": [Pressure("u", (0.5, -0.1))]}, "'u'.*outside the domain"),
        ({"quantities": [Pressure("u", (0.5, 0.5, 0.5))]}, "2 axes"),
        ({"quantities": [MeanPressure("u", ((0.5, 0.5), (0.5, 0.6)))]}, "empty box"),
        ({"quantities": [TravelTime("t", (0.5, 0.5), 0.0)]}, "porosity"),
        ({"engine": "fast"}, "solver.engine"),
        ({"engine": "native", "ranks_per_sample": 2}, "needs the PETSc engine"),
        ({"petsc_options": "pc_type gamg"}, "not an option"),
        ({"petsc_options": "-pc_type 'gamg"}, "quotation"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        flow(UNIFORM, **arguments)


def test_without_petsc(monkeypatch):
    monkeypatch.setattr(solver, "petsc_version", lambda: None)
    model = random_flow((4, 4), petsc_options="-pc_type gamg")
    assert model.describe()["engine"] == "native"
    assert "does not use" in model.warnings()[0]
    with pytest.raises(InputError, match="petsc4py"):
        flow(UNIFORM, engine="petsc")


def test_quantities_without_a_limit_are_warned_of():
    wells = {"wells": (Well((0.3, 0.6), -2.0),)}
    [warning] = flow(UNIFORM, [Pressure("at", (0.3, 0.6)), Pressure("by", (0.31, 0.6))], problem=wells).warnings()
    assert "'at' has no limit" in warning
    quantities = [Outflow("east", "east"), Outflow("west", "west")]
    [warning] = flow(UNIFORM, quantities, WEST_TO_EAST | {"north": Condition("pressure", 100.0)}).warnings()
    assert "side east meets side north" in warning
    sloping = WEST_TO_EAST | {"north": Condition("pressure", lambda x, y: 100 * np.cos(np.pi * x / 2))}
    assert flow(UNIFORM, quantities, sloping).warnings() == []


def test_cost_and_batch_do_not_follow_the_engine(engine):
    model, plain = random_flow((5, 3), engine=engine, harvest=False), random_flow((5, 3))
    for level in range(9):
        assert (model.cost(level), model.batch(level)) == (plain.cost(level), plain.batch(level))
        assert model.batch(level).bit_count() == 1
    assert random_flow((5, 3), batch_cells=1).batch(0) == 1


@pytest.mark.parametrize("cap", [1 << 15, 64])
@pytest.mark.parametrize("cells", [(4, 2), (2, 2, 2)])
def test_maps_telescope_to_the_finest_level(engine, monkeypatch, cells, cap):
    """With the same normals on every level, the sum collapses to the last level's own moments."""
    monkeypatch.setattr(maps, "_MAP_CELLS", cap)
    model = random_flow(cells, [MeanPressure("u")], maps=True, engine=engine)
    waves = np.random.default_rng(0).standard_normal((6, 1))
    model.field.sample = lambda level, z: tuple(
        np.multiply.outer(Given(box(cells), lambda x, y, *_: np.sin(5 * x + y)).mean(own), z[:, 0])
        if own >= 0
        else None
        for own in (level, level - 1)
    )
    entries = [np.empty((6, model.map_entries(level))) for level in range(3)]
    values = [model.evaluate(level, waves, maps=out)[0] for level, out in enumerate(entries)]
    result = model.maps([out.mean(axis=0) for out in entries], [out.var(axis=0) for out in entries]).values
    shape = model.cells(2 if cap > 64 else 1)
    assert {name: array.shape for name, array in result.items()} == dict.fromkeys(
        ["pressure_mean", "pressure_std", "log_k_mean", "log_k_std"], shape
    )
    assert result["pressure_mean"].mean() == pytest.approx(values[2].mean())
    assert result["pressure_std"].ravel() == pytest.approx(entries[2][:, : np.prod(shape)].std(axis=0), abs=1e-5)
    assert (np.diff(result["pressure_mean"], axis=0) < 0).all()


def test_the_example_is_one_sample(engine):
    model = random_flow((4, 4), engine=engine)
    example = model.example(3).values
    assert example["log_k"].shape == example["pressure"].shape == (64, 64)
    assert 0 < example["pressure"].min() < example["pressure"].max() < 100
    assert not np.array_equal(example["log_k"], model.example(4).values["log_k"])
    assert model.map_entries(2) == 0


def test_the_centre_pressure_of_mirrored_fields_averages_to_the_middle(engine):
    model = random_flow((4, 4), [Pressure("u", (0.5, 0.5))], engine=engine)
    z, sample = normals(model, 4, level=4), model.field.sample
    values = np.array(model.evaluate(4, z))
    model.field.sample = lambda *arguments: [log_k[::-1].copy() for log_k in sample(*arguments)]
    assert values + model.evaluate(4, z) == pytest.approx(100, rel=1e-7)


def test_maps_of_log_k_can_come_from_the_samples():
    grid = box((4, 2))
    model = DarcyModel(Problem(grid, WEST_TO_EAST), Given(grid, lambda x, y: x), EAST, maps=True, sample_log_k=True)
    shifts = np.array([[1.0], [3.0]])
    entries = [np.empty((2, model.map_entries(level))) for level in range(2)]
    for level, out in enumerate(entries):
        model.evaluate(level, shifts, maps=out)
    result = model.maps([out.mean(axis=0) for out in entries], [out.var(axis=0) for out in entries]).values
    assert result["log_k_mean"] == pytest.approx(model.field.mean(1) + 2)
    assert result["log_k_std"] == pytest.approx(1)
    assert result["pressure_std"] == pytest.approx(0, abs=1e-6)


def test_a_model_built_in_python_knows_what_decides_its_samples():
    def identity(length=0.5, side="east", source=lambda x, y: x, **solver):
        field = make_field(box((4, 4)), Covariance("gaussian", 1.0, (length, length), 1.0))
        return DarcyModel(
            Problem(box((4, 4)), WEST_TO_EAST, source), field, [Outflow("q", side)], Solver(**solver)
        ).identity()

    assert identity() == identity(engine="native")
    assert identity() not in (identity(length=0.6), identity(side="west"), identity(source=lambda x, y: y))


def test_uncertain_boundary_values_and_rates_scale_what_is_linear_in_them(engine):
    west, rate = Distribution("uniform", 80, 140), Distribution("normal", 2.0, 0.5)
    quantities = [Outflow("q", "east"), Pressure("edge", (0.0, 0.3)), Pressure("middle", (0.5, 0.5))]
    boundary = WEST_TO_EAST | {"west": Condition("pressure", west)}
    model = flow(UNIFORM, quantities, boundary, problem={"source": rate}, engine=engine)
    z = normals(model, 5)
    drop, source, k = west.values(z[:, 0]), rate.values(z[:, 1]), np.exp(z[:, 2])
    expected = np.column_stack([k * drop + source / 2, drop, drop / 2 + source / (8 * k)])
    for values in model.evaluate(3, z):
        assert values == pytest.approx(expected, rel=1e-6)


def test_the_fine_value_alone_is_the_same(engine):
    model = random_flow((4, 4), engine=engine)
    z = normals(model, 3, level=4)
    assert model.evaluate(4, z, coarse=False)[0] == pytest.approx(model.evaluate(4, z)[0], rel=1e-7)


def test_head_and_mean_head_are_the_pressures_under_other_names():
    at, kinds = {"at": [0.3, 0.6]}, ("pressure", "head", "mean_pressure", "mean_head")
    tables = [{"kind": kind} | ({} if "mean" in kind else at) for kind in kinds]
    model = load_case("outflow", {"quantity": tables}).model
    values = model.evaluate(1, normals(model, 3, level=1))[0]
    assert model.quantities == kinds
    assert np.array_equal(values[:, ::2], values[:, 1::2]) and np.ptp(values[:, 0]) > 0


@pytest.mark.parametrize("coupling", ["faces", "centres"])
def test_the_field_of_a_case_s_model_gives_log_k_in_cells_whatever_the_coupling(coupling):
    model = load_case("outflow", {"solver.coupling": coupling, "field.mean": 2.0}).model
    fine, coarse = model.field.sample(1, normals(model, 2000, level=1))
    assert (fine.shape, coarse.shape) == ((8, 8, 2000), (4, 4, 2000))
    assert fine.mean(axis=-1) == pytest.approx(model.field.mean(1), abs=0.1)
    assert fine.std(axis=-1) == pytest.approx(model.field.std(1), abs=0.1)
