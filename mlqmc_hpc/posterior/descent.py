"""Gauss–Newton for every sample of a call at once: each sample stops, or takes a new Jacobian, on its own."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices, Mask
from mlqmc_hpc.posterior.conditional import Draw, Gaussians, Samples, precision, times
from mlqmc_hpc.posterior.mode import STEP
from mlqmc_hpc.posterior.residuals import COARSE, FINE, Residuals

# These are falls in the sum of squares that a further step promises.
_NEGLIGIBLE, _CONVERGED, _LOST = 1e-3, 0.5, 8.0
_STEPS_PER_JACOBIAN, _MOST_JACOBIANS = 5, 5
_LONGEST_STEP = 1.0  # for each direction, in the root mean square
# Limits on `Descent.staleness`. That test is noisy, and a Jacobian that passes by luck makes a heavy tail. The mode's
# is held to a tight limit, unless a pilot has shown that it is good for most samples.
TIGHT, LOOSE, _RENEWED = 0.3, 3.0, 1.5
_PROGRESS = 0.1
_MOST_UNFIT = 0.4


@dataclass(frozen=True)
class Limits:
    """A sample gets a new Jacobian if its staleness is above `stale`. It is left as it is once its least squares
    are above `hopeless`, and is then still drawn with its exact weight.
    """

    stale: float = TIGHT
    hopeless: float = math.inf


def fit(samples: Samples, residuals: Residuals, sides: int, limits: Limits) -> list["Descent"]:
    """The fine side, and the coarse side if `sides` is 2. That starts where the fine one ends, to stay close."""
    fine = Descent(samples, residuals, FINE, samples.start(), sides)
    fine.complete(limits)
    if sides == 1:
        return [fine]
    coarse = Descent(samples, residuals, COARSE, Gaussians(fine.gaussians().centre, fine.jacobians[COARSE]))
    coarse.complete(replace(limits, stale=max(limits.stale, _RENEWED)))
    return [fine, coarse]


class Descent:
    """The search for one side's centres. With `sides` = 2 the fine side's Jacobians give the coarse ones for free."""

    def __init__(self, samples: Samples, residuals: Residuals, side: int, start: Gaussians, sides: int = 1) -> None:
        self._samples, self._residuals, self._side = samples, residuals, side
        self._centre = start.centre.copy()
        self.jacobians = np.empty((max(sides, side + 1), len(start.centre), *start.jacobian.shape[1:]))
        self.jacobians[:] = start.jacobian
        self._rows = self._hopeful = np.arange(len(self._centre))
        self._rank = self._centre.shape[1]
        self._found = self._at(self._rows, self._centre) if self._rank else np.zeros(self.jacobians.shape[1:3])
        self._step, self._promised = np.zeros_like(self._centre), np.zeros(len(self._rows))

    def gaussians(self) -> Gaussians:
        # A short step needs no trial. A negligible one is left out, so that two models that agree share their sample.
        short = (self._promised > _NEGLIGIBLE) & (self._promised <= _CONVERGED)
        return Gaussians(self._centre + short[:, None] * self._step, self.jacobians[self._side])

    def draw(self, jumps: bool) -> Draw:
        """This uses the search up."""
        return self._samples.draw(self.gaussians(), jumps, self._refit)

    def least_squares(self) -> Array:
        """What the linearised model predicts for each sample at its best, the shift to the mode included."""
        return _squares(self._found, self._centre) - self._promised + self._samples.offset_squares

    def log_masses(self) -> Array:
        """The weights that it predicts, as logarithms."""
        found = -(self.least_squares() + np.linalg.slogdet(precision(self.jacobians[self._side]))[1]) / 2
        return np.nan_to_num(found, nan=-np.inf, neginf=-np.inf)

    def arrived(self) -> Mask:
        return self._promised <= _CONVERGED

    def lost_share(self) -> float:
        """The share of the posterior that lies with samples whose search ended too far from its goal to draw it.

        Their weights are all but zero, so the estimator cannot see that this share is missing. It is found from the
        predicted weights. A search that ends on a plateau predicts nothing, so if many samples fit far worse than the
        mode, they all count as lost.
        """
        worst = 2 * self._samples.mode.chi_squared + 8 * self._rank + 50
        unfit = float(np.mean(_squares(self._found, self._centre) > worst))
        if unfit > _MOST_UNFIT:
            return unfit
        return share_of(self.log_masses(), self._promised > _LOST + 2 * self._rank)

    def complete(self, limits: Limits) -> None:
        """Descend, and give a new Jacobian to each sample that needs one. That costs a solve for each direction."""
        self.descend(hopeless=limits.hopeless)
        rows, stale = self._hopeful, limits.stale
        for _ in range(_MOST_JACOBIANS if self._rank else 0):
            renew = self._promised[rows] > _CONVERGED
            renew[~renew] = self.staleness(rows[~renew]) > stale
            rows, stale = rows[renew], max(stale, _RENEWED)
            if not len(rows):
                break
            squares, jacobians = _squares(self._found[rows], self._centre[rows]), self.jacobians[:, rows]
            self._linearise(rows)
            self.descend(rows)
            helped = squares - _squares(self._found[rows], self._centre[rows]) >= _PROGRESS * self._promised[rows]
            # A sample that is neither helped nor done stands at a jump of the model, which spoils its differences.
            stuck = ~helped & (self._promised[rows] > _CONVERGED)
            self.jacobians[:, rows[stuck]] = jacobians[:, stuck]
            rows = rows[helped]

    def descend(self, rows: Indices | None = None, count: int | None = None, hopeless: float = math.inf) -> None:
        """Steps with the Jacobians as they are, along the first `count` directions or all."""
        rows = self._rows if rows is None else rows
        jacobian, shares = self.jacobians[self._side, rows], np.ones(len(rows))
        covariance = np.zeros((len(rows), self._rank, self._rank))
        covariance[:, :count, :count] = np.linalg.inv(precision(jacobian[:, :, :count]))
        for steps in range(_STEPS_PER_JACOBIAN + 1):
            gradient = np.nan_to_num(times(jacobian.transpose(0, 2, 1), self._found[rows]) + self._centre[rows])
            self._step[rows] = -times(covariance, gradient)
            self._promised[rows] = -(self._step[rows] * gradient).sum(axis=1)
            going = self._promised[rows] > _CONVERGED
            if hopeless < math.inf:
                self._hopeful = np.flatnonzero(self.least_squares() <= hopeless)
                going &= np.isin(rows, self._hopeful)
            if steps == _STEPS_PER_JACOBIAN or not going.any():
                break
            better = self._try(rows[going], shares[going])
            shares[going] = np.where(better, np.minimum(1.5 * shares[going], 1), shares[going] / 3)

    def _refit(self, points: Array, count: int) -> Array:
        rows = self._hopeful
        self._centre, self._found[rows], self._promised[:] = points.copy(), self._at(rows, points[rows]), 0
        self.descend(rows, count)
        return self.gaussians().centre - points

    def _try(self, rows: Indices, shares: Array) -> Mask:
        lengths = np.sqrt((self._step[rows] ** 2).mean(axis=1))
        trial = self._centre[rows] + (shares / np.maximum(lengths / _LONGEST_STEP, 1))[:, None] * self._step[rows]
        tried = self._at(rows, trial)
        better = _squares(tried, trial) < _squares(self._found[rows], self._centre[rows])
        self._centre[rows[better]], self._found[rows[better]] = trial[better], tried[better]
        return better

    def staleness(self, rows: Indices) -> Array:
        """The Jacobians' squared errors in units of the Gaussians' widths, which add to a log-weight's variance.

        One difference along a sum of all the directions, each scaled by its width, tests a whole Jacobian.
        """
        jacobian = self.jacobians[self._side, rows]
        root = np.linalg.cholesky(precision(jacobian))
        signs = np.where(self._samples.offset[rows, : self._rank] < 0, -1.0, 1.0)
        direction = np.linalg.solve(root.transpose(0, 2, 1), signs[:, :, None])[:, :, 0]
        step = STEP / np.linalg.norm(direction, axis=1, keepdims=True)
        slope = (self._at(rows, self._centre[rows] + step * direction) - self._found[rows]) / step
        return ((slope - times(jacobian, direction)) ** 2).sum(axis=1)

    def _linearise(self, rows: Indices) -> None:
        rank, sides = self._rank, len(self.jacobians)
        points = self._centre[rows, None, :] + STEP * np.eye(rank + 1, rank, k=-1)
        found = self._samples.residuals(self._residuals, np.repeat(rows, rank + 1), points.reshape(-1, rank), sides)
        found = found.reshape(sides, len(rows), rank + 1, -1)
        jacobians = (found[:, :, 1:] - found[:, :, :1]).transpose(0, 1, 3, 2) / STEP
        # A difference across a jump, as when a cell falls dry, would make the Gaussian far too narrow.
        before = self.jacobians[:, rows]
        plausible = np.linalg.norm(jacobians, axis=2) < 10 * np.linalg.norm(before, axis=2) + 3
        self.jacobians[:, rows] = np.where(plausible[:, :, None, :], jacobians, before)

    def _at(self, rows: Indices, coordinates: Array) -> Array:
        return self._samples.residuals(self._residuals, rows, coordinates, self._side + 1)[self._side]


def share_of(log_masses: Array, chosen: Mask) -> float:
    if not np.isfinite(log_masses).any():
        return 0.0
    masses = np.exp(log_masses - log_masses.max())
    return float(masses[chosen].sum() / masses.sum())


def _squares(residuals: Array, coordinates: Array) -> Array:
    return (residuals**2).sum(axis=1) + (coordinates**2).sum(axis=1)
