"""Small models with known answers."""

import os
import time
from collections import Counter
from statistics import NormalDist

import numpy as np

from mlqmc_hpc.model import Maps, MeasuredHead, Traits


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


class Formula:
    """A model from `outputs(level, normals) -> [output, sample]`, whose cost grows fourfold with the level."""

    def __init__(self, outputs, quantities=("q",), dimension=2, declared=(), **traits):
        self.outputs, self.quantities, self.size = outputs, quantities, dimension
        self.declared = Traits(quantities=dict(declared), **traits)
        self.samples = Counter()

    def identity(self):
        return {"model": "formula"}

    def traits(self):
        return self.declared

    def dimension(self, level):
        return self.size

    def cost(self, level):
        return 4.0**level

    def evaluate(self, level, normals):
        self.samples[level] += len(normals)
        fine = np.column_stack(self.outputs(level, normals))
        return fine, np.column_stack(self.outputs(level - 1, normals)) if level else np.zeros_like(fine)


class LinearGaussian(Formula):
    """q = z₀ + z₁, given that z₀ was measured as 1 with a normal error. Coarse levels get both a little wrong."""

    def __init__(self, error=0.3, constant=0.0):
        head = MeasuredHead("head", "the well", 1.0, error)
        super().__init__(self._outputs, ("q", "weight", "head"), 3, log_weight="weight", heads=[head])
        self.error, self.constant = error, constant
        self.head_mean, self.head_variance = 1 / (1 + error**2), error**2 / (1 + error**2)
        self.posterior = NormalDist(self.head_mean, np.sqrt(1 + self.head_variance))

    def _outputs(self, level, normals):
        off = 4.0**-level * (0.2 + 0.1 * normals[:, 2])
        head = normals[:, 0] + off
        return head + normals[:, 1] + off, self.constant * (level + 1) - 0.5 * ((head - 1) / self.error) ** 2, head


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]
