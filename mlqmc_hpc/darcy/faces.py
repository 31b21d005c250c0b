"""Media whose faces conduct the exponential of the mean of log k over their boxes."""

from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.fields.averaged import FaceField, FaceValues
from mlqmc_hpc.fields.field import Field
from mlqmc_hpc.volumes import Media, Medium
from mlqmc_hpc.volumes.medium import permeability


class FaceMedia(Media):
    """The field's probes, if it has any, are `extras["probes"]`, as log k [probe, sample].

    `at_centres` is the same field at the cell centres, which is what maps show.
    """

    def __init__(self, field: FaceField, at_centres: Field) -> None:
        self.field, self._at_centres = field, at_centres

    def dimension(self, level: int) -> int:
        return self.field.dimension(level)

    def draw(self, level: int, normals: Array, coarse: bool = True) -> tuple[Medium, Medium | None]:
        values = self.field.draw(level, normals)
        permeability(values[: self.field.face_count(level)])
        fine, below = self.field.split(level, values)
        return _medium(fine), _medium(below) if below else None

    def mean(self, level: int) -> Medium:
        log_k = self.field.mean(level)
        return _medium(FaceValues(tuple(permeability(np.array(faces)) for faces in log_k.faces), log_k.probes))

    def log_k_moments(self, level: int) -> tuple[Array, Array]:
        return self._at_centres.mean(level), self._at_centres.std(level)

    def cost(self, level: int) -> float:
        return self.field.cost(level)

    def memory(self, level: int) -> int:
        return self.field.memory(level)

    def sample_memory(self, level: int) -> int:
        return self.field.sample_memory(level)

    def describe(self) -> dict[str, Any]:
        return self.field.describe()

    def assumed_ratio(self) -> float:
        return self.field.correction_ratio()

    def resolving_level(self) -> int:
        return self.field.resolving_level()


def _medium(values: FaceValues) -> Medium:
    return Medium(values.faces, {"probes": values.probes} if len(values.probes) else {})
