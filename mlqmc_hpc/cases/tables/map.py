"""[field.map]: k of a geological model, whose logarithm is the field's mean."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from mlqmc_hpc.cases.checks import per_axis
from mlqmc_hpc.cases.keys import AXES, NOT_IN_IDENTITY, Count, File, Name, Table, content_digest, listed
from mlqmc_hpc.cases.reading import Reading
from mlqmc_hpc.grid import Grid

if TYPE_CHECKING:
    from mlqmc_hpc.fields import MeanMap


class Map(Table):
    file: Annotated[File, NOT_IN_IDENTITY]
    name: Annotated[Name | None, NOT_IN_IDENTITY] = None
    cells: Annotated[list[Count] | None, NOT_IN_IDENTITY] = None
    flip: Annotated[list[Literal["x", "y", "z"]], BeforeValidator(listed), NOT_IN_IDENTITY] = []
    decimal: Annotated[Literal[".", ","] | None, NOT_IN_IDENTITY] = None

    def read(self, grid: Grid, reading: Reading) -> "MeanMap":
        from mlqmc_hpc.fields import MeanMap
        from mlqmc_hpc.readers.maps import MapFile

        if self.cells is not None:
            per_axis("field.map.cells", self.cells, grid, reading)
        if len(set(self.flip)) < len(self.flip) or set(self.flip) - set(AXES[: grid.ndim]):
            raise reading.error("field.map.flip", f"may name each of {', '.join(AXES[: grid.ndim])} once.")
        path = reading.document.file("field.map.file", self.file)
        cells = tuple(self.cells) if self.cells else None
        k = MapFile(path, grid.ndim, self.name, cells, self.decimal).read(reading.notes)
        values = np.ascontiguousarray(np.flip(k, tuple(AXES.index(axis) for axis in self.flip)))
        return MeanMap(np.log(values, out=values))

    def identity_of(self, mean_map: "MeanMap") -> dict[str, Any]:
        return self.identity(cells=mean_map.values.shape, content=content_digest(mean_map.values))
