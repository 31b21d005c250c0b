"""Maps on the levels: upscaling, inactive cells, and the error that a level is known to have."""

import numpy as np
import pytest

from mlqmc_hpc import estimate, load_case
from mlqmc_hpc.darcy.ground_bias import MapCheck
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.volumes import upscaling
from mlqmc_hpc.volumes.ground import Ground, with_multipliers
from mlqmc_hpc.volumes.ground_levels import aligned_cells
from mlqmc_hpc.volumes.upscaling import Upscaler

CASE = """
[field]
variance = 0
length = 0.5
map = { file = "k.npy" }

[solver]
coupling = "faces"

[boundary]
west = { pressure = 1 }
east = { pressure = 0 }

[[quantity]]
kind = "outflow"
side = "east"
"""
X, Y = np.meshgrid(*[(np.arange(32) + 0.5) / 32] * 2, indexing="ij")
MEANDER = abs(Y - 0.5 - 0.25 * np.sin(6 * X)) < 0.05


@pytest.fixture
def load(tmp_path):
    def case(k, cells=None, overrides=()):
        np.save(tmp_path / "k.npy", k)
        (tmp_path / "case.toml").write_text(CASE)
        return load_case(tmp_path / "case.toml", ({"domain.cells": list(cells)} if cells else {}) | dict(overrides))

    return case


def outflow(case, level=0):
    return case.model.solve_mean(level)["outflow"]


def even_ground(k):
    return Ground(tuple(np.linspace(0, 1, count + 1) for count in k.shape), (k,) * k.ndim, (None,) * k.ndim)


@pytest.mark.parametrize("cells", [(1, 1), (3, 2), (4, 4), (50, 37), (3, 2, 5)])
def test_layers_are_exact_on_any_grid(cells, load):
    layers = np.exp(6 * np.random.default_rng(0).standard_normal(23))
    spare = (1,) * (len(cells) - 2)
    assert outflow(load(layers.reshape(-1, 1, *spare), cells)) == pytest.approx(1 / np.mean(1 / layers), rel=1e-6)
    layers[[3, 4, 22]] = 0
    assert outflow(load(layers.reshape(1, *spare, -1), cells)) == pytest.approx(layers.mean(), rel=1e-6)


def test_a_large_map_is_joined_into_blocks_first(monkeypatch):
    rng = np.random.default_rng(0)
    k = np.exp(rng.standard_normal((96, 96)))
    k[40] = 1e-4
    direct = Upscaler(even_ground(k), [0, 1]).upscale((3, 3))
    monkeypatch.setattr(upscaling, "_WORK", 0)
    in_blocks = Upscaler(even_ground(k), [0, 1]).upscale((3, 3))
    for axis in (0, 1):
        assert in_blocks.faces[axis] == pytest.approx(direct.faces[axis], rel=0.1)
        assert not np.array_equal(in_blocks.faces[axis], direct.faces[axis])


@pytest.mark.parametrize("factor", [0.0, 1e-3, 5.0])
def test_a_multiplier_scales_the_conductance_between_its_cells(factor):
    k, edges = np.array([[2.0], [8.0]]), (np.array([0, 1.0, 2]), np.array([0, 1.0]))
    ground = with_multipliers(edges, (k, k), {0: np.array([[factor]])})
    assert Upscaler(ground, [0, 1]).upscale((2, 1)).faces[0].ravel() == pytest.approx([2, 3.2 * factor, 8])
    if factor:  # The resistance from side to side is the same on every grid.
        faces = Upscaler(ground, [0, 1]).upscale((7, 1)).faces[0].ravel()
        assert np.array([1, *[2] * 6, 1]) @ (1 / faces) / 7 == pytest.approx(1 / 4 + 1 / (3.2 * factor) + 1 / 16)


def test_a_staircase_does_not_leak_on_grids_that_do_not_line_up(load):
    k = np.where(np.eye(7), 1e-8, 1.0)
    for level in range(3):
        assert outflow(load(k, (8, 8)), level) < 1e-6


