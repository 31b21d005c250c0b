"""The posterior's mode by Gauss–Newton, and the directions in which the heads tell more than the prior does.

The normals z have the prior N(0, I), so the mode minimises |r(z)|² + |z|² for the residuals r. Derivatives are finite
differences along the leading normals, which asks nothing of a model but its values.
"""

from dataclasses import dataclass, field, replace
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
MOST_NORMALS = 4096
_LEFT_OUT, _TAIL_SAMPLES = 0.4, 8
_LONGEST_STEP = 8.0
_SHARES = np.array([1.0, 0.5, 0.2, 0.05])


@dataclass(frozen=True)
class Mode:
    """The leading `normals` of the mode, with the `residuals` [head] and their `jacobian` [head, normal] there.

    `left_out` is what the later normals add to χ².
    """

    normals: Array
    residuals: Array
    jacobian: Array
    left_out: Array = field(default_factory=lambda: np.zeros(()))

    @cached_property
    def informed(self) -> Array:
        """Orthonormal directions [normal, direction], the best informed first."""
        _, singular_values, directions = np.linalg.svd(self.jacobian, full_matrices=False)
        return np.ascontiguousarray(directions[singular_values > _INFORMED].T)

    @property
    def chi_squared(self) -> float:
        """If the prior explains the heads, this is about χ² with one degree of freedom for each head."""
        return float(self.residuals @ self.residuals + self.normals @ self.normals)


def at_prior_mean(residuals: Residuals, count: int) -> Mode:
    """The model linearised where all normals are 0, along the first `count` of them."""
    return _linearised(residuals, np.zeros(min(count, residuals.trials.dimension)))


def find_mode(residuals: Residuals) -> Mode:
    """The search begins with a few normals and with errors that are too large, and improves both in stages.

    Precise heads make a narrow, curved valley, in which a search from afar would crawl.
    """
    point = at_prior_mean(residuals, 32 + 4 * len(residuals.measured))
    widening = float(np.linalg.norm(point.jacobian, 2)) / 10
    for _ in range(_MOST_JACOBIANS):
        widening = max(widening, 1.0)
        point = _extended(residuals, point, widening)
        normals, gain = _descend(residuals, point, widening)
        # A sample's own search mends what is left, so a small gain is not worth a new Jacobian.
        if widening == 1 and gain < 1:
            break
        if gain > 0:
            point = _linearised(residuals, normals)
        widening /= 5
    return replace(point, left_out=np.array(_left_out(residuals, point, 1.0)))


def _linearised(residuals: Residuals, normals: Array) -> Mode:
    found = residuals.at(normals[None])[FINE, 0]
    if np.isnan(found).any():
        raise SampleError("the model fails with every input at its median, where the search for the posterior starts")
    return Mode(normals, found, _slopes(residuals, normals, found, range(len(normals))))


def _slopes(residuals: Residuals, normals: Array, found: Array, columns: range) -> Array:
    """[head, column]. Where the model fails a step ahead, the difference is taken backwards, or else it is 0."""
    parts = []
    for start in columns[:: residuals.trials.batch]:
        steps = STEP * np.eye(min(residuals.trials.batch, columns.stop - start), len(normals), k=start)
        changes = residuals.at(normals + steps)[FINE] - found
        failed = np.isnan(changes).any(axis=1)
        changes[failed] = found - residuals.at(normals - steps[failed])[FINE]
        parts.append(changes)
    return np.nan_to_num(np.concatenate(parts).T / STEP)


def _extended(residuals: Residuals, point: Mode, widening: float) -> Mode:
    """With further normals, until the heads hardly depend on those that are left out."""
    most = min(residuals.trials.dimension, MOST_NORMALS)
    while (count := len(point.normals)) < most:
        # A few more normals are cheap, so a short list is held to a tighter limit.
        if _left_out(residuals, point, widening) < _LEFT_OUT * min(count / 1000 + 0.05, 1):
            break
        normals = np.pad(point.normals, (0, min(count, most - count)))
        slopes = _slopes(residuals, normals, point.residuals, range(count, len(normals)))
        point = Mode(normals, point.residuals, np.hstack([point.jacobian, slopes]))
    return point


def _left_out(residuals: Residuals, point: Mode, widening: float) -> float:
    """What the normals after the leading ones add to χ², and so to the variance of a log-weight."""
    count, dimension = len(point.normals), residuals.trials.dimension
    if count == dimension:
        return 0.0
    generator, moves = np.random.default_rng(count), []
    for _ in range(_TAIL_SAMPLES):
        normals = np.r_[point.normals, STEP * generator.standard_normal(dimension - count)]
        moves.append(np.nan_to_num(residuals.at(normals[None])[FINE, 0] - point.residuals) / STEP)
    return float(whitened_squares(point.jacobian / widening, np.array(moves) / widening).mean())


def whitened_squares(jacobian: Array, moves: Array) -> Array:
    """The χ² of changes [sample, head] in the residuals, under their prior covariance I + J Jᵀ."""
    return (moves.T * np.linalg.solve(np.eye(len(jacobian)) + jacobian @ jacobian.T, moves.T)).sum(axis=0)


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
