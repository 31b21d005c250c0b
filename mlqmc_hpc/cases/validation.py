"""Holds a case to the schema, and says in plain words what is wrong."""

import json
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import ValidationError

from mlqmc_hpc.cases.document import Document
from mlqmc_hpc.cases.schema import CaseFile, Table
from mlqmc_hpc.readers.text import shown, suggestion

_RULES = {
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "list_type": "must be a list in square brackets",
    "dict_type": "must be a table, written { key = value }",
    "finite_number": "must be a finite number",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "literal_error": "must be {expected}",
    "string_too_short": "must have some text",
    "string_too_long": "must have at most {max_length} characters",
    "too_short": "must have an entry",
    "too_long": "must have at most {max_length} entries",
    "value_error": "{error}",
}
_OTHER_WORDS = {"head": "pressure", "dirichlet": "pressure", "flux": "inflow", "tolerance": "eps", "tol": "eps"}
_OTHER_WORDS |= {"left": "west", "right": "east", "smoothness": "nu", "nugget": "noise", "sill": "variance"}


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
    kind, value = detail["type"], detail["input"]
    tables = dict(_tables(CaseFile, ()))
    names = tuple(part for part in path if not part.isdigit())
    if kind == "missing":
        return "is missing; add it."
    if kind == "extra_forbidden":
        known = tables[tuple(part for part in path[:-1] if not part.isdigit())]
        homes = [".".join(home) for home, keys in tables.items() if path[-1] in keys and home]
        if homes and len(homes) < 3:
            return f"is not a known key here. It belongs in [{'] or ['.join(homes)}]."
        near = suggestion(_OTHER_WORDS.get(path[-1], path[-1]), known)
        return f"is not a known key.{near} The keys here are {', '.join(known)}."
    if kind == "model_type":
        rule = f"must be a table such as {{ {tables[names][0]} = ... }}"
    else:
        rule = _RULES[kind].format(**detail.get("ctx", {})).replace("'", '"') if kind in _RULES else detail["msg"]
    hint = suggestion(str(value), rule.split('"')[1::2]) if kind == "literal_error" else ""
    if kind in ("float_type", "int_type", "bool_type") and isinstance(value, str):
        hint = " Numbers, true and false go without quotes."
    return f"{rule}, not {_spelled(value)}.{hint}"


def _spelled(value: Any) -> str:
    if isinstance(value, str):
        return shown(value)
    if isinstance(value, int) and abs(value) > 1e100:
        return "a number of over 100 digits"
    text = repr(value) if isinstance(value, float) else json.dumps(value, default=str)
    return text if len(text) <= 60 else text[:57] + "..."


def _tables(annotation: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    """The path and keys of every table inside a type."""
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Table):
        yield path, list(annotation.model_fields)
        for key, field in annotation.model_fields.items():
            yield from _tables(field.annotation, (*path, key))
    for argument in get_args(annotation):
        yield from _tables(argument, path)
