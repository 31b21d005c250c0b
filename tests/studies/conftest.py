import pytest

MODEL = '''\
import os
import time

import numpy as np


class Model:
    """Y_0 = x_0 and Y_l = 4^-l (1 + x_1), so α = 2, β = 4 and γ = 1. The second quantity is constant.

    Each x has mean 0, variance 1 and kurtosis 2.5. Its even part keeps the lattice's antithetic pairs from being exact.
    """

    quantities = ("q", "=$x^$")

    def dimension(self, level):
        return 2

    def cost(self, level):
        return 2.0**level

    def evaluate(self, level, normals):
        time.sleep(len(normals) * self.cost(level) * float(os.environ.get("PACE", 0)))
        x = (normals + np.sign(np.abs(normals) - 0.67449)) / np.sqrt(2)
        fine, coarse = (x[:, 0] + (1 + x[:, 1]) * (1 - 4.0**-own) / 3 for own in (level, level - 1))
        ones = np.ones(len(normals))
        return np.column_stack([fine, ones]), np.column_stack([coarse, ones]) * bool(level)
'''


@pytest.fixture
def own_case(tmp_path):
    (tmp_path / "known.py").write_text(MODEL, encoding="utf-8")
    (tmp_path / "known.toml").write_text('[model]\npython = "known.py:Model"\n[estimator]\neps = 0.01\npoints = "mc"\n')
    return tmp_path / "known.toml"
