"""The identity of a model that was built in Python and not from a case file."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from mlqmc_hpc._support.fingerprint import digest
from mlqmc_hpc._support.jsonable import plain
from mlqmc_hpc.physics.quantities import Quantity
from mlqmc_hpc.volumes import Problem


@runtime_checkable
class _Identified(Protocol):
    def identity(self) -> dict[str, Any]: ...


def derived_identity(
    problem: Problem, field: object, quantities: Sequence[Quantity], maps: bool
) -> dict[str, Any] | None:
    """None for a field that has no identity of its own, so that the driver falls back on the model's variables."""
    if not isinstance(field, _Identified):
        return None
    kinds = [{"kind": type(quantity).__name__, **_spelled(quantity)} for quantity in quantities]
    return plain({"problem": _spelled(problem), "field": field.identity(), "quantity": kinds, "maps": maps})


def _spelled(value: Any) -> Any:
    """Members at their defaults are left out, so that a later release may add some."""
    if dataclasses.is_dataclass(value) and not callable(value):
        members = [(member, getattr(value, member.name)) for member in dataclasses.fields(value)]
        return {member.name: _spelled(own) for member, own in members if _spelled(own) != _spelled(member.default)}
    if isinstance(value, Mapping):
        return {key: _spelled(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_spelled(item) for item in value]
    return digest(value) if callable(value) else value
