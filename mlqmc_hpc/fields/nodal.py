"""The whole field on the nodes of a large level, with any measurements and probes."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.cache import cached
from mlqmc_hpc.fields.linear import product_cost
from mlqmc_hpc.fields.probes import Probes
from mlqmc_hpc.fields.process import Process
from mlqmc_hpc.fields.wave_axes import axis_memory
from mlqmc_hpc.fields.waves import TOLERANCE, Nodes, Waves, expected_waves, prepare_waves, summing_cost

NORMAL_COST = 0.04
"""The work of making one normal, in the unit of `Field.cost`."""

LARGEST_WINDOW = 4096
"""The most nodes from which the value at a well or a probe is drawn."""

CONDITIONING_LIMIT = 2e-3
"""The most that conditioning on a large level may add to a sample, as a share of the prior's standard deviation."""


def whole_field_description(process: Process) -> dict[str, Any]:
    description = {"method": "whole", "covariance_error_at_most": TOLERANCE}
    return description | ({"conditioning_error_at_most": CONDITIONING_LIMIT} if process.wells else {})


class NodeSampler(Protocol):
    @property
    def dimension(self) -> int: ...

    def draw(self, normals: Array) -> tuple[Array, Array]:
        """Values [x, y(, z), sample] at the nodes and [probe, sample], less their means."""

    def spread(self, strengths: Array) -> Array:
        """The nodes' covariance with the wells, times strengths [well, column]."""


@dataclass(frozen=True, eq=False)
class _WavesAlone:
    waves: Waves

    @property
    def dimension(self) -> int:
        return self.waves.dimension

    def draw(self, normals: Array) -> tuple[Array, Array]:
        return self.waves.draw(normals), np.zeros((0, len(normals)))

    def spread(self, strengths: Array) -> Array:
        return np.zeros((*self.waves.counts, strengths.shape[1]))


@dataclass(frozen=True, eq=False)
class NodalField:
    """Building one is cheap, and so are `cost` and `memory`."""

    process: Process
    nodes: Nodes
    probes: Probes

    def sampler(self, doing: str) -> NodeSampler:
        process, (nodes, inside) = self.process, self._cover
        key = f"{process.nu!r} {process.skew!r} {nodes} {self._precision}"
        waves = Waves.load(
            cached(
                "ordered-waves", key, lambda: prepare_waves(nodes, process.nu, process.skew, *self._precision), doing
            )
        )
        if not self._sites:
            return _WavesAlone(waves)
        from mlqmc_hpc.fields.screening import Screened, prepare_screening

        key = f"{key} {process.key} {self.probes.key}"
        arrays = cached("screened", key, lambda: prepare_screening(process, self.probes, nodes, inside, waves), doing)
        return Screened.load(arrays, waves, inside)

    def cost(self) -> float:
        counts, waves, wells = self._cover[0].counts, self._waves, self.process.well_count
        sums = (3 if wells else 1) * summing_cost(counts, waves) * self._bytes / 4
        windows = 10 * len(counts) * self._sites * (2 if wells else 1)
        return sums + NORMAL_COST * math.prod(waves) + windows + product_cost(self._sites**2 + 4 * wells**2)

    def sample_memory(self) -> int:
        """The normals, and the arrays before and after a product; conditioning holds the prior draw as well."""
        return (8 + self._bytes * (5 if self.process.wells or self.process.skew else 3)) * math.prod(self._waves)

    def kept_memory(self) -> int:
        return self._bytes * math.prod(self._waves) + 16 * self._sites**2 + 12 * LARGEST_WINDOW * self._sites

    def memory(self) -> int:
        """The set-up holds several arrays of all the waves in double precision, which is more than a draw does."""
        counts, waves = self._cover[0].counts, self._waves
        axes = sum(map(axis_memory, counts, waves))
        sites = 48 * self._sites**2 + 40 * LARGEST_WINDOW * self._sites + 14 * LARGEST_WINDOW**2 if self._sites else 0
        return (48 if self._sites else 32) * math.prod(waves) + axes + sites + 60_000_000

    @property
    def _sites(self) -> int:
        return self.process.well_count + len(self.probes)

    @cached_property
    def _precision(self) -> tuple[float, Any]:
        """S⁻¹ amplifies errors by up to 1 / noise, and extrapolating to wells far outside does so too."""
        wells = self.process.wells
        if wells is None:
            return TOLERANCE, np.float32
        from mlqmc_hpc.fields.far_wells import are_far

        delicate = wells.noise < 0.01 or are_far(self.process, wells.positions).any()
        return (1e-9, np.float64) if delicate else (TOLERANCE, np.float32)

    @property
    def _bytes(self) -> int:
        return np.dtype(self._precision[1]).itemsize

    @cached_property
    def _cover(self) -> tuple[Nodes, tuple[slice, ...]]:
        if not self._sites:
            return self.nodes, ()
        from mlqmc_hpc.fields.screening import covering

        return covering(self.nodes, self.process, self.probes)

    @cached_property
    def _waves(self) -> tuple[int, ...]:
        return expected_waves(self._cover[0], self.process.nu, self.process.skew, self._precision[0])
