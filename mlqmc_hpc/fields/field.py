"""What the flow model knows about a random field."""

from typing import Any, Protocol

from mlqmc_hpc._support.arrays import Array


class Field(Protocol):
    """The Gaussian field log k on a hierarchy of grids, given any measurements.

    The coarse values of level l have exactly the distribution of the fine values of level l − 1.
    """

    def dimension(self, level: int) -> int:
        """Normals per sample, the most important first."""

    def sample(self, level: int, normals: Array) -> tuple[Array, Array | None]:
        """Fine and coarse log k for normals [sample, dimension]; no coarse one on level 0.

        Both are new C-contiguous arrays [x, y(, z), sample], which the caller may overwrite.
        """

    def mean(self, level: int) -> Array:
        """The mean of log k, [x, y(, z)]."""

    def std(self, level: int) -> Array:
        """The standard deviation of log k, [x, y(, z)]."""

    def cost(self, level: int) -> float:
        """Work per sample, normals included, from a formula. The unit is one cell of a multigrid solve (100 ns)."""

    def memory(self, level: int) -> int:
        """Peak bytes for setting the level up and drawing one sample, found without allocating them."""

    def describe(self) -> dict[str, Any]:
        """JSON data with at least `method`; for KL also `terms` and `energy`."""
