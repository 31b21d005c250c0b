"""Whether a run file holds the same problem: the one whose samples would be the same."""

import functools
import inspect
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from mlqmc_hpc._support.fingerprint import digest
from mlqmc_hpc._support.jsonable import plain
from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.model import Extras, Model

_CODE = (FunctionType, MethodType, functools.partial, type, ModuleType)
_FIXED = (str, int, float, complex, bytes, tuple, frozenset, PurePath, np.generic, FunctionType, functools.partial)
_SOURCE_KEY = re.compile(r"model\.source|(model\.identity\.)?(function|dimension|coarsen)|model\.(.*\.)?class")


class Difference(NamedTuple):
    key: str
    first: Any
    second: Any

    def __str__(self) -> str:
        return self.text("in the file", "now")

    def text(self, first_place: str, second_place: str) -> str:
        first, second = (
            "not set" if value is None else json.dumps(value, ensure_ascii=False)[:70] for value in self[1:]
        )
        return f"{self.key} is {first} {first_place} and {second} {second_place}"


def identity_of(model: Model, settings: Settings, like: dict[str, Any] | None = None) -> dict[str, Any]:
    """With `like`, a stored identity, it is worked out in the same way as that one."""
    vector = settings.lattice_vector if settings.points == "lattice" else None
    estimator = {
        "points": settings.points,
        "seed": settings.seed,
        "randomizations": settings.randomizations,
        "lattice_vector": None if vector is None else digest(tuple(vector)),
        "above": {name: sorted(values) for name, values in settings.above.items() if len(values)},
        "distributions": settings.wants_distribution,
    }
    if below := {name: sorted(values) for name, values in settings.below.items() if len(values)}:
        estimator["below"] = below
    if settings.log_likelihood:
        estimator["log_likelihood"] = settings.log_likelihood
    # Our own models had no identity in the first release, unless they came from a case.
    by_attributes = like is not None and _is_fingerprint(like.get("model")) and _is_ours(type(model))
    own = (None if by_attributes else Extras(model).identity()) or _fingerprint(model)
    own = own if isinstance(own, dict) and "class" not in own else {"model": own}
    return plain(own | {"quantities": settings.quantities, "estimator": estimator})


def differences(first: Any, second: Any, key: str = "") -> Iterator[Difference]:
    if isinstance(first, list) and isinstance(second, list) and any(isinstance(item, dict) for item in first):
        first, second = dict(enumerate(first)), dict(enumerate(second))
    if not (isinstance(first, dict) and isinstance(second, dict)):
        if first != second:
            yield Difference(key, first, second)
        return
    names = list(first | second)
    if _is_fingerprint(first) and _is_fingerprint(second) and " " not in second["class"]:
        # One of our own objects, whose code and attributes change from release to release.
        names = [name for name in names if name in first and name in second and name != "class"]
        if (kind := first["class"].split()[0]) != second["class"] and " " not in first["class"]:
            yield Difference(key, kind, second["class"])
    for name in names:
        yield from differences(first.get(name), second.get(name), f"{key}.{name}" if key else name)


def is_source(difference: Difference) -> bool:
    """Whether only the code of a user's own model has changed, and not its class, options or declared identity."""
    if not (_SOURCE_KEY.fullmatch(difference.key) and all(isinstance(value, str) for value in difference[1:])):
        return False
    return difference.first.split()[:-1] == difference.second.split()[:-1]


def is_derived(key: str, identity: dict[str, Any]) -> bool:
    """Whether this part was worked out from a model's variables, which need not all bear on its values."""
    if key.startswith("model.") and _is_fingerprint(identity.get("model")):
        return True
    return key.removeprefix("model.identity.") in ("function", "dimension", "coarsen")


def _is_fingerprint(value: Any) -> bool:
    return isinstance(value, dict) and isinstance(value.get("class"), str)


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("mlqmc_hpc.")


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
    label = type(value).__qualname__
    if not _is_ours(type(value)):
        kinds = [kind for kind in type(value).__mro__ if not _is_ours(kind)]
        methods = [member for kind in kinds for member in vars(kind).values() if inspect.isfunction(member)]
        label += f" {digest([method.__code__ for method in methods])}"
    return {"class": label} | _fingerprint(data, depth)
