import pytest

from mlqmc_hpc.linear import LinearSolver, Solver


@pytest.fixture
def solver(engine):
    return LinearSolver(Solver(engine))
