"""A field whose mean and variance differ from sample to sample.

The field is drawn with the median mean and the largest variance, and then moved and scaled. Given measurements, each
sample must be the kriged field for its own mean and variance. A smaller variance σ² makes the noise count for more, so
the wells pull less and leave more unknown. In units of σ² the covariance grows by K_xw (S⁻¹ − S_σ⁻¹) K_wx, which is
drawn with one more normal for each well.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields.covariance import Covariance
from mlqmc_hpc.fields.process import Process
from mlqmc_hpc.inputs import Distribution, Inputs

KEPT_ENTRIES = 30_000_000
"""The covariance of a level with the wells is kept in memory up to this size."""


@dataclass(frozen=True, eq=False)
class Departure:
    """How samples differ from the field that was drawn.

    The mean is `shift` [sample] higher, and the variance is `share` [sample] of the largest. `strengths` [well, sample]
    times the wells' correlation with a place is added there.
    """

    shift: Array
    share: Array
    strengths: Array | None

    def apply(self, values: Array, free: Array, spread: Callable[[Array], Array]) -> None:
        """In place, to draws [..., sample] less their mean. `free` [..., 1] is how much of a shift the wells allow."""
        values *= np.sqrt(self.share)
        values += free * self.shift
        if self.strengths is not None:
            values += spread(self.strengths)


def with_largest_variance(covariance: Covariance, variance: Distribution | None) -> Covariance:
    if variance is None:
        return covariance
    low, high = variance.bounds
    if low < 0 or high == math.inf:
        raise InputError("field.variance needs a uniform or loguniform distribution that has no negative values")
    return replace(covariance, variance=high)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """`process` has the largest variance. An uncertain mean moves the field by its departure from its median."""

    process: Process
    mean: Distribution | None
    variance: Distribution | None

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs({"mean": self.mean, "variance": self.variance})

    @property
    def noisy(self) -> bool:
        """Whether the wells' pull depends on the sample."""
        wells = self.process.wells
        return wells is not None and wells.noise > 0 and self.variance is not None

    @property
    def dimension(self) -> int:
        """The inputs take the first normals, and the wells the last."""
        return len(self.inputs) + self.noisy * self.process.well_count

    def split(self, normals: Array) -> tuple[Departure, Array]:
        """The samples' departures, and the normals that are left for the field."""
        values, rest = self.inputs.split(normals)
        shift, share = np.zeros(len(normals)), np.ones(len(normals))
        if self.mean is not None:
            shift = values["mean"] - self.mean.median
        if self.variance is not None:
            share = values["variance"] / self.variance.bounds[1]
        if not self.noisy:
            return Departure(shift, share, None), rest
        first = rest.shape[1] - self.process.well_count
        return Departure(shift, share, self._strengths(shift, share, rest[:, first:])), rest[:, :first]

    def _strengths(self, shift: Array, share: Array, normals: Array) -> Array:
        assert self.variance is not None
        values, vectors = self._modes
        scale, kriging = math.sqrt(self.variance.bounds[1]), self.process.kriging
        # In these modes, S⁻¹ is 1 / values and S_σ⁻¹ is 1 / (values − 1 + 1 / share).
        lost = 1 / values - share / (share * (values - 1) + 1)
        departures = vectors.T @ (scale * kriging.values[:, None] - shift)
        unknown = scale * np.sqrt(share * np.maximum(lost, 0)) * normals[:, : len(values)].T
        return vectors @ (unknown - lost * departures)

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        """The eigenvalues [mode, 1] of S against the noise, and its eigenvectors."""
        kriging = self.process.kriging
        spreads = np.sqrt(kriging.noise)[:, None]
        vectors, singular, _ = np.linalg.svd(kriging.factor / spreads)
        signs = np.where(np.cos(np.arange(len(vectors)) ** 2.0) @ vectors < 0, -1.0, 1.0)
        return np.maximum(singular[:, None] ** 2, 1), vectors * signs / spreads
