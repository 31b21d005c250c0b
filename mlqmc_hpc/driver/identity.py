"""Whether a run file holds the same problem: the one whose samples would be the same."""

import functools
import inspect
import json
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from mlqmc_hpc._support.fingerprint import digest
from mlqmc_hpc._support.jsonable import plain
from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.model import Extras, Model

_CODE = (FunctionType, MethodType, functools.partial, type, ModuleType)
_FIXED = (str, int, float, complex, bytes, tuple, frozenset, PurePath, np.generic, FunctionType, functools.partial)


def identity_of(model: Model, settings: Settings) -> dict[str, Any]:
    vector = settings.lattice_vector if settings.points == "lattice" else None
    estimator = {
        "points": settings.points,
        "seed": settings.seed,
        "randomizations": settings.replicas,
        "lattice_vector": None if vector is None else digest(tuple(vector)),
        "above": {name: sorted(values) for name, values in settings.above.items() if len(values)},
        "distributions": settings.wants_distribution,
    }
    own = Extras(model).identity() or _fingerprint(model)
    own = own if isinstance(own, dict) and "class" not in own else {"model": own}
    return plain(own | {"quantities": settings.quantities, "estimator": estimator})


def differences(stored: Any, wanted: Any, key: str = "") -> Iterator[str]:
    if isinstance(stored, list) and isinstance(wanted, list) and any(isinstance(item, dict) for item in stored):
        stored, wanted = dict(enumerate(stored)), dict(enumerate(wanted))
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for name in stored | wanted:
            yield from differences(stored.get(name), wanted.get(name), f"{key}.{name}" if key else name)
    elif stored != wanted:
        was, now = (
            "not set" if value is None else json.dumps(value, ensure_ascii=False)[:70] for value in (stored, wanted)
        )
        yield f"{key} is {was} in the file and {now} now"


def _fingerprint(value: Any, depth: int = 4) -> Any:
    """For a model with no identity of its own: its methods' code and its data, by name so that a refusal can say which.

    Private attributes count only where they cannot be caches.
    """
    if isinstance(value, str | int | float | np.generic | None):
        return value
    if isinstance(value, list | tuple) and depth:
        return [_fingerprint(item, depth - 1) for item in value]
    if isinstance(value, Mapping) and depth:
        return {str(name): _fingerprint(item, depth - 1) for name, item in value.items()}
    if not depth or not hasattr(value, "__dict__") or isinstance(value, _CODE):
        return digest(value)
    data = {name: item for name, item in vars(value).items() if not name.startswith("_") or isinstance(item, _FIXED)}
    methods = [member for kind in type(value).__mro__ for member in vars(kind).values() if inspect.isfunction(member)]
    code = digest([method.__code__ for method in methods])
    return {"class": f"{type(value).__qualname__} {code}"} | _fingerprint(data, depth)