def test_a_channel_survives_on_coarse_levels(load):
    case = load(np.where(MEANDER, 1e3, 1.0), (4, 4))
    on_own_cells = outflow(case, 3)
    assert all(0.5 < outflow(case, level) / on_own_cells < 1.5 for level in range(3))
    assert outflow(load(np.where(MEANDER, 1e3, 1.0), (4, 4), {"solver.coupling": "centres"})) < on_own_cells / 10


def test_the_channels_of_spe10_survive(public_data, load):
    k = np.loadtxt(public_data / "spe10_model2/perm_layer85.csv.gz", delimiter=",")[:, 0].reshape(220, 60).T
    flows = [outflow(load(k, cells, {"domain.size": [1200, 2200]})) for cells in ((3, 6), (8, 14), (120, 440))]
    assert flows[:2] == pytest.approx([flows[2]] * 2, rel=0.06)


def test_a_slanting_barrier_that_no_first_level_sees_is_found_by_the_run(load):
    x, y = np.meshgrid(*[(np.arange(64) + 0.5) / 64] * 2, indexing="ij")
    k = np.where(abs(x - 0.5 - 0.3 * np.sin(6 * y)) < 0.025, 1e-4, 1.0)
    case = load(k, (2, 2), {"estimator.rel_eps": 0.25, "estimator.max_level": 6})
    finest = outflow(case, 6)
    assert min(outflow(case, level) for level in range(3)) > 20 * finest
    assert case.model.known_bias(2)[0] > 0.9 * outflow(case, 2)
    assert estimate(case.model, **case.options).quantities["outflow"].mean == pytest.approx(finest, rel=0.1)


def test_an_irregular_error_is_not_judged_by_one_small_step():
    values = [1.5, 1.08, 1.0, 1.0]
    check = MapCheck(resolving=1, top=3, irregular=True)
    biases = [check.known_bias(lambda level: {"flow": values[level]}, level)[0] for level in range(5)]
    assert biases == pytest.approx([0.54, 0.12, 0.04, 0.04, 0.02])


def test_a_mean_field_that_fails_ends_no_run():
    def solve_mean(level):
        if level == failing:
            raise SampleError("stalled")
        return {"time": 1 + 0.5**level}

    failing = 1
    assert [MapCheck(3, 3, False).known_bias(solve_mean, level) for level in (1, 2, 3)] == [[np.inf], [0.125], None]
    failing = 3
    assert MapCheck(3, 3, False).known_bias(solve_mean, 0) is None


@pytest.mark.parametrize("shape", [(9, 7), (5, 4, 3)])
def test_water_balances_on_every_level_whatever_is_inactive(shape, load):
    """All recharge on the ground that is joined to the one open side leaves there, however the cells cut it."""
    from scipy.ndimage import label

    rng = np.random.default_rng(0)
    overrides = {"boundary": {"east": {"pressure": 0}}, "source.rate": 1.0}
    for _ in range(6):
        k = rng.lognormal(size=shape) * (rng.random(shape) < 0.62)
        k[-1, 0] = 1
        parts = label(k > 0)[0]
        joined = np.isin(parts, parts[-1][parts[-1] > 0])
        case = load(k, rng.integers(1, 4, len(shape)).tolist(), overrides)
        assert [outflow(case, level) for level in range(3)] == pytest.approx([joined.mean()] * 3, rel=1e-6)
        assert any("cut off" in warning for warning in case.warnings) == (joined != (k > 0)).any()


def test_each_layer_keeps_its_volume_where_the_sides_of_cells_move(load):
    shares = load(np.array([[1.0, 100, 1]]), (1, 4)).model.field.media.active(0)
    assert shares.ravel() == pytest.approx([4 / 3, 2 / 3, 2 / 3, 4 / 3])


def test_inflow_enters_where_the_side_is_active(load):
    k = np.ones((5, 5))
    k[0, :2] = k[1:3, 4] = 0
    case = load(k, (2, 3), {"boundary.west": {"inflow": 2}})
    assert [outflow(case, level) for level in range(3)] == pytest.approx([2 * 3 / 5] * 3)


