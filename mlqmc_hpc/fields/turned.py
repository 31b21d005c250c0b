"""The whole field at cell centres, when its axes are turned against the grid's."""

from dataclasses import dataclass
from typing import Any

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.fields.dense import dense_cost, exact_variance, principal_sampler
from mlqmc_hpc.fields.lattice import Layout, field_on
from mlqmc_hpc.fields.linear import Sampler
from mlqmc_hpc.fields.nodal import NodalField, NodeSampler, whole_field_description
from mlqmc_hpc.fields.probes import Probes
from mlqmc_hpc.fields.process import Process
from mlqmc_hpc.fields.waves import Nodes

_DENSE_POINTS = 3000


@dataclass(frozen=True, eq=False)
class _Picked:
    """Takes each lattice of a layout from among the nodes."""

    nodal: NodeSampler
    lattices: list[tuple[slice, ...]]

    @property
    def dimension(self) -> int:
        return self.nodal.dimension

    def draw(self, normals: Array) -> list[Array]:
        values, _ = self.nodal.draw(normals)
        return [values[lattice].copy() for lattice in self.lattices]


@dataclass(frozen=True)
class Turned:
    """Principal modes on small levels and waves on large ones. Both draw the same distribution."""

    process: Process

    def describe(self) -> dict[str, Any]:
        return whole_field_description(self.process)

    def sampler(self, layout: Layout) -> Sampler:
        if layout.count <= _DENSE_POINTS:
            return principal_sampler(self.process, layout)
        parts = [slice(None)] if len(layout.shapes) == 1 else [slice(0, None, 2), slice(1, None, 4)]
        nodal = self._nodal(layout).sampler(field_on(layout.cells))
        return _Picked(nodal, [(part,) * len(layout.cells) for part in parts])

    def variance(self, layout: Layout) -> Array:
        return exact_variance(self.process, layout)

    def cost(self, layout: Layout) -> float:
        return dense_cost(layout) if layout.count <= _DENSE_POINTS else self._nodal(layout).cost()

    def memory(self, layout: Layout) -> int:
        if layout.count <= _DENSE_POINTS:
            return 40 * layout.count**2 + 8 * layout.count * self.process.well_count
        return self._nodal(layout).memory()

    def sample_memory(self, layout: Layout) -> int:
        return 16 * layout.count if layout.count <= _DENSE_POINTS else self._nodal(layout).sample_memory()

    def _nodal(self, layout: Layout) -> NodalField:
        """Fine and coarse centres together need nodes half a cell apart."""
        split = len(layout.shapes)
        counts = tuple(split * (count - 1) + 1 for count in layout.cells)
        spacing = tuple(size / (split * count) for size, count in zip(self.process.extent, layout.cells, strict=True))
        first = split / 2 if layout.centres else 0.0
        return NodalField(self.process, Nodes(counts, spacing, (first,) * len(counts), averaged=False), Probes())
