"""The permeability of a batch of samples on one grid, and where such media come from on every level."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, along
from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.inputs import Distribution, Inputs
from mlqmc_hpc.model import Traits

LARGEST_LOG_K = 300.0  # a product of two values of k must stay in range


@dataclass(frozen=True)
class Medium:
    """`faces[axis]` is k across the faces of an axis, [x, y(, z), sample] with one more entry along that axis.

    An inner face has the k of the ground between its two centres, and an outer face that of the half cell.
    `extras` are further random values of the same samples by name, each with the sample as its last axis.
    `cells` is k at the centres, where the faces were made from that.
    """

    faces: tuple[Array, ...]
    extras: Mapping[str, Array] = field(default_factory=dict)
    cells: Array | None = None

    @property
    def samples(self) -> int:
        return self.faces[0].shape[-1]

    def value_of(self, name: str, given: float | Distribution) -> Array | float:
        """An input for each sample if it is uncertain, and otherwise the number that was given."""
        return self.extras[name] if isinstance(given, Distribution) else given

    def log_k(self) -> Array:
        """A value for each cell to draw: its own, or else the mean over its open faces."""
        if self.cells is not None:
            return np.log(self.cells)
        ends = (slice(-1), slice(1, None))
        around = np.array([faces[along(axis, end)] for axis, faces in enumerate(self.faces) for end in ends])
        with np.errstate(invalid="ignore"):
            return np.log(np.where(around > 0, around, 1.0)).sum(axis=0) / (around > 0).sum(axis=0)


class Media(ABC):
    """The medium on every level, as a function of standard normals.

    The coarse medium of level l has exactly the distribution of the fine one of level l − 1.
    """

    finest: int | None = None  # the level that is the truth, if there is one

    @abstractmethod
    def dimension(self, level: int) -> int:
        """Normals per sample, the most important first."""

    @abstractmethod
    def draw(self, level: int, normals: Array, coarse: bool = True) -> tuple[Medium, Medium | None]:
        """The fine and the coarse medium for normals [sample, dimension], in new arrays that the caller may change.

        There is no coarse one on level 0, and there need be none without `coarse`.
        """

    @abstractmethod
    def mean(self, level: int) -> Medium:
        """One sample, with log k at its mean."""

    @abstractmethod
    def log_k_moments(self, level: int) -> tuple[Array, Array]:
        """The mean and the standard deviation of log k in each cell, for maps."""

    @abstractmethod
    def cost(self, level: int) -> float:
        """Work per sample, normals included, from a formula. The unit is one cell of a multigrid solve (100 ns)."""

    @abstractmethod
    def memory(self, level: int) -> int:
        """Peak bytes for setting the level up and drawing one sample, found without allocating them."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """JSON data about the field, with at least `method`."""

    def sample_memory(self, level: int) -> int:
        """Bytes for each sample of a call to `draw`, its normals included. It should need no set-up."""
        return 8 * self.dimension(level)

    def active(self, level: int) -> Array | None:
        """The share of each cell that is active, or None if all are. A cell with any share takes part in the flow."""
        return None

    def open_shares(self, level: int, side: int) -> Array | None:
        """The share of each face of a side that is open, or None if that is the active share of the face's cell."""
        return None

    def typical(self, level: int) -> tuple[Array, ...] | None:
        """A typical k on the faces, with no sample axis, where known layers or barriers should steer the solver."""
        return None

    def resolving_level(self) -> int:
        """The first level that sees the medium's structure; see `Traits`."""
        return 0

    def assumed_ratio(self) -> float:
        """How the corrections are taken to fall from level to level until a run has seen more; see `Traits`."""
        return Traits.assumed_ratio

    def warnings(self) -> list[str]:
        return []


class WrappedMedia(Media):
    """Media that change some members of other media, and pass on the rest."""

    def __init__(self, inner: Media) -> None:
        self.inner, self.finest = inner, inner.finest

    def dimension(self, level: int) -> int:
        return self.inner.dimension(level)

    def draw(self, level: int, normals: Array, coarse: bool = True) -> tuple[Medium, Medium | None]:
        return self.inner.draw(level, normals, coarse)

    def mean(self, level: int) -> Medium:
        return self.inner.mean(level)

    def log_k_moments(self, level: int) -> tuple[Array, Array]:
        return self.inner.log_k_moments(level)

    def cost(self, level: int) -> float:
        return self.inner.cost(level)

    def memory(self, level: int) -> int:
        return self.inner.memory(level)

    def sample_memory(self, level: int) -> int:
        return self.inner.sample_memory(level)

    def describe(self) -> dict[str, Any]:
        return self.inner.describe()

    def active(self, level: int) -> Array | None:
        return self.inner.active(level)

    def open_shares(self, level: int, side: int) -> Array | None:
        return self.inner.open_shares(level, side)

    def typical(self, level: int) -> tuple[Array, ...] | None:
        return self.inner.typical(level)

    def resolving_level(self) -> int:
        return self.inner.resolving_level()

    def assumed_ratio(self) -> float:
        return self.inner.assumed_ratio()

    def warnings(self) -> list[str]:
        return self.inner.warnings()


class WithInputs(WrappedMedia):
    """Uncertain inputs take the first normals, and their values join the extras of both media."""

    def __init__(self, inner: Media, inputs: Inputs) -> None:
        super().__init__(inner)
        self.inputs = inputs

    def dimension(self, level: int) -> int:
        return len(self.inputs) + self.inner.dimension(level)

    def draw(self, level: int, normals: Array, coarse: bool = True) -> tuple[Medium, Medium | None]:
        values, rest = self.inputs.split(normals)
        fine, below = self.inner.draw(level, rest, coarse)
        return _with_extras(fine, values), below and _with_extras(below, values)

    def mean(self, level: int) -> Medium:
        return _with_extras(self.inner.mean(level), self.inputs.medians())


def _with_extras(medium: Medium, values: Mapping[str, Array]) -> Medium:
    return replace(medium, extras={**medium.extras, **values})


def permeability(log_k: Array) -> Array:
    """k in the place of log k [..., sample], which must be C-contiguous. A value out of range fails its sample."""
    from mlqmc_hpc.volumes.kernels import all_within, exponentiate

    if not all_within(log_k.reshape(-1), LARGEST_LOG_K):
        worst = abs(log_k).reshape(-1, log_k.shape[-1]).max(axis=0)
        row = int(np.argmin(worst < LARGEST_LOG_K))
        raise SampleError(
            f"|log k| reaches {worst[row]:.3g}, which is out of range: the field's mean and variance are those of "
            "the logarithm of k",
            row,
        )
    exponentiate(log_k.reshape(-1))
    return log_k


def harmonic_faces(k: Array, axis: int) -> Array:
    """k across the faces of an axis, from a positive k [x, y(, z), sample] in the cells: two half cells in series."""
    from mlqmc_hpc.volumes.kernels import harmonic_means

    faces = np.empty([n + (other == axis) for other, n in enumerate(k.shape)])
    lines = math.prod(k.shape[:axis])
    harmonic_means(np.ascontiguousarray(k).reshape(lines, -1), faces.reshape(lines, -1))
    return faces
