"""Drawing the Karhunen–Loève expansion on a level, in the cheapest of its forms."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.cache import cached
from mlqmc_hpc.fields.expansion import DOING, Expansion, expand, parities
from mlqmc_hpc.fields.galerkin import choose_basis, continued_cosines
from mlqmc_hpc.fields.linear import (
    PLAIN_ENTRIES,
    Block,
    Indices,
    LinearMap,
    Output,
    consecutive,
    pack,
    precision,
    principal_modes,
    product_cost,
    ranks,
    unpack,
)
from mlqmc_hpc.fields.process import Process
from mlqmc_hpc.fields.tensors import PointLayout


@dataclass(frozen=True, eq=False)
class KarhunenLoeve:
    process: Process
    energy: float
    box: tuple[int, ...]
    basis: Indices

    @classmethod
    def within(cls, process: Process, energy: float, limit: int) -> "KarhunenLoeve | None":
        """The generator, unless its basis would have more than `limit` functions."""

        def choose() -> dict[str, Any]:
            # Wells only lengthen the expansion, and the prior's length is much quicker to find.
            possible = process.wells is None or choose_basis(replace(process, wells=None), energy, limit)
            box, basis = (possible and choose_basis(process, energy, limit)) or ((), ())
            return {"box": box, "basis": basis}

        chosen = cached("basis", f"{process.key} {energy!r} {limit}", choose, DOING)
        return cls(process, energy, tuple(chosen["box"].tolist()), chosen["basis"]) if chosen["box"].size else None

    @cached_property
    def expansion(self) -> Expansion:
        return expand(self.process, self.energy, self.box, self.basis)

    @cached_property
    def _summary(self) -> dict[str, Any]:
        """Cached apart from the expansion, which a run on coarse levels alone then never loads."""

        def summarise() -> dict[str, Any]:
            entries = sum(block.matrix.size for block in self.expansion.blocks)
            return {"terms": len(self.expansion.eigenvalues), "energy": self.expansion.energy, "entries": entries}

        return {name: value.item() for name, value in cached("kl-summary", self.key, summarise).items()}

    @property
    def key(self) -> str:
        return f"{self.process.key} {self.energy!r} {self.box} {len(self.basis)}"

    @property
    def terms(self) -> int:
        return int(self._summary["terms"])

    def describe(self) -> dict[str, Any]:
        return {"method": "kl", "terms": self.terms, "energy": self._summary["energy"]}

    def sampler(self, layout: PointLayout) -> LinearMap:
        # In a close race the separable form wins: all fine levels share it, so it costs no more set-up or memory.
        close = self._reduced_entries(layout) > 0.8 * self.separable_entries(layout.shapes)
        if close and layout.count > self.terms:
            return self._separable(layout)
        blocks = self._stored("kl-modes", f"{self.key} {layout}", lambda: self._reduce(layout))
        dimension = sum(len(block.columns) for block in blocks)
        outputs = consecutive(layout.shapes)
        if self._symmetric(layout):
            outputs = [replace(output, axes=[_mirror(count) for count in output.shape]) for output in outputs]
            if layout.count * dimension > PLAIN_ENTRIES:
                return _in_precision(LinearMap(dimension, blocks, outputs))
        return LinearMap.merged(LinearMap(dimension, blocks, outputs), layout.shapes)

    def variance(self, layout: PointLayout) -> Array:
        """That of the cut expansion, which falls a little short of the process's own."""
        sampler = self._separable(replace(layout, has_coarse=False))
        total, step = np.zeros(layout.cells), max(1, min(256, 4_000_000 // layout.count))
        for start in range(0, sampler.dimension, step):
            (modes,) = sampler.draw(np.eye(min(step, sampler.dimension - start), sampler.dimension, start))
            total += np.einsum("...j,...j->...", modes, modes)
        return total

    def cost(self, layout: PointLayout) -> float:
        entries = min(self._reduced_entries(layout), self.separable_entries(layout.shapes))
        return product_cost(entries) + 0.04 * min(layout.count, self.terms)

    def memory(self, layout: PointLayout) -> int:
        return self.expansion_memory() + 24 * layout.count

    def sample_memory(self, layout: PointLayout) -> int:
        return 16 * min(self.terms, layout.count) + 4 * layout.count

    def expansion_memory(self) -> int:
        block = len(self.basis) // (1 if self.process.wells else 2 ** len(self.box))
        return 8 * (3 * len(self.basis) * block + 4 * block**2)

    def _symmetric(self, layout: PointLayout) -> bool:
        return layout.centres and self.process.wells is None

    def _reduced_entries(self, layout: PointLayout) -> float:
        entries = layout.count * min(layout.count, self.terms)
        if self._symmetric(layout) and entries > PLAIN_ENTRIES:
            return entries / 2 ** len(self.box) + layout.count * sum(layout.cells)
        return entries

    def separable_entries(self, shapes: Sequence[tuple[int, ...]]) -> float:
        # Moving a coefficient between the products takes about as long as 100 multiplications.
        entries = self._summary["entries"] + 100 * math.prod(self.box)
        for shape in shapes:
            entries += sum(math.prod(self.box[: axis + 1]) * math.prod(shape[axis:]) for axis in range(len(shape)))
        return entries

    def _cosines(self, layout: PointLayout) -> list[list[Array]]:
        return [list(map(continued_cosines, self.box, grid)) for grid in layout.grids([1.0] * len(self.box))]

    def _separable(self, layout: PointLayout) -> LinearMap:
        """Normals → coefficients of cosines → one product per axis. Its size does not grow with the grid's."""
        outputs = [Output(0, self.box, axes) for axes in self._cosines(layout)]
        return _in_precision(LinearMap(self.terms, self.stored_blocks, outputs))

    @cached_property
    def stored_blocks(self) -> list[Block]:
        return self._stored("kl-terms", self.key, lambda: self.expansion.blocks)

    @staticmethod
    def _stored(kind: str, key: str, compute: Callable[[], list[Block]]) -> list[Block]:
        """Cached in the precision that they are used in, since loading them is much of a short run."""
        return unpack(cached(kind, key, lambda: pack(_rounded(compute())), DOING))

    def _reduce(self, layout: PointLayout) -> list[Block]:
        """The principal modes of the fine and coarse points together: never more of them than points."""
        per_grid = self._cosines(layout)
        blocks = self.expansion.blocks
        if self._symmetric(layout):
            per_grid = [[_mirror(len(matrix)).T @ matrix for matrix in axes] for axes in per_grid]
            parity = np.concatenate([parities(tuple(np.indices(shape))).ravel() for shape in layout.shapes])
            kinds = [parities(np.unravel_index(block.rows[0], self.box)) for block in blocks]
            groups = [(np.flatnonzero(parity == kind), [block]) for kind, block in zip(kinds, blocks, strict=True)]
            groups = [group for group in groups if len(group[0])]
        else:
            groups = [(np.arange(layout.count), blocks)]
        factors = [
            principal_factor(np.hstack([self._modes(per_grid, rows, block) for block in members]))
            for rows, members in groups
        ]
        places = ranks([np.square(factor).sum(axis=0) for factor in factors])
        return [Block(rows, place, factor) for (rows, _), place, factor in zip(groups, places, factors, strict=True)]

    def _modes(self, per_grid: list[list[Array]], rows: Indices, block: Block) -> Array:
        """A block's terms at some of the level's points, [point, term]."""
        parts, start = [], 0
        functions = np.unravel_index(block.rows, self.box)
        for axes in per_grid:
            shape = tuple(len(matrix) for matrix in axes)
            own = rows[(rows >= start) & (rows < start + math.prod(shape))] - start
            start += math.prod(shape)
            for piece in np.array_split(own, 1 + len(own) // 500):
                factors = zip(axes, np.unravel_index(piece, shape), functions, strict=True)
                values = functools.reduce(np.multiply, (matrix[at][:, index] for matrix, at, index in factors))
                parts.append(values @ block.matrix)
        return np.concatenate(parts)


def _mirror(count: int) -> Array:
    """An orthogonal matrix whose columns are, in turn, even and odd about the middle of `count` points."""
    matrix = np.zeros((count, count))
    column = np.arange(count)
    matrix[column // 2, column] = 1
    matrix[count - 1 - column // 2, column] = (-1.0) ** column
    return matrix / np.linalg.norm(matrix, axis=0)


def principal_factor(modes: Array) -> Array:
    """F with orthogonal columns, the longest first, and F Fᵀ = modes modesᵀ."""
    if len(modes) <= modes.shape[1]:
        values, vectors = principal_modes(modes @ modes.T)
        return vectors * np.sqrt(values)
    return modes @ principal_modes(modes.T @ modes)[1]


def _rounded(blocks: Sequence[Block]) -> list[Block]:
    dtype = precision(sum(block.matrix.size for block in blocks))
    return [replace(block, matrix=block.matrix.astype(dtype, copy=False)) for block in blocks]


def _in_precision(sampler: LinearMap) -> LinearMap:
    blocks = _rounded(sampler.blocks)
    dtype = blocks[0].matrix.dtype
    outputs = [replace(output, axes=[matrix.astype(dtype) for matrix in output.axes]) for output in sampler.outputs]
    return LinearMap(sampler.dimension, blocks, outputs)
