"""The coarse grids of multigrid, for both engines.

A coarse cell merges neighbouring cells, a whole plane of them at a time, so every grid is a tensor grid. Relaxation
leaves the error smooth only across strong faces. Cells are therefore merged across those alone: stretched cells wait
until the other axes have caught up, and aquifers stay apart while the aquitard between them is the weaker link.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices, Mask, along

_STRONG_AXIS = 0.4  # of the strongest axis
_STRONG_PLANE = 0.1  # of the strongest plane on its axis
_WALL, _WALL_SHARE = 1e-3, 0.02  # the relative conductance of a wall, and the least share of a plane that it covers
_WIDER = 3.0  # cells that are so much wider than the narrowest on their axis wait for those to catch up
_SAMPLED = 48  # faces along each axis of a plane that are enough to judge it
_IRREGULAR_CONTRAST, _SINGLE_PRECISION_CONTRAST = 30.0, 1e4


@dataclass(frozen=True, eq=False)
class AxisMerge:
    """`parents` are the coarse cells of the fine ones along an axis.

    `factors` turn the conductance of each fine face into its part of a coarse face, whose centres are further apart.
    They are zero inside a coarse cell. `resistances` are those of the planes of fine faces, infinite if closed.
    """

    parents: Indices
    factors: Array
    resistances: Array

    @property
    def coarse_cells(self) -> int:
        return int(self.parents[-1]) + 1

    @property
    def face_parents(self) -> Indices:
        return np.append(self.parents, self.coarse_cells)


@dataclass(frozen=True, eq=False)
class Merge:
    """The step from one grid to a coarser one."""

    axes: tuple[AxisMerge, ...]

    @property
    def coarse_cells(self) -> tuple[int, ...]:
        return tuple(axis.coarse_cells for axis in self.axes)

    def widths(self, fine: Sequence[Array]) -> tuple[Array, ...]:
        """The coarse cells' widths along each axis."""
        return tuple(np.bincount(axis.parents, own).astype(float) for axis, own in zip(self.axes, fine, strict=True))

    def then(self, later: "Merge") -> "Merge":
        """Two steps as one."""
        return Merge(
            tuple(
                AxisMerge(
                    second.parents[first.parents], first.factors * second.factors[first.face_parents], first.resistances
                )
                for first, second in zip(self.axes, later.axes, strict=True)
            )
        )

    def tables(self, normal: int | None) -> tuple[np.ndarray, Array]:
        """The targets and the factors that `kernels.restrict` takes, for the faces across an axis or for cells."""
        return self._tables[normal]

    @cached_property
    def _tables(self) -> dict[int | None, tuple[np.ndarray, Array]]:
        tables = {}
        ndim, longest = len(self.axes), max(len(axis.factors) for axis in self.axes)
        for normal in (None, *range(ndim)):
            targets, factors = np.zeros((3, longest), np.uint32), np.ones((3, longest))
            for number, axis in enumerate(self.axes):
                targets[number - ndim, : len(axis.factors)] = axis.face_parents
                if number == normal:
                    factors[number - ndim, : len(axis.factors)] = axis.factors
            tables[normal] = targets, factors
        return tables


@dataclass(frozen=True)
class Plan:
    """All the steps from a grid down to one cell. Equal plans share an engine's set-up.

    A grid with holes or barriers is `irregular`: coarse cells then straddle them, so the engines stop coarsening early.
    With `high_contrast`, single precision is not enough for the preconditioner.
    """

    cells: tuple[int, ...]
    irregular: bool
    high_contrast: bool
    digest: bytes
    merges: tuple[Merge, ...] = field(compare=False)


