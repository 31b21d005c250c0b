"""Run under mpiexec: all ranks but the last solve together, and the first prints how far that is from solving alone."""

import json

import numpy as np
from mpi4py import MPI

from mlqmc_hpc.darcy import Condition, MeanPressure, Outflow, Pressure, TravelTime, Well
from mlqmc_hpc.linear import Forcing, LinearSolver, Solver
from mlqmc_hpc.linear.petsc import cycle
from tests.darcy.flows import WEST_TO_EAST, Waves, box, flow, normals
from tests.linear.systems import exact, hard_problem


def difference(comm, cells, size, level, options=""):
    at = tuple(0.3 * length for length in size)
    quantities = [Outflow("q", "east"), Pressure("u", at), MeanPressure("mean"), TravelTime("t", at, 0.2)]
    boundary = WEST_TO_EAST | {"north": Condition("pressure", lambda x, *_: 100 - 100 * x / size[0])}
    problem = {"source": 1.0, "wells": (Well(tuple(length / 2 for length in size), -1.0),)}
    solver = {"petsc_options": options, "ranks_per_sample": comm.size, "group_cells": 1}
    model = flow(Waves(box(cells, size)), quantities, boundary, problem=problem, maps=True, **solver)
    assert (model.batch(level), model.ranks_per_sample(level)) == (1, comm.size)

    def results(seed, group):
        maps = np.empty((1, model.map_entries(level)))
        return np.append(model.evaluate(level, normals(model, 1, seed=seed), maps=maps, comm=group), maps + 100)

    first, alone = results(1, comm), results(1, None)
    second = results(2, comm)
    assert np.allclose(second, results(2, None), rtol=1e-6, atol=0)
    # GAMG adds up what other ranks send in the order in which it arrives.
    assert options or np.array_equal(first, results(1, comm))
    assert model.work.retries == 0
    return float(np.max(abs(first - alone) / np.maximum(abs(alone), 1e-300)))


def hard_difference(comm, kind, ndim, n):
    """From a direct solve, for the second right-hand side of one operator."""
    structure, system, forcing = hard_problem(kind, ndim, n, samples=2)
    solver = LinearSolver(Solver("petsc")).on(comm)
    operator = solver.prepare(structure, system)
    operator.solve(Forcing(np.ones(1)))
    expected = exact(structure, system, forcing, 1)
    difference = abs(operator.solve(forcing)[..., 1] - expected).max() / abs(expected).max()
    assert solver.work.retries == 0
    return float(difference)


def main():
    world = MPI.COMM_WORLD
    comm = world.Split(MPI.UNDEFINED if world.rank == world.size - 1 else 0)
    if comm == MPI.COMM_NULL:
        return
    differences = [
        difference(comm, (5, 3), (1.0, 1.0), 4),
        difference(comm, (1, 2), (1.0, 1.0), 1),
        difference(comm, (45, 37), (1.0, 10.0), 0),
        difference(comm, (3, 3, 2), (20.0, 20.0, 1.0), 2),
        difference(comm, (9, 9), (1.0, 1.0), 2, "-pc_type gamg"),
    ]
    differences += [hard_difference(comm, kind, 2, 48) for kind in ("holes", "barriers", "parts", "rivers")]
    differences += [hard_difference(comm, kind, 3, 16) for kind in ("stretched", "aquitards")]
    cycle._REDUNDANT_CELLS = 0  # as in a group of very many ranks
    differences.append(difference(comm, (5, 5, 5), (1.0, 1.0, 1.0), 1))
    if comm.rank == 0:
        print(json.dumps(differences))


if __name__ == "__main__":
    main()
