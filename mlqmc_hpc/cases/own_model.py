"""A user's own model as a case gives it. Workers import this module, so it must not import the tables."""

import contextlib
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mlqmc_hpc._support.jsonable import plain
from mlqmc_hpc.adapters.importing import import_model
from mlqmc_hpc.cases.document import Document
from mlqmc_hpc.cases.overrides import apply_override
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.model import Extras, Model
from mlqmc_hpc.readers.text import read_text

_MOST_BYTES = 1_000_000


def python_model(target: str, options: dict[str, Any], document: Document) -> Any:
    model, origin = import_model(target, options, document.folder, partial(document.file, "model.python"))
    return Identified(model, origin | {"options": options})


def unchecked_python_model(source: str, overrides: Mapping[str, Any]) -> Model | None:
    """The model of a case with `[model] python`, for a worker that leaves the checks to rank 0.

    That shortens its start-up. None for any other case, and for any fault, which `load_case` can explain.
    """
    path = Path(os.path.expanduser(source))
    with contextlib.suppress(InputError):
        document = Document(source, read_text(path, _MOST_BYTES, words=None), path.parent)
        written = document.parse()
        for key, value in overrides.items():
            apply_override(written, key, value, source)
        table = written.get("model")
        target, options = (table.get("python"), table.get("options", {})) if isinstance(table, dict) else (None, None)
        if isinstance(target, str) and isinstance(options, dict):
            return python_model(target, options, document)
    return None


class Identified:
    """A user's model, whose identity also holds where it came from. Every other member is the model's own."""

    def __init__(self, model: Model, origin: dict[str, Any]) -> None:
        self.__wrapped__ = model
        self.__origin = origin

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.__wrapped__, name)

    def identity(self) -> dict[str, Any]:
        own = Extras(self.__wrapped__).identity()
        return plain({"model": self.__origin | ({} if own is None else {"identity": own})}, _one_spelling)


def _one_spelling(text: str) -> float:
    """So that 100 and 100.0 are the same."""
    return int(value) if (value := float(text)).is_integer() and abs(value) < 2**53 else value
