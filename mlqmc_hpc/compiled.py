"""The decorator for every numba kernel."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.registry import CPUDispatcher

from mlqmc_hpc.cache import exclusive


class _Kernel(CPUDispatcher):
    """Ranks that compile at once corrupt numba's cache, so they take turns and all but the first just load."""

    compiling = False

    def compile(self, signature: Any) -> Any:
        if _Kernel.compiling:
            return super().compile(signature)
        _Kernel.compiling = True
        try:
            with exclusive("numba"):
                return super().compile(signature)
        finally:
            _Kernel.compiling = False


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached on disk. NumPy's error model leaves out the checks that stop loops from vectorising."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(cache=True, error_model="numpy", **options)(function)
        if type(dispatcher) is CPUDispatcher:
            dispatcher.__class__ = _Kernel
        return dispatcher

    return decorate
