"""What an adapter can tell the sampler about a failure, beyond a plain `SampleError`."""

import contextlib
from collections.abc import Callable, Iterator

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.errors import SampleError

FINE_SIDE, COARSE_SIDE = range(2)


class ModelError(SampleError):
    """The fault is not the sample's, as when a server is gone. The sample is neither tried again nor omitted."""


class OneSideError(SampleError):
    """Only the fine or only the coarse value failed. `other` gives the other one, which omitting needs."""

    def __init__(self, message: str, row: int, side: int, other: Callable[[], Array]) -> None:
        super().__init__(message, row)
        self.side, self.other = side, other

    def with_other(self, change: Callable[[Array], Array]) -> "OneSideError":
        """For a model that wraps the one that failed, and changes its values."""
        return OneSideError(str(self), self.row or 0, self.side, lambda: change(self.other()))

    def __reduce__(self) -> tuple[type, tuple[str, int | None]]:
        return SampleError, (str(self), self.row)


@contextlib.contextmanager
def blaming(side: int, other: Callable[[slice], Array], among: Indices | None = None) -> Iterator[None]:
    """Lay a sample's failure on one side. `other(rows)` gives the other side's values [sample, output].

    If the block evaluates only some of the call's samples, `among` has their rows.
    """
    try:
        yield
    except SampleError as error:
        if isinstance(error, ModelError) or error.row is None:
            raise
        row = error.row if among is None else int(among[error.row])
        raise OneSideError(str(error), row, side, lambda: other(slice(row, row + 1))[0]) from None
