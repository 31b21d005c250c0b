"""Any media as a `Field`, so that a model's `field` has the same members whatever the coupling."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.volumes import Media


@dataclass(frozen=True)
class CellField:
    """Where the media have k on the faces alone, a sample's log k in a cell is the mean over the cell's faces."""

    media: Media

    def dimension(self, level: int) -> int:
        return self.media.dimension(level)

    def sample(self, level: int, normals: Array) -> tuple[Array, Array | None]:
        fine, coarse = self.media.draw(level, normals)
        return np.ascontiguousarray(fine.log_k()), np.ascontiguousarray(coarse.log_k()) if coarse else None

    def mean(self, level: int) -> Array:
        return self.media.log_k_moments(level)[0]

    def std(self, level: int) -> Array:
        return self.media.log_k_moments(level)[1]

    def cost(self, level: int) -> float:
        return self.media.cost(level)

    def memory(self, level: int) -> int:
        return self.media.memory(level)

    def describe(self) -> dict[str, Any]:
        return self.media.describe()
