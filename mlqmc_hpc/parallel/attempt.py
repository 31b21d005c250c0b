"""One call of the model, and what came of it."""

import contextlib
import traceback
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.failures import FINE_SIDE, ModelError, OneSideError
from mlqmc_hpc.errors import InputError, SampleError
from mlqmc_hpc.model import Extras, Model


@dataclass(frozen=True)
class Request:
    level: int
    normals: Array
    options: dict[str, Any] = field(default_factory=dict)  # further keywords of `evaluate`
    log_weight: int | None = None  # the output that may be −inf
    both_sides: bool = False  # if one side of a lone sample fails, the other is still wanted


@dataclass(frozen=True)
class Attempt:
    """`values` is [(fine, coarse), quantity, sample], with NaN all over each side that gave no answer."""

    values: Array
    maps: Array | None = None
    cause: str | None = None  # of the first failure
    blamed: tuple[int, ...] = ()  # the rows that are known to have failed
    returned: bool = True  # the call ended in the usual way, if only with values that are not finite
    timed_out: bool = False

    @property
    def unanswered(self) -> list[int]:
        return np.flatnonzero(np.isnan(self.values).any(axis=(0, 1))).tolist()


def attempt(model: Model, request: Request) -> Attempt:
    """Raises only for what no further try can mend: an InputError or a ModelError."""
    options, rows = dict(request.options), len(request.normals)
    if entries := Extras(model).map_entries(request.level):
        options["maps"] = np.empty((rows, entries))
    try:
        output = model.evaluate(request.level, request.normals, **options)
    except (InputError, ModelError):
        raise
    except MemoryError as error:
        advice = "Use fewer ranks on each node, or set estimator.memory_limit or estimator.max_level."
        raise ModelError(f"the memory ran out ({error or 'MemoryError'}). {advice}") from None
    except (Exception, SystemExit) as error:
        return _after_exception(model, request, error)
    values = _as_array(output, (rows, len(model.quantities)))
    if "comm" in options and options["comm"].rank:  # only the first rank of a group has the values
        return Attempt(np.zeros_like(values), options.get("maps"))
    return _checked(model, request, values, options.get("maps"))


def lost(model: Model, request: Request, cause: str, row: int | None = None, timed_out: bool = False) -> Attempt:
    """A call that gave no values at all."""
    rows, entries = len(request.normals), Extras(model).map_entries(request.level)
    values = np.full((2, len(model.quantities), rows), np.nan)
    if request.level == 0:
        values[1] = 0
    blamed = (0,) if rows == 1 else () if row is None or not 0 <= row < rows else (row,)
    return Attempt(values, np.full((rows, entries), np.nan) if entries else None, cause, blamed, False, timed_out)


def _after_exception(model: Model, request: Request, error: BaseException) -> Attempt:
    failed = lost(model, request, _describe(error), error.row if isinstance(error, SampleError) else None)
    if request.both_sides and request.level and isinstance(error, OneSideError):
        try:
            other = error.other()
        except ModelError:
            raise
        except (SampleError, SystemExit):
            return failed
        if _usable(other, request.log_weight).all():
            failed.values[1 - error.side, :, 0] = other
    return failed


def _as_array(output: Any, shape: tuple[int, int]) -> Array:
    found: Any = f"one {type(output).__name__}"
    with contextlib.suppress(TypeError, ValueError):
        if isinstance(output, tuple | list) and len(output) == 2:
            found = [np.shape(part) for part in output]
        if found == [shape, shape] and not any(np.iscomplexobj(part) for part in output):
            return np.array([np.transpose(part) for part in output], dtype=float)
    raise ModelError(f"evaluate must return (fine, coarse), real arrays of shape {shape}, not {found}")


def _usable(by_quantity: Array, log_weight: int | None) -> Any:
    usable = np.isfinite(by_quantity)
    if log_weight is not None:
        usable[log_weight] |= by_quantity[log_weight] == -np.inf
    return usable


def _checked(model: Model, request: Request, values: Array, maps: Array | None) -> Attempt:
    if request.level == 0 and values[1].any():
        # A model may mark a failed sample on both sides, or make its zeros by multiplying the fine values.
        values[1, :, ~_usable(values[FINE_SIDE], request.log_weight).all(axis=0)] = 0
        if values[1].any():
            raise ModelError("the coarse values must be zero on level 0", int(values[1].any(axis=0).argmax()))
    if np.isfinite(values).all():
        return Attempt(values, maps)
    unusable = ~np.array([_usable(side, request.log_weight) for side in values])
    if not unusable.any():
        return Attempt(values, maps)
    row, quantity, side = np.argwhere(unusable.T)[0]
    which = f"the {('fine', 'coarse')[side]} value of {model.quantities[quantity]}"
    cause = f"{which} is {values[side, quantity, row]}, which is not finite"
    failed_sides = unusable.any(axis=1)
    if maps is not None:
        maps[failed_sides[FINE_SIDE]] = np.nan
    blamed = tuple(np.flatnonzero(failed_sides.any(axis=0)).tolist())
    return Attempt(np.where(failed_sides[:, None], np.nan, values), maps, cause, blamed)


def _describe(error: BaseException) -> str:
    if isinstance(error, SampleError):
        return str(error)
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename == __file__:
        frames = frames.tb_next
    return "the model raised an exception.\n" + "".join(traceback.format_exception(type(error), error, frames)).rstrip()
