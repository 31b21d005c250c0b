"""A model made from a plain function of one level and one sample."""

import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.fingerprint import digest
from mlqmc_hpc.adapters.rows import evaluate_rows
from mlqmc_hpc.errors import InputError, SampleError


class FunctionModel:
    """`function(level, normals)` gives the quantities on one level, for one vector of standard normals.

    `dimension` is the length of that vector: a number, or a function of the level. `cost(level)` is the work of one
    call in any unit, 2^level unless given. The coarse value comes from `function(level - 1, ...)` with the leading
    normals, or with `coarsen(level, normals)`, which must return independent standard normals too.
    """

    def __init__(
        self,
        function: Callable[[int, Array], ArrayLike],
        dimension: int | Callable[[int], int],
        *,
        quantities: str | Sequence[str] = "value",
        cost: Callable[[int], float] | None = None,
        coarsen: Callable[[int, Array], Array] | None = None,
    ) -> None:
        if not callable(function) or not all(other is None or callable(other) for other in (cost, coarsen)):
            raise InputError("FunctionModel: function, cost and coarsen must be functions.")
        self.quantities = (quantities,) if isinstance(quantities, str) else tuple(quantities)
        self._function, self._coarsen = function, coarsen
        self._size = dimension if callable(dimension) else lambda level: dimension
        self._cost = cost or (lambda level: 2.0**level)
        self._identity = {"function": digest(function), "dimension": digest(dimension), "coarsen": digest(coarsen)}

    def dimension(self, level: int) -> int:
        return max(self._size(level), self._size(max(level - 1, 0)))

    def cost(self, level: int) -> float:
        return self._cost(level) + (self._cost(level - 1) if level else 0.0)

    def identity(self) -> dict[str, Any]:
        return self._identity

    def evaluate(self, level: int, normals: Array) -> tuple[Array, Array]:
        size, coarse_size = self._size(level), self._size(max(level - 1, 0))

        # Copies, since a function that works in place would change what the next call sees.
        def fine(sample: Array) -> Array:
            return self._values(level, sample[:size].copy())

        def coarse(sample: Array) -> Array:
            reduced = _call(self._coarsen, level, sample[:size].copy()) if self._coarsen else sample[:coarse_size]
            return self._values(level - 1, _shaped(reduced, coarse_size, "coarsen"))

        return evaluate_rows(normals, len(self.quantities), fine, coarse if level else None)

    def _values(self, level: int, normals: Array) -> Array:
        result = _call(self._function, level, normals)
        return _shaped(result, len(self.quantities), f"the function, on level {level},")


def _call(function: Callable[[int, Array], Any], level: int, normals: Array) -> Any:
    try:
        return function(level, normals)
    except (SampleError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        report = traceback.TracebackException.from_exception(error)
        report.stack[:] = [frame for frame in report.stack if frame.filename != __file__]
        raise SampleError(f"the function failed:\n{''.join(report.format()).rstrip()}") from None


def _shaped(result: Any, size: int, source: str) -> Array:
    try:
        values = np.atleast_1d(result)
    except ValueError:  # ragged
        values = np.array([None])
    if values.shape != (size,) or values.dtype.kind not in "biuf":
        got = f"shape {values.shape}" if values.dtype.kind in "biuf" else f"{result!r:.60}"
        raise SampleError(f"{source} must return {size} real number{'s' * (size > 1)}, not {got}")
    return values.astype(float)
