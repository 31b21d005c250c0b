"""Keeping the memory of one batch's arrays for the next."""

import ctypes
import functools

_LARGEST_KEPT = 16 << 20  # bytes


@functools.cache
def keep_freed_arrays() -> None:
    """glibc hands freed blocks back to the system until it has once seen a larger one freed.

    Every batch would then fault its pages in anew, which takes a tenth of a solve. Elsewhere this does nothing.
    """
    library = ctypes.CDLL(None)
    library.malloc.restype = ctypes.c_void_p
    library.free(ctypes.c_void_p(library.malloc(ctypes.c_size_t(_LARGEST_KEPT))))
