"""The [model] table: a user's own simulator."""

from typing import Any

from mlqmc_hpc._support.jsonable import plain
from mlqmc_hpc.cases.document import Document
from mlqmc_hpc.cases.importing import import_model
from mlqmc_hpc.cases.schema import SERVER_KEYS, CaseFile, OwnModel
from mlqmc_hpc.model import Extras, Model
from mlqmc_hpc.readers.text import shown, suggestion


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


def own_model(spec: CaseFile, document: Document) -> Model:
    table = spec.model
    assert table is not None
    for key in ("domain", "field", "boundary", "source", "quantity", "solver"):
        if spec.given(key):
            raise document.error(key, "does not go with [model], which takes the place of that table; remove one.")
    if spec.output.maps:
        raise document.error("output.maps", "does not go with [model], which decides on its own maps; remove it.")
    if table.python and not table.url:
        if key := next(filter(table.given, SERVER_KEYS), ""):
            raise document.error(f"model.{key}", "is only for a server; pass it in options, or remove it.")
        model, origin = import_model(table.python, table.options, document)
    elif table.url and not table.python:
        from mlqmc_hpc.cases.server import connect

        model, origin = connect(table, document), {"url": table.url.rstrip("/")}
    else:
        raise document.error("model", 'needs exactly one of python = "my_model.py:Model" and url = "http://...".')
    _check_names(table, list(model.quantities), document)
    return Identified(model, origin | {"options": table.options})


def _check_names(table: OwnModel, names: list[str], document: Document) -> None:
    if not names or not all(isinstance(name, str) and name.strip() for name in names) or len(set(names)) < len(names):
        raise document.error("model", f"needs different, non-empty names for its quantities, not {shown(names)}.")
    for key in ("eps", "above", "quantiles"):
        for name in getattr(table, key):
            if name not in names:
                known = f"The model has {', '.join(map(shown, names[:20]))}."
                problem = f"names {shown(name)}, which is not a quantity.{suggestion(name, names)} {known}"
                raise document.error(f"model.{key}", problem)


def _one_spelling(text: str) -> float:
    """So that 100 and 100.0 are the same."""
    return int(value) if (value := float(text)).is_integer() and abs(value) < 2**53 else value
