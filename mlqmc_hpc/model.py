"""What the estimator knows about a simulator."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from mlqmc_hpc._support.arrays import Array


class Model(Protocol):
    """A hierarchy of approximations driven by standard normals. `Extras` lists the optional members."""

    @property
    def quantities(self) -> Sequence[str]: ...

    def dimension(self, level: int) -> int: ...

    def cost(self, level: int) -> float: ...

    def evaluate(self, level: int, normals: Array) -> tuple[Array, Array]:
        """Fine and coarse values, each [sample, quantity], for standard normals [sample, dimension].

        The coarse values are zero on level 0. A row's values depend on that row alone.
        """


@dataclass(frozen=True)
class Maps:
    """Named values [x, y(, z)] at the cell centres of a box, and points [point, axis] to mark on them."""

    origin: tuple[float, ...]
    size: tuple[float, ...]
    values: dict[str, Array]
    markers: dict[str, Array]


class Extras:
    """The optional members of a model, each answered by the model if it has it and by a default if not."""

    def __init__(self, model: Model) -> None:
        self._model: Any = model

    def _ask(self, member: str, default: Any, *arguments: Any) -> Any:
        method = getattr(self._model, member, None)
        return method(*arguments) if callable(method) else default

    def batch(self, level: int) -> int | None:
        """Rows that share a call, for a model whose last bits depend on them. A call may have fewer, never more."""
        return self._ask("batch", None, level)

    def cells(self, level: int) -> tuple[int, ...] | None:
        """The level's grid, for the table of levels."""
        return self._ask("cells", None, level)

    def identity(self) -> dict[str, Any] | None:
        """All that decides the samples' values, as JSON data. A run file goes on only with an equal identity."""
        return self._ask("identity", None)

    def describe(self) -> dict[str, Any]:
        """JSON data for the result, such as `engine` and `field`."""
        about = self._ask("describe", {})
        return about if isinstance(about, dict) else {}  # many classes have a describe() that gives text

    def warnings(self) -> list[str]:
        """What the user should know about the model so far, a sentence or two each."""
        return self._ask("warnings", [])

    def memory(self, level: int) -> int:
        """Bytes that one rank needs to evaluate the level."""
        return self._ask("memory", 0, level)

    def ranks_per_sample(self, level: int) -> int:
        """Ranks that share a sample: 1, or one group size for all the levels that need groups.

        Above 1, each rank of a group calls `evaluate(level, normals, comm=group)` with the same normals, and the
        values of the group's first rank count.
        """
        return self._ask("ranks_per_sample", 1, level)

    def map_entries(self, level: int) -> int:
        """Numbers per sample that make up the maps.

        Above 0, the call is `evaluate(level, normals, maps=out)`, and the model fills `out[sample, entry]`.
        """
        return self._ask("map_entries", 0, level)

    def maps(self, means: Sequence[Array], variances: Sequence[Array]) -> Maps | None:
        """The maps, from the mean and variance of every entry on each level."""
        return self._ask("maps", None, means, variances)

    def example(self, seed: int) -> Maps | None:
        """One sample to look at in the report."""
        return self._ask("example", None, seed)
