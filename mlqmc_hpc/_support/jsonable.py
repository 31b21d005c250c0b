"""Turning settings and users' options into JSON data."""

import json
from collections.abc import Callable, Mapping
from typing import Any


def plain(data: Any, number: Callable[[str], float] = float) -> Any:
    """As it would come back from JSON. Arrays become lists; what JSON lacks, such as a date or inf, becomes text."""

    def convert(value: Any) -> Any:
        if isinstance(value, Mapping):
            return dict(value)
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return json.loads(json.dumps(data, default=convert), parse_float=number, parse_constant=str)
