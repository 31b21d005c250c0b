"""A map that has been read and laid over the domain, in the forms that the field and the flow need."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.cases.keys import content_digest
from mlqmc_hpc.fields import MeanMap, Measurements
from mlqmc_hpc.readers.mapfile import RawMap
from mlqmc_hpc.readers.placing import Placement
from mlqmc_hpc.volumes.ground import Ground, with_multipliers
from mlqmc_hpc.volumes.ground_levels import aligned_cells


@dataclass(frozen=True, eq=False)
class PlacedMap:
    """`raw` is the whole map, with 0 in its inactive cells.

    A plain map has one k in each of its equal cells, and nothing else. Where levels take k at points, it is the mean of
    the field. Any other map, and every map under face averages, is upscaled and multiplies a field whose mean is zero.
    """

    path: Path
    raw: RawMap
    placement: Placement

    @property
    def origin(self) -> tuple[float, ...]:
        return self.placement.origin

    @property
    def size(self) -> tuple[float, ...]:
        return self.placement.size

    @property
    def crs(self) -> str | None:
        """The map's coordinate system, if the domain is in it."""
        raw = self.raw
        in_place = (
            abs(raw.starts.get(axis, np.inf) - self.origin[axis] - self.placement.edges[axis][0]) for axis in (0, 1)
        )
        return raw.crs if max(in_place) < 1e-6 * max(self.size) else None

    @cached_property
    def ground(self) -> Ground:
        raw, window = self.raw, self.placement.window
        ks = [raw.directional.get(axis, raw.k) for axis in range(raw.k.ndim)]
        cut = {id(k): np.ascontiguousarray(k[window]) for k in ks}
        multipliers = {}
        for axis, faces in raw.multipliers.items():
            inner = slice(window[axis].start, window[axis].stop - 1)
            multipliers[axis] = faces[(*window[:axis], inner, *window[axis + 1 :])]
        return with_multipliers(self._edges, tuple(cut[id(k)] for k in ks), multipliers).merged()

    def is_mean(self, coupling: str) -> bool:
        return coupling != "faces" and self._is_plain

    def prior(self, coupling: str) -> MeanMap | float:
        """The mean of the Gaussian field."""
        return MeanMap(np.log(np.ascontiguousarray(self._k))) if self.is_mean(coupling) else 0.0

    def conditioning(self, wells: Measurements, coupling: str) -> Measurements:
        """What the Gaussian field must pass through, for k to pass through the wells."""
        of_map = self.log_k_at(wells.positions)
        if isinstance(prior := self.prior(coupling), MeanMap):
            if self._k.shape == self.raw.k.shape:
                return wells
            # The field knows only the window, but a well outside it departs from the map at its own place.
            of_map -= prior.at((wells.positions - self.origin) / self.size)
        return replace(wells, values=wells.values - of_map)

    def log_k_at(self, positions: Array) -> Array:
        """The map's log k at points [point, axis]. Beyond it or in an inactive cell, that of the nearest active one."""
        from scipy.spatial import cKDTree

        k, edges, local = self.raw.k, self.placement.edges, positions - self.origin
        cells = [np.searchsorted(own[1:-1], local[:, axis], side="right") for axis, own in enumerate(edges)]
        values = k[tuple(cells)]
        if (lost := values == 0).any():
            rim = np.nonzero(_rim(k > 0))
            centres = [(own[index] + own[index + 1]) / 2 for own, index in zip(edges, rim, strict=True)]
            values[lost] = k[rim][cKDTree(np.column_stack(centres)).query(local[lost])[1]]
        return np.log(values)

    def aligned_cells(self, wanted: tuple[int, ...]) -> tuple[int, ...]:
        return aligned_cells(self.ground, wanted)

    def identity(self) -> dict[str, Any]:
        with np.errstate(divide="ignore"):
            found = {"cells": self._k.shape, "content": content_digest(np.log(self._k))}
            if not self._is_plain:
                ground = self.ground
                shares = [edges / edges[-1] for edges in ground.edges]
                logs = (np.log(array) for array in (*ground.k, *ground.skins) if array is not None)
                digests = [content_digest(array) for array in shares] + [content_digest(array) for array in logs]
                found["ground"] = content_digest(np.frombuffer("".join(digests).encode(), dtype=np.uint8))
        return found

    @property
    def _k(self) -> Array:
        return self.raw.k[self.placement.window]

    @cached_property
    def _edges(self) -> tuple[Array, ...]:
        """Cells that are equal but for rounding are made equal."""
        found = []
        for edges in self.placement.window_edges():
            even = np.linspace(0, edges[-1], len(edges))
            found.append(even if abs(edges - even).max() <= 2e-3 * even[1] + 2e-5 * even[-1] else edges)
        return tuple(found)

    @cached_property
    def _is_plain(self) -> bool:
        even = all(np.array_equal(edges, np.linspace(0, edges[-1], len(edges))) for edges in self._edges)
        return even and not self.raw.directional and not self.raw.multipliers and bool(self._k.all())


def _rim(active: np.ndarray) -> np.ndarray:
    """The active cells that have an inactive neighbour, among which lies the nearest to any point outside."""
    from scipy.ndimage import binary_erosion

    return active & ~binary_erosion(active)
