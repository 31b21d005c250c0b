"""Multilevel (quasi-)Monte Carlo for flow through random porous media.

Names are imported on first use, so that the command can hold BLAS to one thread before NumPy loads.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mlqmc_hpc.version import VERSION as __version__

if TYPE_CHECKING:
    from mlqmc_hpc.adapters.function import FunctionModel
    from mlqmc_hpc.cases import load_case
    from mlqmc_hpc.driver import estimate
    from mlqmc_hpc.errors import InputError, SampleError
    from mlqmc_hpc.model import Model
    from mlqmc_hpc.result import Result

__all__ = ["FunctionModel", "InputError", "Model", "Result", "SampleError", "__version__", "estimate", "load_case"]

_HOMES = {
    "FunctionModel": "adapters.function",
    "InputError": "errors",
    "Model": "model",
    "Result": "result",
    "SampleError": "errors",
    "estimate": "driver",
    "load_case": "cases",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
