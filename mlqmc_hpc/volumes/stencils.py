"""Points among the cells: the multilinear weights by which a well's rate is shared out, and a head is read."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.linear import Structure
from mlqmc_hpc.volumes.geometry import in_cells


@dataclass(frozen=True, eq=False)
class Stencils:
    """Along each axis, a point lies between the centre of its `home` cell and that of a `neighbour`.

    `towards` is the neighbour's weight. Where a side takes the neighbour's place, that weight is 0 and the side's is
    in `to_sides` [point, side]. The other arrays are [point, axis].
    """

    home: Indices
    neighbour: Indices
    towards: Array
    to_sides: Array

    def take(self, points: Any) -> "Stencils":
        return Stencils(self.home[points], self.neighbour[points], self.towards[points], self.to_sides[points])

    @cached_property
    def cells(self) -> tuple[Indices, ...]:
        """By axis, the indices [point, corner] of the cells around each point."""
        chosen = np.where(self._corners, self.neighbour[:, None], self.home[:, None])
        return tuple(np.moveaxis(chosen, -1, 0))

    @cached_property
    def shares(self) -> Array:
        """The weights [point, corner] of those cells, which add up to 1."""
        return np.where(self._corners, self.towards[:, None], 1 - self.towards[:, None]).prod(axis=-1)

    def mean(self, values: Array) -> Array:
        """From values [x, y(, z), sample] to [point, sample]. An axis with one entry stands for all its cells."""
        cells = tuple(np.minimum(index, count - 1) for index, count in zip(self.cells, values.shape, strict=False))
        return np.einsum("pc,pcs->ps", self.shares, values[cells])

    @property
    def _corners(self) -> Any:
        return np.array(list(product((False, True), repeat=self.home.shape[1])))


def plain_stencils(grid: Grid, points: Any) -> Stencils:
    """For points [point, axis], as if all cells were alike."""
    position = in_cells(grid, np.reshape(points, (-1, grid.ndim)))  # type: ignore[arg-type]
    home = np.minimum(position.astype(np.intp), np.subtract(grid.cells, 1))
    offset = position - home - 0.5
    beyond = home + np.sign(offset).astype(np.intp)
    to_sides = np.stack([beyond < 0, beyond >= grid.cells], axis=-1) * 2 * abs(offset)[..., None]
    neighbour = np.clip(beyond, 0, np.subtract(grid.cells, 1))
    return Stencils(home, neighbour, abs(offset) * (neighbour != home), to_sides.reshape(len(home), 2 * grid.ndim))


def fitted_stencils(grid: Grid, structure: Structure, points: Any, by_resistance: bool) -> tuple[Stencils, Indices]:
    """Stencils that reach no inactive cell and cross no closed face, and the points that have no active cell at all.

    With `by_resistance` the weights follow the resistance between the centres in place of the distance, so that a
    well at the edge of a clay takes its water from the sand.
    """
    stencils = plain_stencils(grid, points)
    if structure.active is None and structure.typical is None:
        return stencils, np.zeros(0, np.intp)
    conductances, stranded = structure.typical_conductances(), []
    active = np.ones(grid.cells, bool) if structure.active is None else structure.active
    for point, (home, neighbour) in enumerate(zip(stencils.home, stencils.neighbour, strict=True)):
        towards = stencils.towards[point]
        if not _move_home(home, neighbour, towards, active):
            stranded.append(point)
            continue
        for axis in np.flatnonzero(towards):
            towards[axis] *= _ease(conductances[axis], home, axis, neighbour[axis], by_resistance)
        for axis in np.argsort(towards):
            if not towards[axis] or not active[np.ix_(*np.transpose([home, neighbour]))].all():
                neighbour[axis], towards[axis] = home[axis], 0.0
    return stencils, np.array(stranded, np.intp)


def _move_home(home: Indices, neighbour: Indices, towards: Array, active: Any) -> bool:
    """Make the nearest active cell the home, in place. False if there is none."""
    corners = np.array(list(product((False, True), repeat=len(home))))
    weights = [math.prod(np.where(own, towards, 1 - towards)) for own in corners]
    weights *= active[tuple(np.where(corners, neighbour, home).T)]
    swapped = corners[np.argmax(weights)]
    home[swapped], neighbour[swapped], towards[swapped] = neighbour[swapped], home[swapped], 1 - towards[swapped]
    return bool(max(weights))


def _ease(faces: Array, home: Indices, axis: int, neighbour: int, by_resistance: bool) -> float:
    """How well the face to the neighbour conducts, beside the home cell's own ground."""
    line = faces[(*home[:axis], slice(None), *home[axis + 1 :])]
    shared, opposite = (home[axis] + 1, home[axis]) if neighbour > home[axis] else (home[axis], home[axis] + 1)
    if not line[shared]:
        return 0.0
    # The home cell's other face stands for its ground, unless that face is closed or lies on a side.
    if not by_resistance or not line[opposite] or opposite in (0, len(line) - 1):
        return 1.0
    return min(float(line[shared] / line[opposite]), 2.0)


def drained_shares(stencils: Stencils, has_pressure: Any) -> Array:
    """[point, side]: what a source at each point exchanges directly with the sides that have a pressure."""
    direct = stencils.to_sides * has_pressure
    total = 1 - (1 - direct).prod(axis=1, keepdims=True)
    return direct * total / np.maximum(direct.sum(axis=1, keepdims=True), 1e-300)
