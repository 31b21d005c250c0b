"""The whole field at cell centres, when its axes are turned against the grid's."""

from dataclasses import dataclass
from typing import Any

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.fields.dense import dense_cost, exact_variance, principal_sampler
from mlqmc_hpc.fields.linear import Sampler
from mlqmc_hpc.fields.nodal import NodalField, NodeSampler, whole_field_description
from mlqmc_hpc.fields.probes import Probes
from mlqmc_hpc.fields.process import Process
from mlqmc_hpc.fields.tensors import PointLayout, field_on
from mlqmc_hpc.fields.waves import Nodes

_DENSE_POINTS = 3000


@dataclass(frozen=True, eq=False)
class _Picked:
    """Takes each grid of a layout from among the nodes."""

    nodal: NodeSampler
    grids: list[tuple[slice, ...]]

    @property
    def dimension(self) -> int:
        return self.nodal.dimension

    def draw(self, normals: Array) -> list[Array]:
        values, _ = self.nodal.draw(normals)
        return [values[grid].copy() for grid in self.grids]


@dataclass(frozen=True)
class Turned:
    """Principal modes on small levels and waves on large ones. Both draw the same distribution."""

    process: Process

    def describe(self) -> dict[str, Any]:
        return whole_field_description(self.process)

    def sampler(self, layout: PointLayout) -> Sampler:
        if layout.count <= _DENSE_POINTS:
            return principal_sampler(self.process, layout)
        parts = [slice(None)] if len(layout.shapes) == 1 else [slice(0, None, 2), slice(1, None, 4)]
        nodal = self._nodal(layout).sampler(field_on(layout.cells))
        return _Picked(nodal, [(part,) * len(layout.cells) for part in parts])

    def variance(self, layout: PointLayout) -> Array:
        return exact_variance(self.process, layout)

    def cost(self, layout: PointLayout) -> float:
        return dense_cost(layout) if layout.count <= _DENSE_POINTS else self._nodal(layout).cost()

    def memory(self, layout: PointLayout) -> int:
        if layout.count <= _DENSE_POINTS:
            return 40 * layout.count**2 + 8 * layout.count * self.process.well_count
        return self._nodal(layout).memory()

    def sample_memory(self, layout: PointLayout) -> int:
        return 16 * layout.count if layout.count <= _DENSE_POINTS else self._nodal(layout).sample_memory()

    def _nodal(self, layout: PointLayout) -> NodalField:
        """Fine and coarse centres together need nodes half a cell apart."""
        split = len(layout.shapes)
        counts = tuple(split * (count - 1) + 1 for count in layout.cells)
        spacing = tuple(size / (split * count) for size, count in zip(self.process.extent, layout.cells, strict=True))
        first = split / 2 if layout.centres else 0.0
        return NodalField(self.process, Nodes(counts, spacing, (first,) * len(counts), averaged=False), Probes())
