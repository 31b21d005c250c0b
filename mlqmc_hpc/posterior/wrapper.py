"""What the models of this package share: they draw another model's normals from a proposal."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.failures import OneSideError, blaming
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
        if len(apart) < len(normals[FINE]):
            values = self._values(level, normals[FINE], maps, coarse=True)
        else:
            with blaming(FINE, lambda rows: self._coarse_values(level, normals[COARSE][rows], None)):
                values = self._values(level, normals[FINE], maps, coarse=False)
        if not len(apart):
            return values
        entries = None if maps is None else np.empty((len(apart), self._inner.coarse_map_entries(level) or 0))
        with blaming(COARSE, lambda rows: values[FINE, rows], among=apart):
            values[COARSE, apart] = self._coarse_values(level, normals[COARSE][apart], entries)
        if maps is not None and entries is not None:
            maps[apart, maps.shape[1] - entries.shape[1] :] = entries
        return values

    def _coarse_values(self, level: int, normals: Array, entries: Array | None) -> Array:
        """[sample, output], with the coarse `entries` of the maps.

        A stand-in takes the same normals as the model above it, so that costly model need not run.
        """
        alone = self._inner_traits.stand_ins
        maps = None if entries is None else np.empty((len(normals), self._inner.map_entries(level - alone)))
        try:
            values = self._values(level - alone, normals, maps, coarse=not alone)[FINE if alone else COARSE]
        except OneSideError as error:
            if error.side == COARSE or len(normals) > 1 or entries is not None:
                raise
            return error.other()[None]
        if maps is not None and entries is not None:
            entries[:] = maps[:, : entries.shape[1]] if alone else maps[:, maps.shape[1] - entries.shape[1] :]
        return values
