"""The decorator for every numba kernel."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, cast

import numba
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from mlqmc_hpc._support.cache import exclusive


class _Kernel(CPUDispatcher):
    """Ranks that compile at once corrupt numba's cache, so after a miss they take turns, and all but the first load.

    A hit takes no lock: a thousand ranks would queue for it.
    """

    turn: ExitStack | None = None
    locked = False
    _cache: Any

    def compile(self, signature: Any) -> Any:
        if _Kernel.turn is not None:  # a kernel that another one calls
            return super().compile(signature)
        with ExitStack() as _Kernel.turn:
            try:
                return super().compile(signature)
            finally:
                _Kernel.turn, _Kernel.locked = None, False

    def load_in_turn(self, *key: Any) -> Any:
        if (found := self.load(*key)) is not None or _Kernel.locked or _Kernel.turn is None:
            return found
        _Kernel.turn.enter_context(exclusive("numba"))
        _Kernel.locked = True
        return self.load(*key)

    def load(self, signature: Any, context: Any) -> Any:
        """Numba's own loader first sets up the whole compiler, which is a third of a short run. Only this is needed."""
        rtsys.initialize(context)
        with self._cache._guard_against_spurious_io_errors():
            return self._cache._load_overload(signature, context)


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached on disk. NumPy's error model leaves out the checks that stop loops from vectorising."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher: Any = numba.njit(cache=True, error_model="numpy", **options)(function)
        if type(dispatcher) is CPUDispatcher:
            dispatcher.__class__ = _Kernel
            adopted = cast(_Kernel, dispatcher)
            adopted._cache.load_overload = adopted.load_in_turn
        return dispatcher

    return decorate
