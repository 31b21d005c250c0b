"""Says in plain words what is wrong with a key."""

import json
from collections.abc import Iterator
from typing import Any, get_args

from mlqmc_hpc._support.quoting import shown, suggestion
from mlqmc_hpc.cases.keys import Table

_RULES = {
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "list_type": "must be a list in square brackets",
    "tuple_type": "must be a list in square brackets",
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


def unknown_key(key: str, known: list[str], root: type[Table]) -> str:
    """Names the table in which the key belongs, or else the nearest of the `known` keys."""
    homes = [".".join(home) for home, keys in keys_by_table(root) if key in keys and home]
    if homes and len(homes) < 3:
        return f"is not a known key here. It belongs in [{'] or ['.join(homes)}]."
    if key == "title":
        return "is not a known key here. It belongs at the top of the file, above the first table."
    near = suggestion(_OTHER_WORDS.get(key, key), known)
    return f"is not a known key.{near} The keys here are {', '.join(known)}."


def broken_rule(detail: dict[str, Any]) -> str:
    """One of pydantic's errors."""
    kind, value = detail["type"], detail["input"]
    if kind == "missing":
        return "is missing; add it."
    rule = _RULES[kind].format(**detail.get("ctx", {})).replace("'", '"') if kind in _RULES else detail["msg"]
    hint = suggestion(str(value), rule.split('"')[1::2]) if kind == "literal_error" else ""
    if kind in ("float_type", "int_type", "bool_type") and isinstance(value, str):
        hint = " Numbers, true and false go without quotes."
    return f"{rule}, not {as_written(value)}.{hint}"


def as_written(value: Any) -> str:
    if isinstance(value, str):
        return shown(value)
    if isinstance(value, int) and abs(value) > 1e100:
        return "a number of over 100 digits"
    text = repr(value) if isinstance(value, float) else json.dumps(value, default=str)
    return text if len(text) <= 60 else text[:57] + "..."


def keys_by_table(annotation: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    """The path and keys of every table inside a type."""
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Table):
        yield path, list(annotation.model_fields)
        for key, field in annotation.model_fields.items():
            yield from keys_by_table(field.annotation, (*path, key))
    for argument in get_args(annotation):
        yield from keys_by_table(argument, path)
