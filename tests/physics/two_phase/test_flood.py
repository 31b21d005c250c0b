"""Whole floods against exact answers, and the laws that every sample obeys."""

import tracemalloc

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from mlqmc_hpc.darcy import petsc_version
from mlqmc_hpc.linear import LinearSolver, Solver
from mlqmc_hpc.physics.two_phase.flood import flood
from tests.physics.two_phase.exact import BuckleyLeverett, layers_of_equal_mobility
from tests.physics.two_phase.floods import (
    CUBE,
    FIVE_SPOT,
    MOVABLE_OIL,
    MOVABLE_VOLUME,
    UNIFORM,
    asked,
    flood_case,
    normals,
    solved,
)

ENGINES = ["native", pytest.param("petsc", marks=pytest.mark.skipif(not petsc_version(), reason="needs PETSc"))]
COLUMN = UNIFORM | {"domain.cells": [64, 1]}
RECOVERY = [asked("recovery", time=0.1)]
WELGE = BuckleyLeverett()


def write_map(folder, k):
    np.savetxt(folder / "k.txt", np.array(k).T[::-1])
    return {"field.map.file": "k.txt", "field.map.inactive": "closed"}


def states_of(model, level, rows):
    """Every state at which the pressure is solved, for random samples."""
    medium, _ = model._media.draw(level, normals(model, level, rows), coarse=False)
    times, solver = model.plan.schedule.times(level), LinearSolver(Solver(model.engine), model.problem.grid.ndim)
    return flood(model._scheme(level), medium, model.waterflood, solver, times, times)


def test_the_exact_solution_is_the_published_one():
    assert MOVABLE_OIL * WELGE.mean_saturation(0.1 / MOVABLE_VOLUME) == pytest.approx(0.478757, abs=1e-6)
    assert WELGE.water_cut(0.1 / MOVABLE_VOLUME) == pytest.approx(0.816431, abs=1e-6)


def test_a_uniform_flood_converges_to_welges_answers(tmp_path):
    quantities = [
        *RECOVERY,
        asked("water_cut", time=0.1),
        asked("breakthrough_time", until=1, side="east"),
        asked("saturation", time=0.05, at=[0.3, 0.5]),
    ]
    exact = [0.478757, 0.816431, MOVABLE_VOLUME / WELGE.speed, 0.2 + 0.6 * WELGE.saturation(0.3, 0.05 / MOVABLE_VOLUME)]
    coarse, fine = (np.abs(np.subtract([*solved(tmp_path, n, quantities, COLUMN).values()], exact)) for n in (0, 3))
    assert np.all(fine < [1.5e-4, 2e-4, 2e-4, 3e-4])
    assert np.all(fine < coarse / 4 + 1e-4)


def test_a_flood_between_two_pressures_speeds_up_as_the_water_lowers_the_resistance(tmp_path):
    def mobility(s):
        return s**2 + (1 - s) ** 2 / 5

    # Before the water arrives, the resistance falls linearly with the volume that has entered.
    flooded = quad(lambda x: 1 / mobility(WELGE.saturation(x, 1.0)), 1e-9, WELGE.speed * (1 - 1e-9))[0]
    fall = 5 * WELGE.speed - flooded
    injected = brentq(lambda volume: MOVABLE_VOLUME * (5 * volume - fall * volume**2 / 2) - 0.2, 0, 1 / WELGE.speed)
    quantities = [asked("recovery", time=0.2), asked("outflow", side="east", time=[0, 0.2])]
    values = solved(tmp_path, 3, quantities, COLUMN, {"boundary.west": {"pressure": 1}})
    assert values["outflow@0"] == pytest.approx(1 / 5, rel=1e-7)
    assert values["outflow@0.2"] == pytest.approx(1 / (5 - fall * injected), rel=2e-3)
    assert values["recovery"] == pytest.approx(MOVABLE_OIL * injected, rel=2e-3)


def test_a_flow_that_stiff_water_chokes_does_not_turn_round(tmp_path):
    keys = {"boundary.west": {"pressure": 1}, "two_phase.viscosity": [1000, 1], "two_phase.steps": 4}
    values = solved(tmp_path, 0, [asked("recovery", time=[0.1, 1, 3, 10]), asked("water_cut", time=10)], COLUMN, keys)
    assert values.pop("water_cut") < 1e-9
    assert np.all(np.diff(list(values.values())) > 0)


