"""Means of log k over small clouds of points, such as rings round a well, drawn together with a level's faces."""

import math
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


def ring(centre: Sequence[float], inner: float, outer: float, points: int = 24) -> Array:
    """A cloud [point, axis] spread evenly over the directions and over the logarithm of the distance from `centre`.

    In 3D it fills a spherical shell. The points come in opposite pairs, so a linear trend has its value at the centre.
    """
    pairs = max(1, points // 2)
    index = np.arange(pairs)
    distances = inner * (outer / inner) ** ((index + 0.5) / pairs)
    # Steps of the golden ratio keep neighbouring distances far apart in direction.
    turns = index * (math.sqrt(5) - 1) / 2
    if len(centre) == 2:
        directions = np.column_stack([np.cos(np.pi * turns), np.sin(np.pi * turns)])
    else:
        heights = (0.5 + index * (math.sqrt(2) - 1)) % 1
        across = np.sqrt(1 - heights**2)
        directions = np.column_stack([across * np.cos(2 * np.pi * turns), across * np.sin(2 * np.pi * turns), heights])
    offsets = distances[:, None] * directions
    return np.asarray(centre, dtype=float) + np.concatenate([offsets, -offsets])
