"""Whether a run file holds the same problem: the one whose samples would be the same."""

import contextlib
import hashlib
import inspect
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mlqmc_hpc.estimator.settings import Settings
from mlqmc_hpc.model import Extras, Model


def identity_of(model: Model, settings: Settings) -> dict[str, Any]:
    vector = settings.lattice_vector if settings.points == "lattice" else None
    estimator = {
        "points": settings.points,
        "seed": settings.seed,
        "randomizations": settings.replicas,
        "lattice_vector": None if vector is None else _digest(repr(list(vector)).encode()),
        "above": {name: sorted(values) for name, values in settings.above.items() if len(values)},
        "distributions": settings.wants_distribution,
    }
    own = Extras(model).identity() or {"model": _fingerprint(model)}
    return plain(own | {"quantities": settings.quantities, "estimator": estimator})


def plain(data: Any) -> Any:
    """As it would come back from JSON."""

    def convert(value: Any) -> Any:
        if isinstance(value, Mapping):
            return dict(value)
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    return json.loads(json.dumps(data, default=convert), parse_constant=str)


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
    """For a model with no identity of its own: its class's source and its public data."""
    if isinstance(value, str | int | float | np.generic | None):
        return value
    if isinstance(value, np.ndarray):
        return _digest(repr(value.shape).encode() + value.tobytes())
    if inspect.isroutine(value) or inspect.isclass(value):
        return _code(value)
    if isinstance(value, list | tuple) and depth:
        return [_fingerprint(item, depth - 1) for item in value]
    if isinstance(value, Mapping) and depth:
        return {str(name): _fingerprint(item, depth - 1) for name, item in value.items()}
    if not depth or not hasattr(value, "__dict__") or inspect.ismodule(value):
        return type(value).__qualname__
    public = {name: item for name, item in vars(value).items() if not name.startswith("_")}
    return {"class": _code(type(value))} | _fingerprint(public, depth)


def _code(thing: Any) -> str:
    """A notebook's classes have no source file, but their methods do."""
    parts = thing.__mro__[:-1] if inspect.isclass(thing) else ()
    members = [member for part in parts for member in vars(part).values() if inspect.isfunction(member)]
    sources = []
    for part in (thing, *members):
        with contextlib.suppress(OSError, TypeError):
            sources.append(inspect.getsource(part))
    return f"{thing.__qualname__} {_digest(''.join(sources).encode())}"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
