"""Both engines against a separate sparse factorisation, on ground that is not a full and even box."""

import numpy as np
import pytest

from mlqmc_hpc.linear import LinearSolver, Solver, Structure, System
from tests.linear.systems import assert_exact, conductances, even_widths, hard_problem, west_to_east

KINDS = ["holes", "barriers", "slanted wall", "parts", "rivers", "stretched", "aquitards"]


def iterations(solver, structure, system, forcing):
    """From a guess of zero, so that those of coarser grids do not count."""
    before = solver.work.cell_iterations
    solver.solve(structure, system, forcing, np.zeros(1))
    assert solver.work.retries == 0
    return (solver.work.cell_iterations - before) / structure.count / system.samples


@pytest.mark.parametrize(("ndim", "n"), [(2, 16), (2, 48), (3, 16)])
@pytest.mark.parametrize("kind", KINDS)
def test_the_solution_is_that_of_a_direct_solve(solver, kind, ndim, n):
    problem = hard_problem(kind, ndim, n, samples=2)
    assert_exact(solver.solve(*problem), *problem)
    assert solver.work.retries == 0


@pytest.mark.parametrize(("ndim", "sizes"), [(2, (64, 256)), (3, (24, 48))])
@pytest.mark.parametrize("kind", KINDS)
def test_iterations_stay_bounded(solver, kind, ndim, sizes):
    coarse, fine = (iterations(solver, *hard_problem(kind, ndim, n)) for n in sizes)
    assert fine <= min(coarse + 4, 20)


@pytest.mark.parametrize(("ndim", "n"), [(2, 48), (3, 16)])
@pytest.mark.parametrize("kind", KINDS)
def test_algebraic_multigrid_serves_them_too(petsc, kind, ndim, n):
    solver, problem = LinearSolver(Solver("petsc", petsc_options="-pc_type gamg")), hard_problem(kind, ndim, n)
    assert_exact(solver.solve(*problem), *problem)
    assert solver.work.retries == 0


@pytest.mark.parametrize("layer", [1, 85])
def test_layers_of_spe10_model_2(solver, public_data, layer):
    k = np.loadtxt(public_data / f"spe10_model2/perm_layer{layer:02}.csv.gz", delimiter=",")[:, 0].reshape(220, 60).T
    widths = even_widths(k.shape, (1200.0, 2200.0))
    faces = conductances(widths, k[..., None])
    problem = Structure(widths, typical=tuple(own[..., 0] for own in faces)), System(faces), west_to_east(2)
    assert_exact(solver.solve(*problem), *problem)
    assert iterations(solver, *problem) < 100
