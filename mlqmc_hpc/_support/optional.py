"""Libraries that only some users need."""

from collections.abc import Iterator
from contextlib import contextmanager

from mlqmc_hpc.errors import InputError


@contextmanager
def needing_extra(extra: str, purpose: str) -> Iterator[None]:
    """Wrap the import of an optional library, so that its absence tells the user how to install it."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the library {error.name or extra}, which does not load ({error}). "
            f"Install it from the folder of mlqmc-hpc with: pip install '.[{extra}]'"
        ) from None
