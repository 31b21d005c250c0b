"""What the systems of all samples on one grid have in common."""

import math
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask, along
from mlqmc_hpc.linear.coarsening import Merge, Plan, make_plan, merge_cells, merge_faces, merge_in_pairs


@dataclass(frozen=True, eq=False)
class Structure:
    """A tensor grid with the cells' `widths` along each axis. Make one and keep it, since it holds the set-up.

    Cells that are not `active` have no flow, and their u is zero.
    `scales`, by axis, multiply the faces of every system, which saves a pass over each batch; zero closes a face.
    `typical` conductances, by axis, steer the coarsening, and never change the solution. Give them where layers or
    barriers differ by orders of magnitude. Without them the scales serve, or else the shape of the cells.
    `origin` is only used to say where a fault lies.
    """

    widths: tuple[Array, ...]
    active: Mask | None = None
    typical: tuple[Array, ...] | None = None
    scales: tuple[Array, ...] | None = None
    origin: tuple[float, ...] | None = None
    _plans: dict[tuple[int, ...], Plan] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def cells(self) -> tuple[int, ...]:
        return tuple(len(widths) for widths in self.widths)

    @property
    def ndim(self) -> int:
        return len(self.widths)

    @property
    def count(self) -> int:
        return math.prod(self.cells)

    def face_shape(self, axis: int) -> tuple[int, ...]:
        return tuple(n + (other == axis) for other, n in enumerate(self.cells))

    def side_shape(self, axis: int) -> tuple[int, ...]:
        return tuple(1 if other == axis else n for other, n in enumerate(self.cells))

    def geometry(self, axis: int) -> Array:
        """Each face's area over the distance between its two centres, or from its centre to the side."""
        padded = np.pad(self.widths[axis], 1)
        lengths = [*self.widths[:axis], 2 / (padded[:-1] + padded[1:]), *self.widths[axis + 1 :]]
        return reduce(np.multiply.outer, lengths)

    @cached_property
    def weights(self) -> tuple[Array, ...]:
        """What each face of a system is multiplied by: its scale, or zero where it touches an inactive cell."""
        weights = []
        for axis in range(self.ndim):
            weight = np.empty(self.face_shape(axis))
            weight[...] = 1.0 if self.scales is None else self.scales[axis]
            if self.active is not None:
                weight[along(axis, slice(-1))][~self.active] = 0
                weight[along(axis, slice(1, None))][~self.active] = 0
            weights.append(weight)
        return tuple(weights)

    def typical_conductances(self) -> tuple[Array, ...]:
        if self.typical is None and self.scales is not None:
            return self.weights
        given = self.typical or tuple(map(self.geometry, range(self.ndim)))
        return tuple(np.where(weight > 0, faces, 0.0) for weight, faces in zip(self.weights, given, strict=True))

    @cached_property
    def reference_face(self) -> tuple[int, int]:
        """The axis and the flat index of a strong face, whose conductance gives a sample's order of magnitude."""
        typical = self.typical_conductances()
        axis = int(np.argmax([faces.max() for faces in typical]))
        return axis, int(typical[axis].argmax())

    def plan(self, cuts: tuple[int, ...] = ()) -> Plan:
        """How the V-cycle coarsens this grid, never across the planes of x-faces numbered in `cuts`."""
        if cuts not in self._plans:
            has_holes = self.active is not None and not self.active.all()
            self._plans[cuts] = make_plan(self.widths, self.typical_conductances(), has_holes, cuts)
        return self._plans[cuts]

    @cached_property
    def halving(self) -> Merge:
        """The merge onto the grid of which this one is the refinement."""
        return merge_in_pairs(self.typical_conductances())

    @cached_property
    def coarser(self) -> tuple[Merge, "Structure"] | None:
        """The grid below this one in full multigrid, with a third of the cells at most; none if there is no such."""
        merge = None
        for step in self.plan().merges:
            merge = step if merge is None else merge.then(step)
            if 3 * math.prod(merge.coarse_cells) <= self.count:
                active = None if self.active is None else merge_cells(merge, self.active[..., None] * 1.0)[..., 0] > 0
                typical = merge_faces(merge, [faces[..., None] for faces in self.typical_conductances()])
                return merge, Structure(merge.widths(self.widths), active, tuple(faces[..., 0] for faces in typical))
        return None

    def describe(self, index: tuple[int, ...], normal: int | None = None) -> str:
        """Where a cell lies, or with `normal` the face on its low side across that axis."""
        origin = self.origin or (0.0,) * self.ndim
        at = [
            low + widths[:i].sum() + (0 if axis == normal else widths[i] / 2)
            for axis, (low, widths, i) in enumerate(zip(origin, self.widths, index, strict=True))
        ]
        cell = [min(int(i) + 1, n) for i, n in zip(index, self.cells, strict=True)]
        grid = " × ".join(map(str, self.cells))
        return f"[{', '.join(f'{x:.7g}' for x in at)}] (cell {cell} of {grid}, counted from 1)"
