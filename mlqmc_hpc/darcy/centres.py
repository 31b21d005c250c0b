"""Media that take k at the cell centres, with harmonic means on the faces: the paper's discretisation."""

from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.fields.field import Field
from mlqmc_hpc.fields.gaussian import GaussianField
from mlqmc_hpc.fields.uncertain_field import UncertainField
from mlqmc_hpc.inputs import Distribution
from mlqmc_hpc.volumes import Media, Medium, Problem
from mlqmc_hpc.volumes.boundaries import side_values
from mlqmc_hpc.volumes.medium import harmonic_faces, permeability


class CentreMedia(Media):
    def __init__(self, field: Field, problem: Problem) -> None:
        self.field = field
        self._gradient_sides = gradient_sides(problem)

    def dimension(self, level: int) -> int:
        return self.field.dimension(level)

    def draw(self, level: int, normals: Array, coarse: bool = True) -> tuple[Medium, Medium | None]:
        fine, below = self.field.sample(level, normals)
        return self._medium(level, fine), self._medium(level - 1, below) if coarse and below is not None else None

    def mean(self, level: int) -> Medium:
        return self._medium(level, np.array(self.field.mean(level)[..., None], order="C"))

    def log_k_moments(self, level: int) -> tuple[Array, Array]:
        return self.field.mean(level), self.field.std(level)

    def cost(self, level: int) -> float:
        return self.field.cost(level)

    def memory(self, level: int) -> int:
        return self.field.memory(level)

    def sample_memory(self, level: int) -> int:
        if isinstance(self.field, GaussianField | UncertainField):
            return self.field.sample_memory(level)
        return 8 * self.field.dimension(level)

    def describe(self) -> dict[str, Any]:
        return self.field.describe()

    def resolving_level(self) -> int:
        """Unknown for a field of the caller's own."""
        return self.field.resolving_level() if isinstance(self.field, GaussianField | UncertainField) else 0

    def _medium(self, level: int, log_k: Array) -> Medium:
        """Level 0 keeps its cells' values, which may each be a layer of a map."""
        log_k = np.ascontiguousarray(log_k, dtype=np.float64)
        for axis, high in self._gradient_sides if level else ():
            _extend_to_side(log_k, axis, high)
        k = permeability(log_k)
        return Medium(tuple(harmonic_faces(k, axis) for axis in range(k.ndim - 1)), cells=k)


def gradient_sides(problem: Problem) -> list[tuple[int, int]]:
    """The axis of each side whose gradient is given and not zero, and 1 if the side is at the axis's high end."""
    return [divmod(number, 2) for number, side in enumerate(SIDES) if _has_gradient(problem, side)]


def _has_gradient(problem: Problem, side: str) -> bool:
    condition = problem.boundary.get(side)
    if condition is None or condition.kind != "gradient":
        return False
    return isinstance(condition.value, Distribution) or bool(
        side_values(condition, problem.grid.refined(1), side).any()
    )


def _extend_to_side(log_k: Array, axis: int, high: int) -> None:
    """Give the cells on a side with a given gradient the log k of that side, in place.

    The flow there is k du/dn, so the k of a centre half a cell away would make the scheme first order. The slope
    is the smaller of the last two, and none if they disagree, so that a jump between layers is not carried on.
    """
    if log_k.shape[axis] > 2:
        first, second, third = np.moveaxis(log_k, axis, 0)[:: -1 if high else 1][:3]
        inner = second - third
        first += np.clip(first - second, np.minimum(inner, 0), np.maximum(inner, 0)) / 2
