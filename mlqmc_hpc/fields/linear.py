"""Samplers that are products of stored matrices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.fields.tensors import transform

Indices = Any

SINGLE_FROM = 50_000
"""Matrix entries from which products are taken in single precision. They are then off by 1e-6 of the field's spread."""

PLAIN_ENTRIES = 120_000
"""Up to here one dense product is quicker than several smaller ones."""


class Sampler(Protocol):
    @property
    def dimension(self) -> int: ...

    def draw(self, normals: Array) -> Sequence[Array]:
        """New arrays [x, y(, z), sample] of either precision, one for each grid of the layout."""


@dataclass(frozen=True, eq=False)
class Block:
    """coefficients[rows] = matrix @ normals[columns]."""

    rows: Indices
    columns: Indices
    matrix: Array


@dataclass(frozen=True, eq=False)
class Output:
    """The coefficients from `start` on, as a tensor of `shape`, taken to a grid by a matrix per axis if any."""

    start: int
    shape: tuple[int, ...]
    axes: Sequence[Array] = ()

    @property
    def stop(self) -> int:
        return self.start + math.prod(self.shape)


@dataclass(frozen=True, eq=False)
class LinearMap:
    """Normals → coefficients by blocks with distinct rows, then coefficients → values on each grid."""

    dimension: int
    blocks: Sequence[Block]
    outputs: Sequence[Output]

    @classmethod
    def dense(cls, matrix: Array, shapes: Sequence[tuple[int, ...]]) -> "LinearMap":
        """From a matrix [point, normal] whose rows run through the grids in turn."""
        matrix = matrix.astype(precision(matrix.size), copy=False)
        return cls(matrix.shape[1], [Block(slice(None), slice(None), matrix)], consecutive(shapes))

    @classmethod
    def merged(cls, sampler: Sampler, shapes: Sequence[tuple[int, ...]]) -> "LinearMap":
        """The same map as one dense product."""
        values = sampler.draw(np.eye(sampler.dimension))
        return cls.dense(np.concatenate([part.reshape(-1, sampler.dimension) for part in values]), shapes)

    def draw(self, normals: Array) -> list[Array]:
        """Values [x, y(, z), sample] on each grid."""
        first = self.blocks[0]
        dtype = first.matrix.dtype
        if isinstance(first.rows, slice):
            coefficients = first.matrix @ normals.astype(dtype, copy=False).T
        else:
            by_column = normals.T.astype(dtype, order="C")
            coefficients = np.zeros((self.outputs[-1].stop, len(normals)), dtype)
            for block in self.blocks:
                coefficients[block.rows] = _product(block.matrix, by_column[block.columns])
        return [
            transform(output.axes, coefficients[output.start : output.stop].reshape(*output.shape, len(normals)))
            for output in self.outputs
        ]


def _product(matrix: Array, columns: Array) -> Array:
    """In strips, because for a large product BLAS repacks the matrix, which few columns do not repay."""
    strip = 1_000_000 // max(1, columns.size) // 16 * 16
    if not 0 < strip < len(matrix):
        return matrix @ columns
    whole = len(matrix) // strip * strip
    strips = matrix[:whole].reshape(-1, strip, matrix.shape[1]) @ columns
    return np.concatenate([strips.reshape(whole, -1), matrix[whole:] @ columns])


def consecutive(shapes: Sequence[tuple[int, ...]]) -> list[Output]:
    starts = np.cumsum([0, *map(math.prod, shapes)])
    return [Output(int(start), shape) for start, shape in zip(starts, shapes, strict=False)]


def precision(entries: float) -> Any:
    return np.float32 if entries >= SINGLE_FROM else np.float64


def product_cost(entries: float) -> float:
    """The work of multiplying by so many matrix entries, in the unit of `Field.cost`."""
    return entries * 3e-4


def principal_modes(covariance: Array) -> tuple[Array, Array]:
    """Eigenvalues above round-off, the largest first and at least one, and their eigenvectors as columns."""
    values, vectors = np.linalg.eigh(covariance)
    count = max(1, int(np.count_nonzero(values > 1e-14 * values[-1])))
    values, vectors = np.maximum(values[::-1][:count], 0), vectors[:, ::-1][:, :count]
    # LAPACK's signs are arbitrary. No symmetry of a mode makes it orthogonal to this vector.
    reference = np.cos(np.arange(len(vectors)) ** 2.0)
    return values, vectors * np.where(reference @ vectors < 0, -1.0, 1.0)


def ranks(values: Sequence[Array]) -> list[Indices]:
    """Each value's place among those of all the blocks, the largest first. Equal pairs keep their blocks' order."""
    joined = np.concatenate(values)
    place = np.empty(len(joined), dtype=np.intp)
    place[np.argsort(-joined.astype(np.float32), kind="stable")] = np.arange(len(joined))
    return np.split(place, np.cumsum([len(block) for block in values])[:-1])


def pack(blocks: Sequence[Block]) -> dict[str, Any]:
    """Named arrays for the cache."""
    return {f"{name}{index}": array for index, block in enumerate(blocks) for name, array in vars(block).items()}


def unpack(arrays: dict[str, Any]) -> list[Block]:
    count = sum(name.startswith("matrix") for name in arrays)
    return [Block(arrays[f"rows{i}"], arrays[f"columns{i}"], arrays[f"matrix{i}"]) for i in range(count)]
