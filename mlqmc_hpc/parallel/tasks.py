"""How a block is cut into tasks, and how their sums are joined, so that the cuts leave no trace in the bits.

A block is a row of units, each one call's worth of samples: a run of points of one randomization, or, where the block
has fewer points than a batch, all its points of several. A task is a node of the binary tree over the units.
"""

from dataclasses import dataclass, field
from functools import cached_property

from mlqmc_hpc.estimator.blocks import Block
from mlqmc_hpc.estimator.sums import Sums
from mlqmc_hpc.parallel.samples import Samples

Node = tuple[int, int]  # height and position: the units from position · 2^height


@dataclass(frozen=True)
class Partition:
    block: Block
    randomizations: int
    batch: int  # a power of two

    @cached_property
    def leaf(self) -> int:
        """Points of one randomization in a unit."""
        return min(self.batch, self.block.points)

    @cached_property
    def runs(self) -> int:
        """Units along one randomization."""
        return self.block.points // self.leaf

    @cached_property
    def units(self) -> int:
        return -(-self.randomizations // (self.batch // self.leaf)) * self.runs

    @cached_property
    def root(self) -> Node:
        return (self.units - 1).bit_length(), 0

    def span(self, node: Node) -> range:
        height, position = node
        return range(position << height, min((position + 1) << height, self.units))

    def region(self, node: Node) -> tuple[range, range]:
        """The node's randomizations and point indices."""
        span, group = self.span(node), self.batch // self.leaf
        randomizations = range(
            span.start // self.runs * group, min(-(-span.stop // self.runs) * group, self.randomizations)
        )
        start = self.block.start + span.start % self.runs * self.leaf
        return randomizations, range(start, start + min(len(span), self.runs) * self.leaf)

    def named(self, node: Node) -> Samples:
        return Samples(self.block.level, self.block.stream.name.lower(), *self.region(node))

    def samples(self, node: Node) -> int:
        height, position = node
        return min(self.batch << height, self.block.points * self.randomizations - (position * self.batch << height))

    def join(self, height: int, left: Sums, right: Sums) -> Sums:
        """The sums of a node of this height, from its children's."""
        return left.then(right) if 1 << height <= self.runs else left.beside(right)


@dataclass(frozen=True)
class Task:
    partition: Partition
    node: Node


@dataclass
class Tree:
    """The finished nodes of one block. Siblings are joined at once, so few are held."""

    partition: Partition
    nodes: dict[Node, Sums] = field(default_factory=dict)

    @property
    def whole(self) -> Sums | None:
        return self.nodes.get(self.partition.root)

    def add(self, node: Node, sums: Sums) -> None:
        (height, position), top = node, self.partition.root[0]
        while height < top:
            if (position ^ 1) << height < self.partition.units:
                if (sibling := self.nodes.pop((height, position ^ 1), None)) is None:
                    break
                sums = self.partition.join(height + 1, *((sibling, sums) if position & 1 else (sums, sibling)))
            height, position = height + 1, position >> 1
        self.nodes[height, position] = sums

    def gaps(self) -> list[range]:
        """The units that no finished node covers, in order."""
        spans = sorted((self.partition.span(node) for node in self.nodes), key=lambda span: span.start)
        starts, stops = [0, *(span.stop for span in spans)], [*(span.start for span in spans), self.partition.units]
        return [range(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]
