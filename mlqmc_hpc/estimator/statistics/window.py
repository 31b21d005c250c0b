"""Means over the knots around each knot, on a scale that follows the distribution whatever its shape."""

from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask
from mlqmc_hpc.estimator.statistics.terms import divided

REACH = 0.7  # to either side of a knot, in the logit of the probability: the odds double or halve
LEAST_ERROR = 0.1  # of a window's mean, as a share of it
MOST_BEND = 0.5


@dataclass(frozen=True)
class Window:
    """Arrays by knot."""

    logits: Array  # of P(Q ≤ knot)
    density: Array  # the probability per unit of the logit, P (1 − P)
    regular: Mask  # the window holds no gap or jump of the distribution
    error: Array  # by which share the window's mean may differ from the value at the knot

    @classmethod
    def of(cls, knots: Array, probability: Array, shape: Array, rarest: float) -> "Window":
        """For the curve P(Q > knot).

        Its smoothness is judged on `shape`, a like curve with less sampling error, down to the probability `rarest`.
        """
        logits = _logits(probability)
        density = 1 / (2 + 2 * np.cosh(logits))
        # The lengths of a window's four quarters form a geometric series under a normal or lognormal distribution.
        edges = np.interp(logits + REACH * np.linspace(-1, 1, 5)[:, None], _logits(shape), knots)
        lengths = np.diff(edges, axis=0)
        steps = np.diff(np.log(np.where(lengths > 0, lengths, 1)), axis=0)
        bend = np.abs(np.diff(steps, axis=0)).max(axis=0) / 2
        regular = (density > rarest) & (lengths > 0).all(axis=0) & (bend < MOST_BEND) & (np.abs(steps).max(axis=0) < 1)
        return cls(logits, density, regular, LEAST_ERROR + np.abs(steps[2] - steps[0]) / 2)

    @property
    def probability(self) -> Array:
        return 2 * REACH * self.density

    def mean(self, values: Array) -> Array:
        """For values [row, knot]. It is exact for values in proportion to the density, as a shift's nearly are."""
        integrals = self._integrals(np.vstack([self.density, values]))
        return self.density * divided(integrals[1:], integrals[0], 0)

    def _integrals(self, values: Array) -> Array:
        steps = np.diff(self.logits)
        pieces = steps * (values[:, 1:] + values[:, :-1]) / 2
        running = np.pad(pieces.cumsum(axis=1), ((0, 0), (1, 0)))
        ends = []
        for end in (self.logits - REACH, self.logits + REACH):
            piece = np.clip(np.searchsorted(self.logits, end) - 1, 0, len(steps) - 1)
            part = np.clip(divided(end - self.logits[piece], steps[piece], 0), 0, 1)
            ends.append(running[:, piece] + part * pieces[:, piece])
        return ends[1] - ends[0]


def _logits(probability: Array) -> Array:
    inside = np.clip(probability, 1e-9, 1 - 1e-9)
    return np.log((1 - inside) / inside)