def test_points_and_sides_without_water_are_refused(load):
    k = np.ones((5, 5))
    k[1:4, 1:4], k[2, 2] = 0, 1
    assert "left out 1 part" in load(k).notes[0]
    for overrides, expected in (
        ({"quantity": [{"kind": "pressure", "at": [0.3, 0.3]}]}, "quantity.0.at lies in an inactive cell"),
        ({"source.wells": [{"at": [0.5, 0.5], "rate": -1}]}, "wells.0.at lies in a part of .* cut off"),
    ):
        with pytest.raises(InputError, match=expected):
            load(k, overrides=overrides)
    k[3] = 0
    with pytest.raises(InputError, match="no path through the active cells"):
        load(k)
    k[0] = k[-1] = 0
    with pytest.raises(InputError, match="has a pressure only on sides where"):
        load(k)


def test_particles_go_round_inactive_cells_and_maps_leave_them_out(load):
    """The water passes a slit of a fifth of the width, in a half of the length."""
    k = np.ones((10, 5))
    k[5:, :2] = k[5:, 3:] = 0
    travel = [{"kind": "travel_time", "at": [0.8, 0.5], "porosity": 0.2}, {"kind": "outflow", "side": "east"}]
    model = load(k, overrides={"quantity": travel, "output.maps": True}).model
    values = model.solve_mean(2)
    assert values["travel_time"] == pytest.approx(0.2 * 0.2 * 0.2 / values["outflow"], rel=1e-2)
    assert np.isnan(model.example(0).values["pressure"]).mean() == pytest.approx(0.4)


def test_with_centres_a_face_is_the_harmonic_mean_of_the_products(load):
    k = np.random.default_rng(0).lognormal(size=(4, 4))
    k[0, 0] = 0
    media = load(k, (4, 4), {"solver.coupling": "centres", "field.variance": 1}).model.field.media
    fine, coarse = media.draw(1, np.random.default_rng(1).standard_normal((2, media.dimension(1))))
    for medium in (fine, coarse):
        cells = medium.cells[:, 2:]
        assert medium.faces[0][1:-1, 2:] == pytest.approx(2 / (1 / cells[1:] + 1 / cells[:-1]))


def test_a_level_is_the_same_in_both_roles(load):
    media = load(np.where(MEANDER, 0, 1 + X), (3, 3)).model.field.media
    as_fine, _ = media.draw(1, np.zeros((1, media.dimension(1))))
    _, as_coarse = media.draw(2, np.zeros((1, media.dimension(2))))
    assert all(map(np.array_equal, as_fine.faces, as_coarse.faces))


@pytest.mark.parametrize("coupling", ["faces", "centres"])
def test_wells_condition_the_departure_from_the_map(coupling, load, tmp_path):
    """Every well has three times the map's k, and the field is all but constant."""
    (tmp_path / "wells.csv").write_text("x,y,k\n0.2,0.5,3\n0.8,0.5,300\n0.8,0.9,300\n")
    overrides = {"field.measurements": {"file": "wells.csv", "value": "k"}, "field.variance": 1, "field.length": 100}
    case = load(np.array([[1.0, 1, 1], [100, 100, 0]]), (2, 3), overrides | {"solver.coupling": coupling})
    assert outflow(case) == pytest.approx(3 * outflow(load(np.array([[1.0, 1, 1], [100, 100, 0]]), (2, 3))), rel=1e-3)
    assert case.warnings == []


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ((100, 20), (25, 5)),
        ((64, 256), (4, 16)),
        ((3, 3), (3, 3)),
        ((250, 256), (4, 4)),
        ((101, 199), (4, 7)),
        ((1000, 1), (4, 4)),
    ],
)
def test_chosen_cells_line_up_with_the_map_where_that_is_cheap(shape, expected):
    ground = even_ground(np.random.default_rng(0).lognormal(size=shape))
    assert aligned_cells(ground, (4, 4)) == expected
