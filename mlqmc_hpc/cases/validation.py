"""Holds a case to the schema."""

from typing import Any

from pydantic import ValidationError

from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.cases.document import Document
from mlqmc_hpc.cases.messages import as_written, broken_rule, keys_by_table, unknown_key
from mlqmc_hpc.cases.schema import CaseFile


def validate(data: dict[str, Any], document: Document) -> CaseFile:
    try:
        return CaseFile.model_validate(data)
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and the misspelling is the news.
        first = min(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
    path = _written(first["loc"], data)
    key = ".".join(part if part.isprintable() and 0 < len(part) < 60 else shown(part) for part in path)
    raise document.error(key, _problem(dict(first), path))


def _written(location: tuple[int | str, ...], data: Any) -> list[str]:
    """The path as the user wrote it: without the index of a single value that stands for a list."""
    path = []
    for part in location:
        if isinstance(part, int) and isinstance(data, list):
            data = data[part]
        elif isinstance(part, str) and isinstance(data, dict):
            data = data.get(part)
        else:
            continue
        path.append(str(part))
    return path


def _problem(detail: dict[str, Any], path: list[str]) -> str:
    def keys_of(table: list[str]) -> list[str]:
        return dict(keys_by_table(CaseFile))[tuple(part for part in table if not part.isdigit())]

    if detail["type"] == "extra_forbidden":
        return unknown_key(path[-1], keys_of(path[:-1]), CaseFile)
    if detail["type"] == "model_type":
        return f"must be a table such as {{ {keys_of(path)[0]} = ... }}, not {as_written(detail['input'])}."
    return broken_rule(detail)