def test_layers_of_equal_mobility_flood_one_by_one(tmp_path):
    k = np.array([0.2, 3.0, 1.0, 0.6])
    keys = {"boundary.west": {"pressure": 1}, "two_phase.viscosity": [1, 1], "two_phase.exponent": [1, 1]}
    keys |= UNIFORM | write_map(tmp_path, [k]) | {"domain.cells": [64, 4]}
    values = solved(tmp_path, 1, [asked("recovery", time=0.075), asked("water_cut", time=0.075)], keys)
    saturation, cut = layers_of_equal_mobility(k, k.mean() * 0.075 / MOVABLE_VOLUME)
    assert [*values.values()] == pytest.approx([MOVABLE_OIL * saturation, cut], abs=1e-5)


def test_a_five_spot_of_equal_mobilities_sweeps_the_known_share_by_breakthrough(tmp_path):
    """Muskat's areal sweep efficiency is 71.8%. The water cut then rises steeply, so a threshold adds little."""
    keys = {"two_phase.viscosity": [1, 1], "two_phase.exponent": [1, 1], "two_phase.steps": 8}
    quantities = [asked("breakthrough_time", until=0.1, well="out")]
    values = solved(tmp_path, 4, quantities, UNIFORM, FIVE_SPOT, keys)
    assert values["breakthrough_time"] / MOVABLE_VOLUME == pytest.approx(0.718, rel=0.02)


def test_a_five_spot_along_the_axes_converges_to_one_along_the_diagonal(tmp_path):
    wells = [{"at": [x, y], "rate": 1 if x == y else -1} for x in (0, 1) for y in (0, 1)]
    along_axes = UNIFORM | {"boundary": {}, "source.wells": [well | {"rate": well["rate"] / 2} for well in wells]}
    gaps = [
        solved(tmp_path, level, RECOVERY, UNIFORM, FIVE_SPOT)["recovery"]
        - solved(tmp_path, level, RECOVERY, along_axes, {"domain.cells": [6, 6]})["recovery"]
        for level in (2, 4)
    ]
    assert abs(gaps[1]) < min(abs(gaps[0]) / 2, 1.5e-3)


def test_the_water_cuts_of_the_outlets_add_up_to_the_whole(tmp_path):
    wells = [{"name": "near", "at": [0.3, 0.4], "rate": -0.25}, {"name": "far", "at": [0.8, 0.7], "rate": -0.15}]
    outlets = {"near": {"well": "near"}, "far": {"well": "far"}, "east": {"side": "east"}, "all": {}}
    quantities = [asked("water_cut", name=name, time=0.07, **keys) for name, keys in outlets.items()]
    cut = solved(tmp_path, 2, quantities, {"source.wells": wells})
    assert cut["near"] > cut["far"] > cut["east"]
    assert cut["all"] == pytest.approx(0.25 * cut["near"] + 0.15 * cut["far"] + 0.6 * cut["east"], rel=1e-6)


def test_a_source_that_takes_from_every_cell_produces_each_cells_mix(tmp_path):
    """Equal mobilities: the flow 1 − x carries the front to 1 − exp(−t / volume), and that is the water cut too."""
    keys = {"boundary": {"west": {"inflow": 1}}, "source.rate": -1}
    keys |= {"two_phase.viscosity": [1, 1], "two_phase.exponent": [1, 1]}
    values = solved(tmp_path, 0, [*RECOVERY, asked("water_cut", time=0.1)], COLUMN, keys)
    front = 1 - np.exp(-0.1 / MOVABLE_VOLUME)
    assert values == pytest.approx({"recovery": MOVABLE_OIL * front, "water_cut": front}, rel=2e-3)


def test_the_drawdown_in_an_injector_follows_the_radial_flood(tmp_path):
    """Between two times the rise in the well changes by Q / 2π × (1 / λ_water − 1 / λ_oil) × ln(ratio of the radii)."""
    keys = UNIFORM | {"boundary": {side: {"pressure": 0} for side in ("west", "east", "south", "north")}}
    keys |= {"source.wells": [{"name": "in", "at": [0.5, 0.5], "rate": 1, "radius": 2e-3}]}
    errors = []
    for level in (4, 5):
        early, late = solved(tmp_path, level, [asked("drawdown", well="in", time=[0.005, 0.02])], keys).values()
        errors.append(abs((late - early) / (4 * np.log(2) / (2 * np.pi)) - 1))
    assert errors[1] < min(errors[0] / 2, 0.1)


