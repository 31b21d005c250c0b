"""A model made from a plain function of one level and one sample."""

import functools
import hashlib
import inspect
import marshal
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.model import Array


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
        self._identity = {"function": _digest(function), "dimension": _digest(dimension), "coarsen": _digest(coarsen)}

    def dimension(self, level: int) -> int:
        return max(self._size(level), self._size(max(level - 1, 0)))

    def cost(self, level: int) -> float:
        return self._cost(level) + (self._cost(level - 1) if level else 0.0)

    def identity(self) -> dict[str, Any]:
        return self._identity

    def evaluate(self, level: int, normals: Array) -> tuple[Array, Array]:
        fine, coarse = np.zeros((2, len(normals), len(self.quantities)))
        size, coarse_size = self._size(level), self._size(max(level - 1, 0))
        for row, sample in enumerate(normals):
            try:
                # Copies, since a function that works in place would change what the next call sees.
                fine[row] = self._values(level, sample[:size].copy())
                if level:
                    reduced = self._coarsen(level, sample[:size].copy()) if self._coarsen else sample[:coarse_size]
                    coarse[row] = self._values(level - 1, _shaped(reduced, coarse_size, "coarsen"))
            except SampleError as error:
                raise SampleError(str(error), row) from None
            except Exception as error:
                report = traceback.TracebackException.from_exception(error)
                report.stack[:] = [frame for frame in report.stack if frame.filename != __file__]
                raise SampleError(f"the function failed:\n{''.join(report.format()).rstrip()}", row) from None
        return fine, coarse

    def _values(self, level: int, normals: Array) -> Array:
        return _shaped(self._function(level, normals), len(self.quantities), f"the function, on level {level},")


def _shaped(result: Any, size: int, source: str) -> Array:
    values = np.atleast_1d(result)
    if values.shape != (size,) or values.dtype.kind not in "biuf":
        got = f"shape {values.shape}" if values.dtype.kind in "biuf" else f"{result!r:.60}"
        raise SampleError(f"{source} must return {size} real number{'s' * (size > 1)}, not {got}")
    return values.astype(float)


def _digest(thing: Any) -> str:
    return hashlib.sha256(_spelled(thing, set()).encode()).hexdigest()[:16]


def _spelled(thing: Any, seen: set[int]) -> str:
    """A function's code with the data and helpers that it uses, as text that is the same in every process."""
    if thing is None or isinstance(thing, int | float | complex | str | np.generic):
        return str(thing)
    if isinstance(thing, np.ndarray) and thing.dtype.kind != "O":
        return hashlib.sha256(thing.tobytes()).hexdigest()
    if isinstance(thing, functools.partial):
        return _spelled((thing.func, thing.args, tuple(sorted(thing.keywords.items()))), seen)
    if inspect.iscode(thing):
        return marshal.dumps((thing.co_code, thing.co_names), 0).hex() + _spelled(thing.co_consts, seen)
    if isinstance(thing, tuple):
        return f"({', '.join(_spelled(entry, seen) for entry in thing)})"
    if id(thing) in seen:
        return "..."
    seen = seen | {id(thing)}
    if isinstance(thing, list | dict):
        return _spelled(tuple(thing.items() if isinstance(thing, dict) else thing), seen)
    if not inspect.isfunction(thing):
        owner = thing.__self__ if inspect.ismethod(thing) else thing
        method = thing.__func__ if inspect.ismethod(thing) else inspect.getattr_static(type(thing), "__call__", None)
        if not inspect.isfunction(method) or inspect.isclass(owner):
            return type(thing).__name__
        public = {name: value for name, value in getattr(owner, "__dict__", {}).items() if not name.startswith("_")}
        return _spelled((method, public), seen)
    try:
        variables = inspect.getclosurevars(thing)
        used = sorted({**variables.globals, **variables.nonlocals}.items())
    except ValueError:  # a variable of the enclosing function that has no value yet
        used = []
    near = tuple(item for item in used if not inspect.isfunction(item[1]) or item[1].__module__ == thing.__module__)
    return _spelled((thing.__code__, thing.__defaults__, thing.__kwdefaults__, near), seen)
