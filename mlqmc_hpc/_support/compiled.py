"""The decorator for every numba kernel. A fault of numba's cache costs a compilation, and never the run."""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from mlqmc_hpc._support.cache import announce, cache_folder, exclusive, why_unwritable

try:  # These are private to numba, and a later version may lack them.
    from numba.core.registry import CPUDispatcher
    from numba.core.runtime import rtsys
    from numba.core.serialize import dumps
except ImportError:
    CPUDispatcher = object  # type: ignore[assignment, misc]

_PRIVATE_MEMBERS = ("_load_overload", "_save_overload", "_cache_file", "cache_path")


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached on disk. NumPy's error model leaves out the checks that stop loops from vectorising."""

    def decorate(function: Callable[..., Any]) -> Any:
        compile_with = {"error_model": "numpy", **options}
        dispatcher = _with_cache(function, compile_with)
        cache = getattr(dispatcher, "_cache", None)
        if type(dispatcher) is not CPUDispatcher or not all(hasattr(cache, name) for name in _PRIVATE_MEMBERS):
            return numba.njit(**compile_with)(function)
        _Kernel.adopt(dispatcher)
        return dispatcher

    return decorate


def kernel_folder() -> Path | None:
    """The folder under which compiled kernels are kept, or None if there is no place for them."""
    path = getattr(getattr(_with_cache(kernel_folder, {}), "_cache", None), "cache_path", None)
    if not path:
        return None
    beside_the_source = Path(path).name == "__pycache__"
    return Path(path).parents[beside_the_source]


def _with_cache(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Cached where numba would put it (beside the source, or in the home folder), or else in our own cache."""
    usual = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    try:
        for folder in (usual, str(cache_folder() / "numba")):
            numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
            with contextlib.suppress(RuntimeError):  # numba found no folder to write to
                return numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]
    return None


class _CheckedEntries:
    """Numba's files for one function, with each entry's key and checksum stored inside it.

    Numba numbers its data files and trusts its index. Hosts that share no lock, or a full disk, can leave an index that
    points to the code for another signature, processor or version of the source.
    """

    def __init__(self, files: Any) -> None:
        self._files = files
        self._source = getattr(files, "_source_stamp", None), numba.__version__

    def load(self, key: Any) -> Any:
        try:
            stored_key, source, checksum, content = self._files.load(key)
            whole = (stored_key, source, checksum) == (key, self._source, hashlib.sha256(content).digest())
            return pickle.loads(content) if whole else None
        except Exception:  # a missing or damaged pickle can raise almost anything
            return None

    def save(self, key: Any, data: Any) -> None:
        content = dumps(data)
        entry = key, self._source, hashlib.sha256(content).digest(), content
        try:
            self._files.save(key, entry)
        except Exception:  # the index may be damaged
            self.flush()
            self._files.save(key, entry)

    def flush(self) -> None:
        self._files.flush()


class _Kernel(CPUDispatcher):
    """After a miss the ranks take turns, so that one compiles and the others load.

    A hit takes no lock: a thousand ranks would queue for it.
    """

    turn: contextlib.ExitStack | None = None
    locked = False
    _cache: Any

    @classmethod
    def adopt(cls, dispatcher: Any) -> None:
        dispatcher.__class__ = cls
        cache = dispatcher._cache
        cache._cache_file = _CheckedEntries(cache._cache_file)
        cache.load_overload, cache.save_overload = dispatcher.load_in_turn, dispatcher.save

    def compile(self, signature: Any) -> Any:
        if _Kernel.turn is not None:  # a kernel that another one calls
            return super().compile(signature)
        with contextlib.ExitStack() as _Kernel.turn:
            try:
                return super().compile(signature)
            finally:
                _Kernel.turn, _Kernel.locked = None, False

    def load_in_turn(self, *key: Any) -> Any:
        if (found := self.load(*key)) is not None or _Kernel.locked or _Kernel.turn is None:
            return found
        announce("compiled code for this processor")
        if why_unwritable(Path(self._cache.cache_path)):
            return None
        _Kernel.turn.enter_context(exclusive("numba"))
        _Kernel.locked = True
        return self.load(*key)

    def load(self, signature: Any, context: Any) -> Any:
        """Numba's own loader first sets up the whole compiler, which is a third of a short run. Only this is needed."""
        rtsys.initialize(context)
        return self._cache._load_overload(signature, context)

    def save(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            self._cache._save_overload(signature, compiled)
