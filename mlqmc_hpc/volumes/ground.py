"""The ground that a map describes: k on uneven cells, by direction, with inactive cells and thin barriers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask, along
from mlqmc_hpc.volumes.ground_parts import Parts, parts_of

# An edge across which k changes by more than this factor somewhere is sharp. Levels keep such edges in their place.
SHARP_CONTRAST = 10.0
_LOWER, _UPPER = slice(None, -1), slice(1, None)


@dataclass(frozen=True, eq=False)
class Ground:
    """Cells between `edges`, which are measured from the domain's origin and reach its size.

    `k[axis]` is k along that axis, and 0 where nothing flows that way. `skins[axis]`, unless None, is the resistance
    (thickness over k) of a barrier without thickness on each cell's upper face; an infinite one seals it.
    """

    edges: tuple[Array, ...]
    k: tuple[Array, ...]
    skins: tuple[Array | None, ...]

    @property
    def ndim(self) -> int:
        return len(self.edges)

    @property
    def cells(self) -> tuple[int, ...]:
        return self.k[0].shape

    @cached_property
    def active(self) -> Mask:
        return np.logical_or.reduce([k > 0 for k in self.k])

    @cached_property
    def has_seals(self) -> bool:
        """Whether any face is closed, so that parts may be cut off."""
        return any(not k.all() for k in self.k) or any(np.isinf(skin).any() for skin in self.skins if skin is not None)

    @cached_property
    def sharp_edges(self) -> tuple[Array, ...]:
        found = []
        for axis, skin in enumerate(self.skins):
            sharp = np.zeros(self.cells[axis] - 1, dtype=bool)
            for k in _distinct(self.k):
                lower, upper = k[along(axis, _LOWER)], k[along(axis, _UPPER)]
                sharp |= _anywhere((lower > SHARP_CONTRAST * upper) | (upper > SHARP_CONTRAST * lower), axis)
            if skin is not None:
                sharp |= _anywhere(skin[along(axis, _LOWER)] > 0, axis)
            found.append(self.edges[axis][1:-1][sharp])
        return tuple(found)

    @cached_property
    def parts(self) -> Parts:
        return parts_of([self._open_faces(axis) for axis in range(self.ndim)])

    def _open_faces(self, axis: int) -> Mask:
        """Whether water can pass each face along an axis, the two outer ones included."""
        conducts, skin = self.k[axis] > 0, self.skins[axis]
        upwards = conducts if skin is None else conducts & np.isfinite(skin)
        inner = upwards[along(axis, _LOWER)] & conducts[along(axis, _UPPER)]
        return np.concatenate([conducts[along(axis, slice(1))], inner, conducts[along(axis, slice(-1, None))]], axis)

    def merged(self) -> "Ground":
        """The same ground without the edges across which nothing changes."""
        ground = self
        for axis, skin in enumerate(self.skins):
            changes = np.zeros(self.cells[axis] - 1, dtype=bool)
            for array in _distinct((*ground.k, *ground.skins)):
                changes |= _anywhere(array[along(axis, _LOWER)] != array[along(axis, _UPPER)], axis)
            if skin is not None:
                changes |= _anywhere(skin[along(axis, _LOWER)] > 0, axis)
            if not changes.all():
                # Each merged cell takes the last of its parts, which holds the skin on its upper face.
                last = np.flatnonzero(np.append(changes, True))
                ground = ground._taken(axis, last, np.append(0.0, self.edges[axis][last + 1]))
        return ground

    def without(self, cells: Mask) -> "Ground":
        """The ground with these cells inactive."""
        closed = {id(k): np.where(cells, 0.0, k) for k in _distinct(self.k)}
        return replace(self, k=tuple(closed[id(k)] for k in self.k))

    def _taken(self, axis: int, index: np.ndarray, edges: Array) -> "Ground":
        taken = {id(array): array.take(index, axis) for array in _distinct((*self.k, *self.skins))}
        return Ground(
            (*self.edges[:axis], edges, *self.edges[axis + 1 :]),
            tuple(taken[id(k)] for k in self.k),
            tuple(None if skin is None else taken[id(skin)] for skin in self.skins),
        )


def with_multipliers(edges: tuple[Array, ...], k: tuple[Array, ...], multipliers: dict[int, Array]) -> Ground:
    """The ground in which the conductance between two cells is multiplied by the factor of their face.

    A factor below 1 is a fault or a shale on the face, so it becomes a skin. No skin has a negative resistance, so a
    factor above 1 multiplies k in the two half cells instead.
    """
    skins: list[Array | None] = [None] * len(edges)
    for axis, factors in multipliers.items():
        widths = np.diff(edges[axis]).reshape([-1 if other == axis else 1 for other in range(len(edges))])
        with np.errstate(divide="ignore", invalid="ignore"):
            halves = widths / (2 * k[axis])
            resistance = halves[along(axis, _LOWER)] + halves[along(axis, _UPPER)]
            skin = np.where((factors < 1) & np.isfinite(resistance), (1 / factors - 1) * resistance, 0.0)
        skins[axis] = _padded(skin, axis, (0, 1), 0.0) if skin.any() else None
    ground = Ground(edges, k, tuple(skins))
    raised = {axis: np.maximum(factors, 1) for axis, factors in multipliers.items() if (factors > 1).any()}
    while raised:
        axis, factors = raised.popitem()
        ground = _with_raised_faces(ground, axis, factors)
        raised = {other: np.repeat(own, 2, axis) for other, own in raised.items()}
    return ground


def _with_raised_faces(ground: Ground, axis: int, factors: Array) -> Ground:
    edges, count = ground.edges[axis], ground.cells[axis]
    halved = np.interp(np.arange(2 * count + 1) / 2, np.arange(count + 1), edges)
    ground = ground._taken(axis, np.arange(2 * count) // 2, halved)
    if (skin := ground.skins[axis]) is not None:
        skin[along(axis, slice(0, None, 2))] = 0.0
    k = ground.k[axis] * _padded(np.repeat(factors, 2, axis), axis, (1, 1), 1.0)
    return replace(ground, k=(*ground.k[:axis], k, *ground.k[axis + 1 :]))


def _padded(array: Array, axis: int, ends: tuple[int, int], value: float) -> Array:
    return np.pad(array, [ends if other == axis else (0, 0) for other in range(array.ndim)], constant_values=value)


def _distinct(arrays: tuple[Array | None, ...]) -> list[Array]:
    """Axes with the same k share one array, which is then worked on once."""
    return list({id(array): array for array in arrays if array is not None}.values())


def _anywhere(mask: Mask, axis: int) -> Mask:
    return mask.any(axis=tuple(other for other in range(mask.ndim) if other != axis))
