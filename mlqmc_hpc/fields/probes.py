"""Means of log k over small clouds of points, such as rings round a well, drawn together with a level's faces."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.fields.covariance import correlation_matrix
from mlqmc_hpc.fields.process import Process, digest


@dataclass(frozen=True, eq=False)
class Probes:
    """Each probe is the mean over one of the `clouds` [point, axis], in the coordinates of a `Process`."""

    clouds: Sequence[Array] = ()

    def __len__(self) -> int:
        return len(self.clouds)

    @cached_property
    def points(self) -> Array:
        return np.concatenate(self.clouds)

    @cached_property
    def key(self) -> str:
        return f"{digest(self.points)} {digest(self._sizes)}" if self.clouds else ""

    @cached_property
    def _sizes(self) -> Any:
        return np.array([len(cloud) for cloud in self.clouds])

    def means(self, values: Array) -> Array:
        """From [point, column] to [probe, column]."""
        return np.add.reduceat(values, np.cumsum(self._sizes) - self._sizes) / self._sizes[:, None]

    def covariance(self, process: Process) -> Array:
        """Before the field is given the wells."""
        rows = [correlation_matrix(process.nu, self.points, cloud, process.skew).mean(axis=1) for cloud in self.clouds]
        return self.means(np.array(rows).T) if rows else np.zeros((0, 0))

    def to_wells(self, process: Process) -> Array:
        """The covariance with the wells, [probe, well]."""
        rows = [process.kriging.to_wells(cloud).mean(axis=0) for cloud in self.clouds]
        return np.array(rows).reshape(len(self), len(process.kriging.values))
