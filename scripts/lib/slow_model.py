"""A model that takes time without using the processor, for checks that stop a run halfway."""

import os
import time

import numpy as np


class SlowModel:
    """Q_l = exp(z_0 / 4) + sum over j <= l of 4^-j (1 + |z_1 + ... + z_8|), rough enough to need many samples.

    The pace comes from the environment and is no option, so a quick run and a slow one are the same problem.
    """

    quantities = ("q",)

    def dimension(self, level):
        return 9

    def cost(self, level):
        return 2.0**level

    def evaluate(self, level, normals):
        time.sleep(len(normals) * self.cost(level) * float(os.environ.get("SLOW_MODEL_SECONDS_PER_COST", 0)))
        rough = 1 + np.abs(sum(normals[:, axis] for axis in range(1, 9)))
        fine = np.exp(normals[:, 0] / 4) + rough * sum(4.0**-j for j in range(level + 1))
        coarse = fine - rough * 4.0**-level if level else np.zeros_like(fine)
        return fine[:, None], coarse[:, None]
