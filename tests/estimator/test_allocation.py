import numpy as np

from mlqmc_hpc.estimator.planning.allocation import allocate


def test_monte_carlo_reaches_the_lagrange_optimum():
    variances, costs, budget = np.array([100.0, 4.0, 0.1]), np.array([1.0, 5.0, 30.0]), 1e-4
    points = [8, 8, 8]
    for step in allocate(variances[:, None] / 8, points, costs, np.array([budget]), 1.0, True, 1 << 60):
        assert step.start == points[step.level] and step.start % (step.stop - step.start) == 0
        points[step.level] = step.stop
    assert (variances / points).sum() <= budget
    assert costs @ points <= 1.1 * np.sqrt(variances * costs).sum() ** 2 / budget


def test_a_sequence_that_ends_ends_the_plan():
    steps = list(allocate(np.array([[1.0], [1e-9]]), [8, 8], [1, 1], np.array([1e-6]), 1.0, False, 64))
    assert [(step.level, step.stop) for step in steps] == [(0, 16), (0, 32), (0, 64)]