def make_plan(widths: Sequence[Array], typical: Sequence[Array], has_holes: bool, cuts: tuple[int, ...] = ()) -> Plan:
    """The plan for typical conductances by axis. No step merges across the planes of x-faces numbered in `cuts`."""
    cells = tuple(faces.shape[axis] - 1 for axis, faces in enumerate(typical))
    contrast = max(_contrast(faces[along(axis, slice(1, -1))]) for axis, faces in enumerate(typical))
    has_holes = has_holes or not all(faces[along(axis, slice(1, -1))].all() for axis, faces in enumerate(typical))
    kept = np.array(cuts, np.int64)
    merges = []
    while (merge := _next_merge(widths, typical, kept)) is not None:
        merges.append(merge)
        widths = merge.widths(widths)
        kept = merge.axes[0].face_parents[kept]
        typical = [faces[..., 0] for faces in merge_faces(merge, [faces[..., None] for faces in typical])]
    return _plan(cells, merges, has_holes or contrast > _IRREGULAR_CONTRAST, contrast > _SINGLE_PRECISION_CONTRAST)


def even_plan(cells: tuple[int, ...]) -> Plan:
    """The plan that merges every axis in every step, found without any array of the grid's size."""
    merges: list[Merge] = []
    coarse = cells
    while math.prod(coarse) > 1:
        merges.append(Merge(tuple(_pair(np.ones(n - 1, bool), np.ones(n + 1)) for n in coarse)))
        coarse = merges[-1].coarse_cells
    return _plan(cells, merges, False, False)


def merge_in_pairs(typical: Sequence[Array]) -> Merge:
    planes = [_resistances(faces, axis) for axis, faces in enumerate(typical)]
    return Merge(tuple(_pair(np.ones(len(resistances) - 2, bool), resistances) for resistances in planes))


def merge_faces(merge: Merge, faces: Sequence[Array], weights: Sequence[Array] | None = None) -> tuple[Array, ...]:
    """The coarse conductances [x, y(, z), sample] for fine ones, which are first multiplied by their weights."""
    return tuple(_restrict(merge, own, axis, weights[axis] if weights else None) for axis, own in enumerate(faces))


def merge_cells(merge: Merge, values: Array) -> Array:
    """The sum of values [x, y(, z), sample] over each coarse cell. An axis with one entry keeps it."""
    return _restrict(merge, values, None, None)


def _restrict(merge: Merge, fine: Array, normal: int | None, weights: Array | None) -> Array:
    from mlqmc_hpc.linear.kernels import restrict

    counts = zip(merge.coarse_cells, fine.shape, strict=False)
    shape = [min(coarse + (axis == normal), own) for axis, (coarse, own) in enumerate(counts)]
    coarse = np.zeros((*shape, fine.shape[-1]))
    scales = np.empty((0, 0, 0)) if weights is None else in_3d(weights[..., None])[..., 0]
    restrict(in_3d(np.ascontiguousarray(fine)), scales, *merge.tables(normal), in_3d(coarse))
    return coarse


def in_3d(array: Array) -> Array:
    """[x, y(, z), sample] with a leading axis of one entry in 2D."""
    return array.reshape(math.prod(array.shape[:-3]), *array.shape[-3:])


def _plan(cells: tuple[int, ...], merges: list[Merge], irregular: bool, high_contrast: bool) -> Plan:
    digest = hashlib.sha256()
    for axis in (axis for merge in merges for axis in merge.axes):
        digest.update(axis.factors.tobytes())
    return Plan(cells, bool(irregular), bool(high_contrast), digest.digest(), tuple(merges))


def _contrast(faces: Array) -> float:
    return float(faces.max(initial=0) / faces.min(initial=np.inf, where=faces > 0))


