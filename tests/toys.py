"""Small models with known answers."""

import os
import time

import numpy as np

from mlqmc_hpc.model import Maps


class Lognormal:
    """Q_l = offset + exp(0.8 z₀) (1 + 4^−l (bias + z₁)), so E[Q] = offset + exp(0.32). The other is z₁ + 5."""

    quantities = ("q", "other")
    limit = np.exp(0.32)
    std = np.sqrt(np.exp(1.28) - np.exp(0.64))

    def __init__(self, offset=0.0, bias=0.5, rows=None):
        self.offset, self.bias, self.rows = offset, bias, rows

    def dimension(self, level):
        return 2

    def cost(self, level):
        return 4.0**level

    def batch(self, level):
        return self.rows

    def value(self, level, normals):
        q = self.offset + np.exp(0.8 * normals[:, 0]) * (1 + 4.0**-level * (self.bias + normals[:, 1]))
        return np.column_stack([q, normals[:, 1] + 5])

    def evaluate(self, level, normals):
        fine = self.value(level, normals)
        return fine, self.value(level - 1, normals) if level else np.zeros_like(fine)


class Mapped(Lognormal):
    """Its map has two entries: 3 + 2 z₀ and z₁."""

    def map_entries(self, level):
        return 2

    def evaluate(self, level, normals, maps):
        maps[:] = normals * [2, 1] + [3, 0]
        return super().evaluate(level, normals)

    def maps(self, means, variances):
        return Maps((0.0, 0.0), (1.0, 1.0), {"mean": means[0][None], "variance": variances[0][None]}, {})


class Moody(Lognormal):
    """MOOD in the environment changes how it behaves, but not its identity."""

    def evaluate(self, level, normals):
        mood = os.environ.get("MOOD")
        rank = int(os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ.get("PMI_RANK") or 0)
        fine, coarse = super().evaluate(level, normals)
        if mood == "slow":
            time.sleep(2e-4 * len(normals))
        if mood == "endless" and level == 2:
            time.sleep(3600)
        if mood == "chatty":
            print("a word from the model")
        if mood == "raise" and rank == 1:
            raise ZeroDivisionError("the simulator gave up")
        if mood == "nan" and rank == 1:
            fine[-1, 0] = np.nan
        return fine, coarse


def statistics(data):
    """What must repeat to the bit in a result's JSON."""
    return data["quantities"], [
        {key: value for key, value in row.items() if key != "seconds"} for row in data["levels"]
    ]


def write_case(folder, model="Moody", eps=0.01, tables=""):
    path = folder / "toy.toml"
    path.write_text(f"[model]\npython = '{__file__}:{model}'\n[estimator]\neps = {eps}\n{tables}")
    return path
