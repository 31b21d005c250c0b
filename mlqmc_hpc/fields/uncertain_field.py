"""A field at cell centres with an uncertain mean or variance."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.fields.linear import product_cost
from mlqmc_hpc.fields.uncertain import KEPT_ENTRIES, Uncertainty

if TYPE_CHECKING:
    from mlqmc_hpc.fields.gaussian import GaussianField


class UncertainField:
    """See `Field`. `drawn` has the largest variance and `typical` the median one; both have the median mean."""

    def __init__(self, drawn: "GaussianField", typical: "GaussianField", uncertainty: Uncertainty) -> None:
        self._drawn, self._typical, self._uncertainty = drawn, typical, uncertainty
        self._spreaders, self._free = functools.cache(self._new_spreader), functools.cache(self._new_free)

    def dimension(self, level: int) -> int:
        return self._uncertainty.dimension + self._drawn.dimension(level)

    def sample(self, level: int, normals: Array) -> tuple[Array, Array | None]:
        departure, normals = self._uncertainty.split(normals)
        fine, coarse = self._drawn.sample(level, normals)
        for own, values in ((level, fine), (level - 1, coarse)):
            if values is not None:
                mean = self._drawn.mean(own)[..., None]
                values -= mean
                departure.apply(values, self._free(own), self._spreaders(own))
                values += mean
        return fine, coarse

    def mean(self, level: int) -> Array:
        return self._typical.mean(level)

    def std(self, level: int) -> Array:
        """At the median variance, with the spread of an uncertain mean."""
        mean, std = self._uncertainty.mean, self._typical.std(level)
        if mean is None:
            return std
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        variance = np.cov(mean.values(nodes), aweights=weights, ddof=0)
        return np.sqrt(std**2 + variance * self._free(level)[..., 0] ** 2)

    def cost(self, level: int) -> float:
        entries = self._entries(level)
        return self._drawn.cost(level) + product_cost(entries) * (2 if entries <= KEPT_ENTRIES else 60)

    def memory(self, level: int) -> int:
        wells = self._drawn.process.well_count * self._uncertainty.noisy
        return self._drawn.memory(level) + 16 * min(self._entries(level), KEPT_ENTRIES) + 32 * wells**2

    def describe(self) -> dict[str, Any]:
        return self._drawn.describe()

    def sample_memory(self, level: int) -> int:
        return 2 * self._drawn.sample_memory(level)

    def resolving_level(self) -> int:
        return self._drawn.resolving_level()

    def identity(self) -> dict[str, Any]:
        inputs = self._uncertainty.inputs.distributions
        return self._drawn.identity() | {f"uncertain_{name}": each.to_json() for name, each in inputs.items()}

    def _entries(self, level: int) -> int:
        """Of the matrix by which the wells move each sample."""
        return self._drawn.cell_count(level) * self._drawn.process.well_count * self._uncertainty.noisy

    def _new_free(self, level: int) -> Array:
        """The share of a shift of the prior mean that the wells allow, [x, y(, z), 1]."""
        process = self._drawn.process
        if process.wells is None:
            return np.ones(1)
        return 1 - self._spreaders(level)(process.kriging.solve(np.ones((len(process.kriging.values), 1))))

    def _new_spreader(self, level: int) -> Callable[[Array], Array]:
        """From strengths [well, column] to the wells' correlation with the cells times those."""
        process, points = self._drawn.process, self._drawn.points(level)
        shape, flat = points.shape[:-1], points.reshape(-1, points.shape[-1])
        if 0 < self._entries(level) <= KEPT_ENTRIES:
            matrix = process.kriging.to_wells(flat)
            return lambda strengths: (matrix @ strengths).reshape(*shape, -1)
        return lambda strengths: process.kriging.spread(strengths, flat).reshape(*shape, -1)
