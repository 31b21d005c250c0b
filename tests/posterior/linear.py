"""A linear Gaussian model, whose posterior is known exactly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlqmc_hpc.model import MeasuredHead
from mlqmc_hpc.posterior import Posterior

MODES = 48


@dataclass(frozen=True)
class Bridge:
    """A Brownian bridge from its sine series, at 0.37 and at `count` measured points.

    Level l scales mode j by 1 + (−1)^j 4^(−l) / 4, which stands for a second-order grid error.
    """

    count: int
    error: float

    @cached_property
    def quantities(self):
        return ["forecast", *(f"h{index}" for index in range(self.count))]

    @cached_property
    def measured(self):
        generator = np.random.default_rng(self.count)
        truth = self.matrix(np.inf)[1:] @ generator.standard_normal(MODES)
        return truth + self.error * generator.standard_normal(self.count)

    def matrix(self, level):
        points, modes = np.r_[0.37, (np.arange(self.count) + 0.5) / self.count], np.arange(1, MODES + 1)
        return (
            np.sin(np.pi * np.outer(points, modes)) * 2**0.5 / (np.pi * modes) * (1 + (-1) ** modes / 4 ** (level + 1))
        )

    def dimension(self, level):
        return MODES

    def cost(self, level):
        return 4.0**level

    def evaluate(self, level, normals):
        fine = normals @ self.matrix(level).T
        return fine, normals @ self.matrix(level - 1).T if level else np.zeros_like(fine)

    def exact(self, level=np.inf):
        """The forecast's posterior mean and standard deviation."""
        forecast, heads = self.matrix(level)[0], self.matrix(level)[1:]
        gain = np.linalg.solve(heads @ heads.T + self.error**2 * np.eye(self.count), heads @ forecast)
        return gain @ self.measured, (forecast @ forecast - gain @ heads @ forecast) ** 0.5

    def posterior(self, measured=None, top=6):
        values = self.measured if measured is None else measured
        heads = [MeasuredHead(f"h{index}", f"well {index}", value, self.error) for index, value in enumerate(values)]
        return Posterior(self, heads, {"count": self.count}, top)


@dataclass(frozen=True)
class WithLikelihood:
    """The same as a user's own model."""

    bridge: Bridge
    quantities = ("forecast", "fit")

    def dimension(self, level):
        return MODES

    def cost(self, level):
        return 4.0**level

    def evaluate(self, level, normals):
        fine, coarse = map(self._outputs, self.bridge.evaluate(level, normals))
        return fine, coarse if level else np.zeros_like(fine)

    def _outputs(self, values):
        misfits = (values[:, 1:] - self.bridge.measured) / self.bridge.error
        return np.column_stack([values[:, 0], -(misfits**2).sum(axis=1) / 2])
