"""What an adapter can tell the sampler about a failure, beyond a plain `SampleError`."""

from collections.abc import Callable

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import SampleError

FINE_SIDE, COARSE_SIDE = range(2)


class ModelError(SampleError):
    """The fault is not the sample's, as when a server is gone. The sample is neither tried again nor omitted."""


class OneSideError(SampleError):
    """Only the fine or only the coarse value failed. `other` gives the other one, which omitting needs."""

    def __init__(self, message: str, row: int, side: int, other: Callable[[], Array]) -> None:
        super().__init__(message, row)
        self.side, self.other = side, other

    def __reduce__(self) -> tuple[type, tuple[str, int | None]]:
        return SampleError, (str(self), self.row)
