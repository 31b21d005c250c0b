"""A European call under geometric Brownian motion, dS = r S dt + σ S dW, by Milstein's scheme with 2^level steps."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class EuropeanCall:
    spot: float = 100.0
    strike: float = 100.0
    rate: float = 0.05
    volatility: float = 0.2
    horizon: float = 1.0

    quantities = ("price",)

    def dimension(self, level):
        return 2**level

    def cost(self, level):
        return 2.0**level

    def evaluate(self, level, normals):
        fine = self.payoff(normals)
        # The first half of the normals gives the same Brownian path in half as many steps.
        coarse = self.payoff(normals[:, : 2 ** (level - 1)]) if level else np.zeros_like(fine)
        return fine, coarse

    def payoff(self, normals):
        step = self.horizon / normals.shape[1]
        noise = self.volatility * brownian_increments(normals, self.horizon)
        growth = 1 + self.rate * step + noise + (noise**2 - self.volatility**2 * step) / 2
        final = self.spot * growth.prod(axis=1, keepdims=True)
        return np.exp(-self.rate * self.horizon) * np.maximum(final - self.strike, 0)


def brownian_increments(normals, horizon):
    """Lévy's construction: the first normal sets the path's end, and each doubling of them halves the steps.

    It puts the most important normals first, which is where quasi-Monte Carlo points are best.
    """
    increments = np.sqrt(horizon) * normals[:, :1]
    while (count := increments.shape[1]) < normals.shape[1]:
        bend = np.sqrt(horizon / count) / 2 * normals[:, count : 2 * count]
        increments = np.stack([increments / 2 + bend, increments / 2 - bend], axis=2).reshape(len(normals), -1)
    return increments
