"""Drawing a small level by its principal modes, which put as much variance as can be into the first normals.

A field with no measurements and no angle looks the same in a mirror across the middle of any axis. Each mode is then
even or odd along every axis, so its matrix falls into 2^d blocks that hold only one corner of the faces. That divides
the work of a sample by 2^d, and that of the set-up by 4^d.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.fields.faces import Faces
from mlqmc_hpc.fields.linear import principal_modes, ranks

_NEGLIGIBLE = 1e-9
"""Modes that together add less than this share to any variance are not worth a normal each."""

_SINGLE_FROM = 10_000
"""Matrix entries from which single precision is quicker. A value is then off by 1e-6 of the field's spread."""


@dataclass(frozen=True, eq=False)
class PlainModes:
    """`matrix` is [row, normal]."""

    matrix: Array

    @property
    def dimension(self) -> int:
        return self.matrix.shape[1]

    def draw(self, normals: Array) -> Array:
        return self.matrix @ normals.astype(self.matrix.dtype, copy=False).T


@dataclass(frozen=True, eq=False)
class MirroredModes:
    """`blocks` is [parity, face of the corner, mode], and `columns` [parity, mode] are the modes' normals.

    `signs` [image, parity] gives the corner's mirror images, among which each face is at `places`.
    """

    blocks: Array
    columns: Indices
    signs: Array
    places: Indices

    @functools.cached_property
    def dimension(self) -> int:
        return int(self.columns.max()) + 1

    def draw(self, normals: Array) -> Array:
        by_parity = normals.astype(self.blocks.dtype).take(self.columns, axis=1).transpose(1, 2, 0)
        images = self.signs @ (self.blocks @ by_parity).reshape(len(self.signs), -1)
        return images.reshape(-1, len(normals)).take(self.places, axis=0)


def load_modes(arrays: dict[str, Any]) -> PlainModes | MirroredModes:
    return PlainModes(**arrays) if "matrix" in arrays else MirroredModes(**arrays)


def plain_modes(factor: Array) -> dict[str, Any]:
    return {"matrix": factor.astype(np.float32 if factor.size >= _SINGLE_FROM else np.float64)}


def mirrored_modes(faces: Faces, covariance: Array) -> dict[str, Any]:
    images = _mirror_images(faces)
    signs = functools.reduce(np.kron, [np.array([[1.0, 1.0], [1.0, -1.0]])] * len(faces.cells))
    # A face on a mirror plane is its own image, so it counts for less in the modes' norm.
    weights = np.sqrt(len(images) / (images == images[0]).sum(axis=0))
    factors = []
    for parity in signs:
        block = sum(sign * covariance[np.ix_(images[0], image)] for sign, image in zip(parity, images, strict=True))
        block *= np.outer(weights, weights) / len(images)
        factors.append(principal_factor_of(block, covariance.diagonal().max()))
    dtype = np.float32 if covariance.size >= _SINGLE_FROM else np.float64
    blocks = np.zeros((len(signs), len(weights), max(factor.shape[1] for factor in factors)), dtype)
    columns = np.zeros(blocks.shape[::2], np.intp)
    for parity, own in enumerate(ranks([np.square(factor).sum(axis=0) for factor in factors])):
        blocks[parity, :, : len(own)] = factors[parity] / weights[:, None]
        columns[parity, : len(own)] = own
    places = np.empty(faces.count, np.intp)
    places[images.ravel()] = np.arange(images.size)
    return {"blocks": blocks, "columns": columns, "signs": signs.astype(dtype), "places": places}


def principal_factor_of(covariance: Array, largest_variance: float) -> Array:
    """F with orthogonal columns, the longest first and at least one, and F Fᵀ = covariance."""
    values, vectors = principal_modes(covariance)
    tails = np.cumsum((vectors**2 * values)[:, ::-1], axis=1).max(axis=0)[::-1]
    count = max(1, np.count_nonzero(tails > _NEGLIGIBLE * largest_variance))
    return vectors[:, :count] * np.sqrt(values[:count])


def _mirror_images(faces: Faces) -> Indices:
    """The rows [image, face] of the faces of one corner, mirrored along each set of axes."""
    numbers = [part[..., 0] for part in faces.split(np.arange(faces.count)[:, None])]  # type: ignore[arg-type]
    images = []
    for steps in itertools.product((1, -1), repeat=len(faces.cells)):
        mirrored = [part[tuple(slice(None, None, step) for step in steps)] for part in numbers]
        corners = [part[tuple(slice((count + 1) // 2) for count in part.shape)] for part in mirrored]
        images.append(np.concatenate([corner.ravel() for corner in corners]))
    return np.array(images)
