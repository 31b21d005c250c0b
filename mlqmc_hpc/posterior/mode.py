"""The posterior's mode by Gauss–Newton, and the directions in which the heads tell more than the prior does.

The normals z have the prior N(0, I), so the mode minimises |r(z)|² + |z|² for the residuals r. Derivatives are finite
differences along the leading normals, which asks nothing of a model but its values.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.posterior.residuals import FINE, Residuals

# Large enough to stand clear of a solver's tolerance, and small against the prior's scale of 1.
STEP = 0.03
# Along a direction with a smaller singular value, the heads remove less than a seventh of the prior's variance.
_INFORMED = 0.4
_MOST_JACOBIANS, _STEPS_PER_JACOBIAN = 20, 4
_LONGEST_STEP = 8.0
_SHARES = np.array([1.0, 0.5, 0.2, 0.05])


@dataclass(frozen=True)
class Mode:
    """The leading `normals` of the mode, with the `residuals` [head] and their `jacobian` [head, normal] there."""

    normals: Array
    residuals: Array
    jacobian: Array

    @cached_property
    def informed(self) -> Array:
        """Orthonormal directions [normal, direction], the best informed first."""
        _, singular_values, directions = np.linalg.svd(self.jacobian, full_matrices=False)
        return np.ascontiguousarray(directions[singular_values > _INFORMED].T)

    @cached_property
    def others(self) -> Array:
        """The orthonormal directions that are left. They lie near the later normals, whose order is thus kept."""
        rank = self.informed.shape[1]
        if not rank:
            return np.eye(len(self.normals))
        return np.ascontiguousarray(np.linalg.qr(self.informed, mode="complete")[0][:, rank:])

    @property
    def chi_squared(self) -> float:
        """If the prior explains the heads, this is about χ² with one degree of freedom for each head."""
        return float(self.residuals @ self.residuals + self.normals @ self.normals)


def leading_count(residuals: Residuals) -> int:
    """Heads are smooth functions of the field, so they hardly depend on its later modes."""
    return min(residuals.trials.dimension, 128 + 16 * len(residuals.measured), 2048)


def linearised(residuals: Residuals, normals: Array) -> Mode:
    found = residuals.at(np.vstack([normals, normals + STEP * np.eye(len(normals))]))[FINE]
    if np.isnan(found[0]).any():
        raise SampleError("the model fails with every input at its median, where the search for the posterior starts")
    return Mode(normals, found[0], np.nan_to_num((found[1:] - found[0]).T / STEP))


def find_mode(residuals: Residuals) -> Mode:
    """Precise heads make a narrow, curved valley. The search starts with larger errors, and lowers them in stages."""
    point = linearised(residuals, np.zeros(leading_count(residuals)))
    widening = float(np.linalg.norm(point.jacobian, 2)) / 10
    for _ in range(_MOST_JACOBIANS):
        widening = max(widening, 1.0)
        normals, gain = _descend(residuals, point, widening)
        if widening == 1 and gain < 0.5:
            break
        if gain > 0:
            point = linearised(residuals, normals)
        widening /= 5
    return point


def _descend(residuals: Residuals, start: Mode, widening: float) -> tuple[Array, float]:
    """A few steps with one Jacobian. Returns the point reached, and by how much the sum of squares fell."""
    left, singular_values, right = np.linalg.svd(start.jacobian / widening, full_matrices=False)
    normals, found = start.normals, start.residuals / widening
    first = least = found @ found + normals @ normals
    for _ in range(_STEPS_PER_JACOBIAN):
        innovation = singular_values * (right @ normals) - left.T @ found
        step = right.T @ (singular_values / (1 + singular_values**2) * innovation) - normals
        step /= max(1.0, float(np.linalg.norm(step)) / _LONGEST_STEP)
        trials = normals + _SHARES[:, None] * step
        tried = residuals.at(trials)[FINE] / widening
        squares = np.nan_to_num((tried**2).sum(axis=1) + (trials**2).sum(axis=1), nan=np.inf)
        best = int(squares.argmin())
        if squares[best] >= least - 0.01:
            break
        normals, found, least = trials[best], tried[best], squares[best]
    return normals, float(first - least)
