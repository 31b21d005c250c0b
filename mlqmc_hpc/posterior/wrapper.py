"""What the models of this package share: they draw another model's normals from a proposal."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.model import Extras, Model, Traits
from mlqmc_hpc.posterior.residuals import COARSE, FINE


class Wrapper:
    """Every member that a subclass does not define is the wrapped model's own."""

    def __init__(self, model: Model) -> None:
        self.model, self._inner = model, Extras(model)

    @cached_property
    def _inner_traits(self) -> Traits:
        return self._inner.traits()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("model", "resumed"):
            raise AttributeError(name)
        return getattr(self.model, name)

    def _values(self, level: int, normals: Array, maps: Array | None, coarse: bool) -> Array:
        """The wrapped model's values [side, sample, output]."""
        options: dict[str, Any] = {} if maps is None else {"maps": maps}
        if not coarse and self._inner_traits.fine_alone:
            options["coarse"] = False
        return np.array(self.model.evaluate(level, normals, **options), dtype=float)

    def _values_at(self, level: int, normals: Sequence[Array], maps: Array | None) -> Array:
        """The same with the fine side at `normals[FINE]`, and the coarse side at `normals[COARSE]` if that is given."""
        if len(normals) == 1:
            return self._values(level, normals[FINE], maps, coarse=False)
        apart = np.flatnonzero((normals[FINE] != normals[COARSE]).any(axis=1))
        values = self._values(level, normals[FINE], maps, coarse=len(apart) < len(normals[FINE]))
        if not len(apart):
            return values
        coarse_maps = None if maps is None else np.empty((len(apart), maps.shape[1]))
        try:
            values[COARSE, apart] = self._values(level, normals[COARSE][apart], coarse_maps, coarse=True)[COARSE]
        except SampleError as error:
            raise SampleError(str(error), None if error.row is None else int(apart[error.row])) from None
        if maps is not None and coarse_maps is not None:
            first = maps.shape[1] - (self._inner.coarse_map_entries(level) or 0)
            maps[apart, first:] = coarse_maps[:, first:]
        return values
