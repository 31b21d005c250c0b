"""The matched coupling: of all coarse fields with the right distribution, the one nearest the fine field's averages.

The fine field is F z and the coarse one C W z, where F and C are each grid's own sampler. Any W with orthonormal rows
leaves both distributions as they are. With A the average over each coarse cell, E |C W z − A F z|² is least for
W = U Vᵀ, where Cᵀ A F = U S Vᵀ (the orthogonal Procrustes problem).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.cache import cached
from mlqmc_hpc.fields.linear import PLAIN_ENTRIES, Block, Indices, LinearMap, Output, Sampler, pack, precision, unpack
from mlqmc_hpc.fields.tensors import PointLayout, field_on

MAX_CELLS = 4096
"""W is dense, so on larger grids it would cost more than it saves."""


@dataclass(frozen=True, eq=False)
class Matched:
    fine: Sampler
    coarse: Sampler
    rotation: LinearMap

    @property
    def dimension(self) -> int:
        return self.fine.dimension

    def draw(self, normals: Array) -> list[Array]:
        return [*self.fine.draw(normals), *self.coarse.draw(self.rotation.draw(normals)[0].T)]


def match(fine: Sampler, coarse: Sampler, layout: PointLayout, key: str) -> Sampler | None:
    """One sampler from those of the two grids alone, which `key` must name. None if their normals do not allow it."""
    if not coarse.dimension <= fine.dimension <= MAX_CELLS:
        return None
    key = f"{key} {layout} {fine.dimension} {coarse.dimension}"
    blocks = unpack(cached("matched", key, lambda: pack(_rotation(fine, coarse, layout)), field_on(layout.cells)))
    matched = Matched(fine, coarse, LinearMap(fine.dimension, blocks, [Output(0, (coarse.dimension,))]))
    return LinearMap.merged(matched, layout.shapes) if layout.count * fine.dimension <= PLAIN_ENTRIES else matched


def match_memory(layout: PointLayout) -> int:
    """Bytes that the set-up needs, at most."""
    return 64 * MAX_CELLS * math.prod(layout.shapes[1])


def _rotation(fine: Sampler, coarse: Sampler, layout: PointLayout) -> list[Block]:
    own, averaged = (_modes(sampler, layout.shapes[1]) for sampler in (coarse, fine))
    groups = _groups(own, averaged)
    own, averaged = (modes.reshape(-1, modes.shape[-1]) for modes in (own, averaged))
    dtype = precision(sum(len(rows) * len(columns) for rows, columns in groups))
    blocks = []
    for rows, columns in groups:
        left, _, right = np.linalg.svd(own[:, rows].T @ averaged[:, columns], full_matrices=False)
        blocks.append(Block(rows, columns, (left @ right).astype(dtype)))
    return blocks


def _modes(sampler: Sampler, shape: tuple[int, ...]) -> Array:
    """What each normal adds to the average over each cell of a grid, [x, y(, z), normal]."""
    parts = []
    for start in range(0, sampler.dimension, 256):
        (values,) = sampler.draw(np.eye(min(256, sampler.dimension - start), sampler.dimension, start))
        split = [size for cells, count in zip(shape, values.shape, strict=False) for size in (cells, count // cells)]
        parts.append(values.reshape(*split, -1).mean(axis=tuple(range(1, len(split), 2)), dtype=np.float64))
    return np.concatenate(parts, axis=-1)


def _groups(own: Array, averaged: Array) -> list[tuple[Indices, Indices]]:
    """W's blocks. Modes that are even or odd along an axis mix only with their like, which makes W quicker to apply."""
    rows, columns = np.zeros(own.shape[-1], int), np.zeros(averaged.shape[-1], int)
    for axis in range(own.ndim - 1):
        (odd_row, pure_rows), (odd_column, pure_columns) = _parity(own, axis), _parity(averaged, axis)
        if pure_rows and pure_columns:
            rows, columns = 2 * rows + odd_row, 2 * columns + odd_column
    groups = [(np.flatnonzero(rows == kind), np.flatnonzero(columns == kind)) for kind in np.unique(rows)]
    if all(len(block_rows) <= len(block_columns) for block_rows, block_columns in groups):
        return groups
    return [(np.arange(len(rows)), np.arange(len(columns)))]


def _parity(modes: Array, axis: int) -> tuple[Any, bool]:
    """Which modes are nearer odd than even along the axis, and whether all are one or the other."""
    mirrored, space = np.flip(modes, axis), tuple(range(modes.ndim - 1))
    even, odd = (np.square(part).sum(axis=space) for part in (modes + mirrored, modes - mirrored))
    return odd > even, bool(np.minimum(even, odd).sum() <= 1e-9 * (even + odd).sum())