def vertical_five_spot(folder, k):
    wells = [{"name": str(rate), "at": [x, x], "rate": rate, "radius": 0.002} for x, rate in ((0.1, 1), (0.9, -1))]
    (folder / "k.grdecl").write_text(f"DIMENS\n1 1 2 /\nPERMX\n{k[0]} {k[1]} /\n")
    keys = {"domain.cells": [16, 16, 2], "boundary": {}, "source.wells": wells, "field.map.file": "k.grdecl"}
    return UNIFORM | CUBE | keys | {"field.vertical_ratio": 1e-9}


def test_vertical_wells_flood_sealed_layers_by_their_permeability(tmp_path):
    keys = {"two_phase.viscosity": [1, 1], "two_phase.exponent": [1, 1], "two_phase.steps": 40}
    wells = [{"at": [x, x], "rate": rate} for x, rate in ((0.1, 1), (0.9, -1))]
    quantities = [asked("recovery", time=[0.05, 0.15]), asked("water_cut", time=[0.05, 0.15])]
    flat = solved(
        tmp_path, 0, quantities, UNIFORM, keys, {"domain.cells": [16, 16], "boundary": {}, "source.wells": wells}
    )
    quantities = [*RECOVERY, asked("water_cut", time=0.1, well="-1")]
    layered = solved(tmp_path, 0, quantities, vertical_five_spot(tmp_path, [1, 3]), keys)
    assert layered["recovery"] == pytest.approx((flat["recovery@0.05"] + flat["recovery@0.15"]) / 2, rel=2e-3)
    assert layered["water_cut"] == pytest.approx((flat["water_cut@0.05"] + 3 * flat["water_cut@0.15"]) / 4, abs=5e-3)


def test_vertical_wells_conserve_each_fluid_as_their_layers_shares_change(tmp_path):
    keys = {"field.variance": 1, "field.vertical_ratio": 0.1, "domain.cells": [8, 8, 4]}
    model = flood_case(tmp_path, RECOVERY, vertical_five_spot(tmp_path, [1, 3]), keys).model
    assert_conserved_and_bounded(model, 0, 3, 1.0)


def test_a_closed_box_has_a_mean_pressure_of_zero(tmp_path):
    quantities = [asked("mean_pressure", time=0.05), asked("pressure", time=0.05, at=[0.2, 0.2])]
    model = flood_case(tmp_path, quantities, FIVE_SPOT).model
    values, _ = model.evaluate(3, normals(model, 3, 3))
    assert np.abs(values[:, 0]).max() < 1e-12 and values[:, 1].min() > 0.1


def assert_conserved_and_bounded(model, level, rows, rate):
    for state in states_of(model, level, rows):
        scheme, s = state.scheme, state.normalised
        volume = np.prod(scheme.grid.spacing) * (scheme.grid.count if scheme.shares is None else scheme.shares.sum())
        stored = MOVABLE_VOLUME * volume * scheme.mean(s)
        assert s.min() > -1e-12 and s.max() < 1 + 1e-12
        np.testing.assert_allclose(stored + state.produced_water, rate * state.time, rtol=1e-6)
        # All that leaves is water or oil, so this balances the oil too.
        leaving = [state.pumped, *(state.outflow(side) for side in scheme.sides)]
        np.testing.assert_allclose(sum(part.sum(axis=tuple(range(part.ndim - 1))) for part in leaving), rate, rtol=1e-6)
    assert state.produced_water.min() > 0.01 * rate * state.time


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("keys", "level"), [({}, 3), (FIVE_SPOT, 3), (CUBE, 1)])
def test_each_fluid_is_conserved_within_its_bounds(tmp_path, engine, keys, level):
    model = flood_case(tmp_path, RECOVERY, keys, {"solver.engine": engine, "field.variance": 4}).model
    assert_conserved_and_bounded(model, level, 3, 1.0)


