"""What the linear layer promises on both engines: any batch, kept operators, any units, and clear refusals."""

import numpy as np
import pytest

from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.linear import Forcing, Structure, System
from mlqmc_hpc.linear.transfer import average
from tests.linear.systems import assert_exact, hard_problem, lognormal, mixed_forcing, plain, west_to_east


@pytest.mark.parametrize("samples", [1, 3, 16, 37])
@pytest.mark.parametrize(
    "cells",
    [(1, 2), (1, 40), (4, 4), (23, 7), (32, 32), (37, 29), (100, 24), (42, 78), (3, 4, 2), (9, 7, 5), (6, 1, 40)],
)
def test_any_grid_and_batch_agrees_with_sparse_elimination(solver, cells, samples):
    problem = *plain(cells, lognormal(cells, samples), open_sides=(0, 3, 5)), mixed_forcing(cells, samples)
    assert_exact(solver.solve(*problem), *problem)
    assert solver.work.retries == 0


@pytest.mark.parametrize(("n", "samples"), [(12, 70), (40, 21), (130, 2)])
def test_operators_keep_their_own_matrices_between_right_hand_sides(solver, n, samples):
    problems = [hard_problem(kind, 2, n, samples) for kind in ("rivers", "rivers", "holes")]
    problems[1] = (problems[0][0], System(problems[0][1].faces, 7 * problems[0][1].leak), problems[0][2])
    operators = [solver.prepare(structure, system) for structure, system, _ in problems]
    for turn in range(2):
        for operator, (structure, system, given) in zip(operators, problems, strict=True):
            forcing = mixed_forcing(structure.cells, samples) if turn else given
            alone = solver.solve(structure, system, forcing)
            assert np.array_equal(operator.solve(forcing), alone)
    assert_exact(alone, structure, system, forcing)


def test_a_kept_operator_does_not_read_its_system_again(solver):
    structure, system = plain((12, 12), lognormal((12, 12), 20))
    operator = solver.prepare(structure, system)
    first = operator.solve(west_to_east(2))
    system.faces[1][...] = np.nan
    assert operator.solve(west_to_east(2, 50.0)) == pytest.approx(first / 2, rel=1e-12)


def test_a_solution_on_the_grid_below_saves_iterations(solver):
    structure, system, forcing = hard_problem("aquitards", 2, 128)
    below = average(solver.solve(structure, system, forcing))
    work = []
    for start in ({"below": below}, {"guess": np.zeros(1)}):
        before = solver.work.cell_iterations
        assert_exact(solver.solve(structure, system, forcing, **start), structure, system, forcing)
        work.append(solver.work.cell_iterations - before)
    assert work[0] < work[1]


@pytest.mark.parametrize("cells", [(8, 8), (40, 40)])
@pytest.mark.parametrize("drop", [1e-40, 1e40])
def test_units_far_outside_single_precision_do_not_matter(solver, cells, drop):
    k = lognormal(cells, 1) * [1, 1e-120, 1e-12, 1e120]
    expected = solver.solve(*plain(cells, k[..., :1]), west_to_east(2))
    scaled = solver.solve(*plain(cells, k, (1e30, 1e30)), west_to_east(2, 100 * drop))
    assert abs(scaled / drop - expected).max() < 1e-5
    assert solver.work.retries == 0


def test_a_bad_guess_does_not_loosen_the_tolerance(solver):
    problem = *plain((40, 40), lognormal((40, 40), 1)), west_to_east(2)
    guess = 1e7 * np.random.default_rng(1).standard_normal((40, 40, 1))
    assert_exact(solver.solve(*problem, guess), *problem, tolerance=1e-7)


def test_still_water_at_a_high_head_converges(solver):
    structure, system = plain((40, 40), lognormal((40, 40), 2), open_sides=(0,))
    assert solver.solve(structure, system, west_to_east(2, 1e3)) == pytest.approx(1e3, rel=1e-10)
    assert solver.work.retries == 0


@pytest.mark.parametrize("n", [8, 40])
def test_what_inactive_cells_hold_is_never_read(solver, n):
    structure, system, forcing = hard_problem("holes", 2, n, samples=2)
    expected = solver.solve(structure, system, forcing)
    for faces, weights in zip(system.faces, structure.weights, strict=True):
        faces[weights == 0] = np.nan
    junk = np.where(structure.active, 0.0, np.nan)[..., None]
    found = solver.solve(structure, System(system.faces, junk), Forcing(junk, forcing.sides, junk), junk)
    assert found == pytest.approx(expected, abs=1e-5)
    assert not found[~structure.active].any() and solver.work.retries == 0


@pytest.mark.parametrize("n", [8, 40])
def test_a_cell_may_be_cut_off_in_one_sample_if_the_caller_says_so(solver, n):
    structure, system = plain((n, n), lognormal((n, n), 3))
    system.faces[0][4:6, 2, 1] = system.faces[1][4, 2:4, 1] = 0
    active = np.ones((n, n), bool)
    active[4, 2] = False
    u = solver.solve(structure, system, west_to_east(2), np.zeros(1), check=False)
    assert_exact(u[..., 1:2], Structure(structure.widths, active), system.take(np.array([1])), west_to_east(2))
    with pytest.raises(SampleError, match=r"part of 1 cell, at .*cell \[5, 3\]") as caught:
        solver.solve(structure, system, west_to_east(2))
    assert caught.value.row == 1


def test_a_part_with_no_fixed_head_is_refused_by_its_position(solver):
    structure, system = plain((10, 10), np.ones((10, 10, 2)), (100.0, 10.0), open_sides=(0,))
    active = np.ones((10, 10), bool)
    active[6] = False
    structure = Structure(structure.widths, active, origin=(1000.0, 0.0))
    with pytest.raises(InputError, match=r"part of 30 cells, at \[1075, 0.5\] \(cell \[8, 1\].* no fixed head"):
        solver.solve(structure, system, west_to_east(2))
    leak = np.zeros((10, 10, 2))
    leak[9, 9] = 1
    u = solver.solve(structure, System(system.faces, leak), Forcing(None, west_to_east(2).sides, np.full(1, 7.0)))
    assert u[:6] == pytest.approx(100) and u[7:] == pytest.approx(7)


@pytest.mark.parametrize("bad", [-1e-9, np.nan, np.inf])
def test_a_bad_conductance_is_refused_by_its_position(solver, bad):
    structure, system = plain((4, 5), np.ones((4, 5, 3)), (4.0, 5.0))
    leak = np.zeros((4, 5, 3))
    leak[3, 4, 1] = bad
    with pytest.raises(SampleError, match=r"the leak at \[3.5, 4.5\]"):
        solver.solve(structure, System(system.faces, leak), west_to_east(2))
    system.faces[1][2, 3, 2] = bad
    with pytest.raises(SampleError, match=r"conductance across y at \[2.5, 3\] .* finite and not negative") as caught:
        solver.solve(structure, system, west_to_east(2))
    assert caught.value.row == 2
