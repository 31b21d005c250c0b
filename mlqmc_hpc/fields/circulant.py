"""The whole field, with nothing cut: by circulant embedding, and by a dense factor where the grid is small."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.cache import cached
from mlqmc_hpc.fields import windows
from mlqmc_hpc.fields.covariance import correlation
from mlqmc_hpc.fields.dense import Cholesky, dense_cost, exact_variance, principal_sampler
from mlqmc_hpc.fields.embedding import ROUND_OFF, Embedding, embed
from mlqmc_hpc.fields.linear import LinearMap, product_cost
from mlqmc_hpc.fields.nodal import CONDITIONING_LIMIT
from mlqmc_hpc.fields.process import Process
from mlqmc_hpc.fields.tensors import PointLayout, field_on
from mlqmc_hpc.fields.torus import Torus
from mlqmc_hpc.fields.windows import Conditioner, Cover


@dataclass(frozen=True, eq=False)
class TorusSampler:
    torus: Torus
    cover: Cover
    conditioner: Conditioner | None

    @property
    def dimension(self) -> int:
        return self.torus.dimension + (len(self.conditioner.factor) if self.conditioner else 0)

    def draw(self, normals: Array) -> list[Array]:
        drawn = self.torus.draw(normals)
        if self.conditioner:
            drawn = self.conditioner.apply(self.torus, drawn, normals[:, self.torus.dimension :])
        return [np.moveaxis(values, 0, -1)[part] for values, part in zip(drawn, self.cover.slices(), strict=True)]


@dataclass(frozen=True)
class Circulant:
    """All its forms draw the same distribution, so each level may take its own."""

    process: Process

    def describe(self) -> dict[str, Any]:
        description = {"method": "circulant", "clipped_variance_at_most": ROUND_OFF}
        return description | ({"conditioning_error_at_most": CONDITIONING_LIMIT} if self.process.wells else {})

    def sampler(self, layout: PointLayout) -> LinearMap | TorusSampler:
        if self._small(layout):
            return principal_sampler(self.process, layout)
        if self._crowded(layout):
            return Cholesky(self.process).sampler(layout)
        cover, wells = self._cover(layout), self.process.wells
        # S⁻¹ amplifies round-off by up to 1 / noise.
        torus = Torus(self._embed(cover), np.float32 if wells is None or wells.noise >= 0.01 else np.float64)
        if wells is None:
            return TorusSampler(torus, cover, None)
        key = f"{self.process.key} {layout}"
        arrays = cached(
            "windows", key, lambda: windows.prepare(self.process.kriging, cover, torus), field_on(layout.cells)
        )
        return TorusSampler(torus, cover, Conditioner.load(arrays, torus))

    def variance(self, layout: PointLayout) -> Array:
        return exact_variance(self.process, layout)

    def cost(self, layout: PointLayout) -> float:
        if self._small(layout) or self._crowded(layout):
            return dense_cost(layout)
        wells = self.process.well_count
        return (
            self._expected_size(layout) * (0.35 if wells else 0.12)
            + 3 ** (len(layout.cells) + 1) * wells / 4
            + product_cost(10 * wells**2)
        )

    def memory(self, layout: PointLayout) -> int:
        wells = self.process.well_count
        if self._small(layout):
            return 40 * layout.count**2 + 8 * layout.count * wells
        if self._crowded(layout):
            return Cholesky(self.process).memory(layout)
        return (
            int(self._expected_size(layout) * (100 if wells else 50))
            + 32 * wells**2
            + 8_000 * 3 ** (len(layout.cells) - 1) * wells
        )

    def sample_memory(self, layout: PointLayout) -> int:
        if self._small(layout) or self._crowded(layout):
            return 16 * layout.count
        return int(self._expected_size(layout) * (50 if self.process.wells else 24))

    def _small(self, layout: PointLayout) -> bool:
        """Wells make the transforms dearer, and their leading modes a poorer guide to what matters."""
        return layout.count <= (3000 if self.process.wells else 1500)

    def _crowded(self, layout: PointLayout) -> bool:
        """With a well for every few points, the wells' windows would hold more numbers than a dense factor."""
        return layout.count <= min(6000, 10 * self.process.well_count)

    def _embed(self, cover: Cover) -> Embedding:
        return embed(self.process.nu, cover.spacing, cover.layout.cells, len(cover.layout.shapes) > 1)

    def _expected_size(self, layout: PointLayout) -> float:
        """The embedding's points, from the padding that a coarser grid needs. It grows only slowly with the level."""
        shrink = max(1.0, (layout.count / 20_000) ** (1 / len(layout.cells)))
        cells = tuple(2 * math.ceil(count / shrink / 2) for count in layout.cells)
        size = self._embed(self._cover(PointLayout(cells, layout.centres, layout.has_coarse))).size
        return size * math.prod(layout.cells) / math.prod(cells)

    def _cover(self, layout: PointLayout) -> Cover:
        extent, cells = np.array(self.process.extent), np.array(layout.cells)
        spacing = extent / cells
        before = after = np.zeros_like(cells)
        if self.process.wells is not None:
            positions = self.process.wells.positions
            distances = np.linalg.norm(positions - np.clip(positions, 0, extent), axis=1)
            felt = positions[correlation(self.process.nu, distances) > windows.TARGET] / spacing
            # A well is screened only by points on all sides of it, so two cells must lie beyond it.
            overhangs = (2 - felt, felt + 2 - cells)
            before, after = (2 * np.ceil(side.max(axis=0, initial=0) / 2).astype(int) for side in overhangs)
        whole = PointLayout(tuple((before + cells + after).tolist()), layout.centres, layout.has_coarse)
        return Cover(whole, tuple(spacing.tolist()), tuple(before.tolist()), layout.cells)
