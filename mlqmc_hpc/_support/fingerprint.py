"""Short hashes of users' functions and data, by which a run file knows its model again."""

import contextlib
import dataclasses
import dis
import functools
import hashlib
import inspect
import marshal
from pathlib import PurePath
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np


def digest(thing: Any) -> str:
    return hashlib.sha256(_spelled(thing, set()).encode()).hexdigest()[:16]


def _spelled(thing: Any, seen: set[int]) -> str:
    """A function's code with the data and helpers that it uses, as text that is the same in every process."""
    if thing is None or isinstance(thing, int | float | complex | str | bytes | PurePath | range | np.generic):
        return str(thing)
    if isinstance(thing, np.ndarray) and thing.dtype.kind != "O":
        return hashlib.sha256(thing.tobytes()).hexdigest()
    if isinstance(thing, functools.partial):
        return _spelled((thing.func, thing.args, tuple(sorted(thing.keywords.items()))), seen)
    if inspect.iscode(thing):
        return marshal.dumps((thing.co_code, thing.co_names), 0).hex() + _spelled(thing.co_consts, seen)
    if isinstance(thing, set | frozenset):
        return str(sorted(_spelled(entry, seen) for entry in thing))
    if isinstance(thing, tuple):
        return f"({', '.join(_spelled(entry, seen) for entry in thing)})"
    if id(thing) in seen:
        return "..."
    seen = seen | {id(thing)}
    if isinstance(thing, list | dict):
        return _spelled(tuple(thing.items() if isinstance(thing, dict) else thing), seen)
    if inspect.isclass(thing) or inspect.ismodule(thing):
        return thing.__name__
    if inner := getattr(thing, "py_func", None) or getattr(
        thing, "__wrapped__", None
    ):  # numba's and functools' wrappers
        return _spelled(inner, seen)
    if not inspect.isfunction(thing):
        owner = thing.__self__ if inspect.ismethod(thing) else thing
        method = thing.__func__ if inspect.ismethod(thing) else inspect.getattr_static(type(thing), "__call__", None)
        if not inspect.isfunction(method) and not (
            dataclasses.is_dataclass(owner) or isinstance(owner, SimpleNamespace)
        ):
            return type(thing).__name__
        public = {name: value for name, value in getattr(owner, "__dict__", {}).items() if not name.startswith("_")}
        return _spelled((method if inspect.isfunction(method) else None, public), seen)
    used = {name: thing.__globals__[name] for name in _global_names(thing.__code__) if name in thing.__globals__}
    for name, cell in zip(thing.__code__.co_freevars, thing.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a variable of the enclosing function that has no value yet
            used[name] = cell.cell_contents
    near = [item for item in used.items() if not callable(item[1]) or _is_near(item[1], thing)]
    return _spelled((thing.__code__, thing.__defaults__, thing.__kwdefaults__, sorted(near)), seen)


def _global_names(code: CodeType) -> set[str]:
    """Those of comprehensions and inner functions too."""
    own = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    return own.union(*(_global_names(inner) for inner in code.co_consts if inspect.iscode(inner)))


def _is_near(helper: Any, function: Any) -> bool:
    """A library's functions are not part of the model."""
    return not inspect.isfunction(inspect.unwrap(helper)) or helper.__module__ == function.__module__
