"""The model's outputs at trial points, which only shape the proposal and never enter an estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.failures import COARSE_SIDE, FINE_SIDE
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.model import Extras, MeasuredHead, Model

FINE, COARSE = FINE_SIDE, COARSE_SIDE
_MOST_NORMALS = 1 << 21  # in one call of a model that does not fix its batch


@dataclass(frozen=True)
class Trials:
    """Some of a level's outputs. A point at which the model fails gives NaN, and the search goes another way."""

    model: Model
    level: int
    outputs: Sequence[str]

    @cached_property
    def dimension(self) -> int:
        return self.model.dimension(self.level)

    @cached_property
    def batch(self) -> int:
        return Extras(self.model).batch(self.level) or max(_MOST_NORMALS // max(self.dimension, 1), 1)

    @cached_property
    def _columns(self) -> list[int]:
        columns = {name: column for column, name in enumerate(self.model.quantities)}
        return [columns[name] for name in self.outputs]

    @cached_property
    def _fine_alone(self) -> dict[str, bool]:
        return {"coarse": False} if Extras(self.model).traits().fine_alone else {}

    def values(self, points: Array, sides: int = 1) -> Array:
        """[side, point, output], for the fine side or for both. Normals that the points lack are 0."""
        found = np.empty((sides, len(points), len(self.outputs)))
        for start in range(0, len(points), self.batch):
            rows = slice(start, start + self.batch)
            found[:, rows] = self._call(points[rows], sides)
        found[~np.isfinite(found)] = np.nan
        return found

    def _evaluate(self, normals: Array, sides: int) -> Sequence[Array]:
        if sides == 1 and (quick := Extras(self.model).trial(self.level, normals)) is not None:
            return [quick]
        return self.model.evaluate(self.level, normals, **(self._fine_alone if sides == 1 else {}))

    def _call(self, normals: Array, sides: int) -> Array:
        found = np.full((sides, len(normals), len(self.outputs)), np.nan)
        if not len(normals):
            return found
        whole = np.zeros((len(normals), self.dimension))
        whole[:, : normals.shape[1]] = normals
        try:
            values = self._evaluate(whole, sides)
        except InputError:
            raise
        except Exception as error:
            row = error.row if isinstance(error, SampleError) else None
            if len(normals) == 1:
                return found
            # Go on with the rows on both sides of the one that failed, or with both halves if that is not known.
            end, start = (len(normals) // 2,) * 2 if row is None else (row, row + 1)
            found[:, :end] = self._call(normals[:end], sides)
            found[:, start:] = self._call(normals[start:], sides)
            return found
        return np.array([np.asarray(side)[:, self._columns] for side in values[:sides]], dtype=float)


class Residuals:
    """Simulated less measured heads on one level, in units of their errors."""

    def __init__(self, model: Model, level: int, heads: Sequence[MeasuredHead]) -> None:
        self.trials = Trials(model, level, [head.quantity for head in heads])
        self.measured = np.array([head.value for head in heads])
        self.errors = np.array([head.error for head in heads])

    def at(self, points: Array, sides: int = 1) -> Array:
        """[side, point, head]. See `Trials.values`."""
        return (self.trials.values(points, sides) - self.measured) / self.errors

    def of_prior(self, count: int, sides: int = 1) -> Array:
        """For samples of the prior, which are the same in every run."""
        generator = np.random.default_rng(self.trials.level)
        rows = [min(self.trials.batch, count - start) for start in range(0, count, self.trials.batch)]
        parts = [self.at(generator.standard_normal((each, self.trials.dimension)), sides=sides) for each in rows]
        return np.concatenate(parts, axis=1)
