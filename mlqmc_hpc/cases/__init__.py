"""Case files: a module for each table, and the built-in cases."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mlqmc_hpc.adapters.function import FunctionModel
    from mlqmc_hpc.cases.case import Case, load_case
    from mlqmc_hpc.cases.overrides import parse_override
    from mlqmc_hpc.cases.templates import BUILT_IN, template

__all__ = ["BUILT_IN", "Case", "FunctionModel", "load_case", "parse_override", "template"]

_HOMES = {
    "BUILT_IN": "cases.templates",
    "Case": "cases.case",
    "FunctionModel": "adapters.function",
    "load_case": "cases.case",
    "parse_override": "cases.overrides",
    "template": "cases.templates",
}


def __getattr__(name: str) -> Any:
    # Lazy, so that a model that only wants FunctionModel does not pay for pydantic.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"mlqmc_hpc.{_HOMES[name]}"), name)