@pytest.mark.parametrize("level", [0, 1, 3])
def test_cells_that_are_partly_inactive_hold_only_their_share(tmp_path, level):
    k = np.ones((16, 16))
    k[3:9, 5:6] = k[9:12, 1:14] = 0
    model = flood_case(tmp_path, RECOVERY, FIVE_SPOT, write_map(tmp_path, k)).model
    assert_conserved_and_bounded(model, level, 2, 1.0)
    early = solved(tmp_path, 3, [asked("recovery", time=0.01)], FIVE_SPOT, write_map(tmp_path, k))["recovery"]
    assert early == pytest.approx(0.01 / (0.2 * 0.8 * k.mean()), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_layer_85_of_spe10_is_conserved_within_its_bounds(tmp_path, public_data, engine):
    k = np.loadtxt(public_data / "spe10_model2" / "perm_layer85.csv.gz", delimiter=",")[:, 0].reshape(220, 60).T
    keys = write_map(tmp_path, k) | {"domain.size": [1200, 2200], "domain.cells": [60, 220], "field.length": 500}
    wells = [{"at": [x, y], "rate": -250} for x in (0, 1200) for y in (0, 2200)] + [{"at": [600, 1100], "rate": 1000}]
    keys |= {"boundary": {}, "source.wells": wells, "solver.engine": engine, "two_phase.steps": 20}
    assert_conserved_and_bounded(flood_case(tmp_path, [asked("recovery", time=100)], keys).model, 0, 1, 1000.0)


def test_a_flood_in_3d_that_does_not_vary_with_depth_is_the_one_in_2d(tmp_path):
    wells = [{"at": [x, x, z], "rate": 0.5 - x} for x in (0, 1) for z in (0.25, 0.75)]
    deep = CUBE | {"domain.cells": [16, 16, 2], "boundary": {}, "source.wells": wells}
    quantities = [*RECOVERY, asked("water_cut", time=0.1)]
    flat = solved(tmp_path, 0, quantities, UNIFORM, FIVE_SPOT, {"domain.cells": [16, 16]})
    assert solved(tmp_path, 0, quantities, UNIFORM, deep) == pytest.approx(flat, rel=1e-6)


@pytest.mark.parametrize("level", [1, 3])
def test_a_sample_depends_on_neither_its_batch_nor_the_engine(tmp_path, level):
    quantities = [*RECOVERY, asked("breakthrough_time", until=0.2), asked("head", time=0.03, at=[0.3, 0.6])]
    keys = {"boundary.west": {"pressure": 8}, "two_phase.porosity": {"uniform": [0.1, 0.3]}}
    model = flood_case(tmp_path, quantities, keys).model
    drawn = normals(model, level, 6)
    together = np.array(model.evaluate(level, drawn))
    np.testing.assert_allclose(model.evaluate(level, drawn[4:5]), together[:, 4:5], rtol=1e-6)
    if petsc_version():
        other = flood_case(tmp_path, quantities, keys, {"solver.engine": "petsc"}).model
        np.testing.assert_allclose(other.evaluate(level, drawn), together, rtol=1e-6)


def test_levels_halve_the_steps_in_time(tmp_path):
    schedule = flood_case(tmp_path, RECOVERY).model.plan.schedule
    np.testing.assert_allclose(schedule.times(3)[::2], schedule.times(2))
    assert schedule.times(3)[[0, -1]].tolist() == [0, 0.1]


def test_a_late_time_does_not_spoil_an_early_one(tmp_path):
    keys = COLUMN | {"boundary.west": {"pressure": 1}}
    alone = solved(tmp_path, 1, [asked("recovery", time=[0.2])], keys)["recovery@0.2"]
    assert solved(tmp_path, 1, [asked("recovery", time=[0.2, 20])], keys)["recovery@0.2"] == pytest.approx(alone, 1e-3)


def test_uncertain_inputs_act_on_each_sample(tmp_path):
    """Before the water arrives, all of it has displaced oil."""
    keys = {"two_phase.porosity": {"lognormal": [0.2, 0.1]}, "boundary.west": {"inflow": {"uniform": [1, 2]}}}
    model = flood_case(tmp_path, [asked("recovery", time=0.005)], keys).model
    drawn = normals(model, 3, 5)
    extras = model._media.draw(3, drawn)[0].extras
    exact = 0.005 * extras["boundary.west"] / (0.8 * extras["two_phase.porosity"])
    assert np.ptp(exact) > 0.005
    for values in model.evaluate(3, drawn):
        np.testing.assert_allclose(values[:, 0], exact, rtol=1e-6)


def test_memory_does_not_grow_with_the_steps(tmp_path):
    peaks = []
    for steps in (3, 3, 60):
        quantities = [*RECOVERY, asked("breakthrough_time", until=0.1, threshold=0.99)]
        model = flood_case(tmp_path, quantities, {"two_phase.steps": steps}).model
        drawn = normals(model, 1, 256)
        tracemalloc.start()
        model.evaluate(1, drawn)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.05 * peaks[1] and peaks[1] < model.memory(1)