def _next_merge(widths: Sequence[Array], typical: Sequence[Array], cuts: Indices) -> Merge | None:
    allowed = [np.ones(faces.shape[axis] - 2, bool) for axis, faces in enumerate(typical)]
    allowed[0][cuts[(cuts > 0) & (cuts <= len(allowed[0]))] - 1] = False
    if not any(planes.any() for planes in allowed):
        return None
    strengths = [np.where(planes, own, 0.0) for planes, own in zip(allowed, _strengths(typical), strict=True)]
    by_axis = [own.max(initial=0) for own in strengths]
    axes = []
    for axis, faces in enumerate(typical):
        strong = (by_axis[axis] >= _STRONG_AXIS * max(by_axis)) & (strengths[axis] >= _STRONG_PLANE * by_axis[axis])
        strong &= allowed[axis]
        merged_widths = widths[axis][:-1] + widths[axis][1:]
        strong &= merged_widths <= _WIDER * merged_widths.min(initial=np.inf, where=strong)
        axes.append(_pair(strong, _resistances(faces, axis)))
    return Merge(tuple(axes))


def _strengths(typical: Sequence[Array]) -> list[Array]:
    """For each inner plane, the geometric mean of its faces' conductance over that of the strongest face nearby.

    A plane counts as weak too if a wall runs along part of it, and not along most other planes.
    """
    strongest = np.zeros([faces.shape[axis] - 1 for axis, faces in enumerate(typical)])
    inner = [faces[along(axis, slice(1, -1))] for axis, faces in enumerate(typical)]
    for axis, faces in enumerate(inner):
        for cells in (strongest[along(axis, slice(-1))], strongest[along(axis, slice(1, None))]):
            np.maximum(cells, faces, out=cells)
    strengths = []
    for axis, faces in enumerate(inner):
        sampled = _sampled(faces, axis)
        low, high = (strongest[sampled][along(axis, cells)] for cells in (slice(-1), slice(1, None)))
        relative = faces[sampled] / np.maximum(np.maximum(low, high), np.finfo(float).tiny)
        walls = (relative < _WALL) & (low > 0) & (high > 0)
        shares = walls.mean(axis=tuple(other for other in range(walls.ndim) if other != axis))
        holds_wall = shares > 2 * (np.median(shares) if shares.size else 0) + _WALL_SHARE
        strengths.append(_plane_means(relative, axis) * np.where(holds_wall, _STRONG_PLANE / 10, 1))
    return strengths


def _resistances(faces: Array, axis: int) -> Array:
    with np.errstate(divide="ignore"):
        return 1 / _plane_means(faces[_sampled(faces, axis)], axis)


def _sampled(faces: Array, axis: int) -> tuple[slice, ...]:
    """Enough faces of each plane. All are taken where some are closed, and an odd step meets alternating layers."""
    if faces.size == 0 or not faces[along(axis, slice(1, -1))].all():
        return ()
    return tuple(slice(None, None, 1 if other == axis else n // _SAMPLED | 1) for other, n in enumerate(faces.shape))


def _plane_means(values: Array, axis: int) -> Array:
    """The geometric mean of the positive values in each plane across the axis, and zero where there are none."""
    others = tuple(other for other in range(values.ndim) if other != axis)
    counts = (values > 0).sum(axis=others)
    logs = np.log(np.where(values > 0, values, 1.0)).sum(axis=others)
    return np.where(counts > 0, np.exp(logs / np.maximum(counts, 1)), 0.0)


def _pair(strong: Mask, resistances: Array) -> AxisMerge:
    """Merge cells in pairs from the low end, across strong inner planes only. An odd one out stays as it is."""
    planes = np.arange(len(strong))
    run_starts = np.maximum.accumulate(np.where(strong, 0, planes + 1))
    inside = np.pad(strong & ((planes - run_starts) % 2 == 0), 1)
    # From a coarse centre to the next, the flow also crosses half of the plane inside each of the two cells.
    halves = np.pad(np.where(inside, resistances / 2, 0.0), 1)
    with np.errstate(invalid="ignore"):
        factors = 1 / (1 + (halves[:-2] + halves[2:]) / resistances)
    # A much smaller factor would make the coarse correction overshoot. Rounding lets like grids share a plan.
    factors = np.round(np.where(np.isnan(factors), 0.5, np.maximum(factors, 1 / 3)) * 96) / 96
    return AxisMerge(np.cumsum(~inside[:-1]) - 1, np.where(inside, 0.0, factors), resistances)
