"""Keys set from the command line or from Python, on top of the case file."""

import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.errors import InputError

# Keys of which a table holds only one, so that setting one drops the others.
_RIVALS = {
    "estimator": ("eps", "rel_eps"),
    "boundary": ("pressure", "inflow", "gradient"),
    "model": ("python", "url"),
}


def parse_override(text: str) -> tuple[str, Any]:
    """The key and value of "field.nu=0.5". The value is TOML, or else a bare string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f"--set {shown(text)}: write KEY=VALUE, such as --set field.nu=0.5.")
    try:
        (parsed,) = tomllib.loads(f"value = {value}").values()
    except (ValueError, RecursionError):
        # TOML wants 0.5 and 1.0, but on a command line .5 and 1. are numbers too.
        parsed = float(value) if re.fullmatch(r"[+-]?(\d+\.|\.\d+)([eE][+-]?\d+)?", value) else value
    return key, parsed


def apply_override(data: dict[str, Any], key: str, value: Any, label: str) -> str:
    """Set a dotted key in place, or remove it if the value is None. Returns the key with entries of lists by number.

    An entry of a list goes by its number from 0 or by its `name`; the number after the last one adds an entry.
    """
    parts = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    refusal = f"{label}: cannot set {shown(key)}"
    if not all(parts) or len(parts) > 20:
        raise InputError(f"{refusal}: write a key such as field.nu or quantity.0.eps.")
    if isinstance(data.get("quantity"), dict):
        data["quantity"] = [data["quantity"]]
    holder: Any = data
    for depth, part in enumerate(parts):
        place: Any = part
        if isinstance(holder, list):
            place = _entry(holder, part, f"{refusal}: {'.'.join(parts[:depth])}")
            parts[depth] = str(place)
        elif not isinstance(holder, dict):
            raise InputError(f"{refusal}: {'.'.join(parts[:depth])} is a single value; set it as a whole.")
        if depth < len(parts) - 1:
            if isinstance(holder, dict):
                holder.setdefault(part, [] if parts[depth + 1].isdecimal() else {})
            holder = holder[place]
    if value is None:
        if isinstance(holder, list) or place in holder:
            holder.pop(place)
    else:
        rivals = _RIVALS.get(parts[0], ())
        if place in rivals and len(parts) == (3 if parts[0] == "boundary" else 2):
            for rival in rivals:
                holder.pop(rival, None)
        holder[place] = _plain(value)
    return ".".join(parts)


def _entry(entries: list[Any], part: str, context: str) -> int:
    if part.isdecimal() and len(part) < 9 and int(part) <= len(entries):
        if int(part) == len(entries):
            entries.append({})
        return int(part)
    for index, entry in enumerate(entries):
        if isinstance(entry, dict) and entry.get("name") == part:
            return index
    raise InputError(f"{context} is a list of {len(entries)}; follow it with an entry's number, counted from 0.")


def _plain(value: Any) -> Any:
    """A copy of a Python value in the types that TOML has."""
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
