"""Where the wells meet a grid. A well has one inlet, or with a screen one in each layer of cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices, Mask
from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.linear import Structure
from mlqmc_hpc.volumes.geometry import Point
from mlqmc_hpc.volumes.problem import Problem
from mlqmc_hpc.volumes.stencils import Stencils, drained_shares, fitted_stencils
from mlqmc_hpc.volumes.wells import Well, follows_wells


@dataclass(frozen=True, eq=False)
class Inlets:
    """For each inlet: the number of its well, its centre, and its length along z or 0 for a point.

    The stencils share out each inlet's rate. Being multilinear, they keep it in one place on every level. An inlet
    within half a cell of a side with a pressure exchanges the part `drained` [inlet, side] directly with that side.
    """

    wells: Indices
    centres: Array
    lengths: Array
    stencils: Stencils
    drained: Array

    def __len__(self) -> int:
        return len(self.wells)

    def take(self, inlets: Any) -> "Inlets":
        stencils = self.stencils.take(inlets)
        return Inlets(self.wells[inlets], self.centres[inlets], self.lengths[inlets], stencils, self.drained[inlets])

    @property
    def layers(self) -> Indices:
        return self.stencils.home[:, -1]

    def of(self, well: int) -> Indices:
        return np.arange(*np.searchsorted(self.wells, [well, well + 1]))

    @cached_property
    def parts(self) -> Array:
        """Each inlet's share of its well's length."""
        lengths = np.where(self.lengths > 0, self.lengths, 1.0)
        return lengths / np.bincount(self.wells, lengths)[self.wells]

    def heads(self, u: Array, sides: tuple[Array | None, ...] = ()) -> Array:
        """The grid's head at each inlet, [inlet, sample]. `sides` are as in `Forcing`."""
        heads = (1 - self.drained.sum(axis=1, keepdims=True)) * self.stencils.mean(u)
        for drained, given in zip(self.drained.T, sides, strict=False):
            if given is not None and drained.any():
                heads += drained[:, None] * self.stencils.mean(given)
        return heads

    def spread(self, rates: Array, cells: tuple[int, ...]) -> Array:
        """From rates [inlet, sample] to [x, y(, z), sample]. An axis with one entry stands for all its cells."""
        total = np.zeros((*cells, rates.shape[1]))
        for corner, shares in enumerate(self.stencils.shares.T):
            index = [np.minimum(own[:, corner], n - 1) for own, n in zip(self.stencils.cells, cells, strict=True)]
            np.add.at(total, tuple(index), shares[:, None] * rates)
        return total


def inlets_on(problem: Problem, grid: Grid, structure: Structure) -> Inlets:
    """Parts of a screen that lie in inactive cells give no water."""
    pieces = [pieces_of(well, grid) for well in problem.wells]
    wells = np.repeat(np.arange(len(pieces)), [len(lengths) for _, lengths in pieces]).astype(np.intp)
    centres = np.concatenate([np.zeros((0, grid.ndim)), *(centres for centres, _ in pieces)])
    lengths = np.concatenate([np.zeros(0), *(lengths for _, lengths in pieces)])
    followed = follows_wells(problem.wells)
    stencils, stranded = fitted_stencils(grid, structure, centres, by_resistance=followed)
    drained = drained_shares(stencils, followed * open_pressure_sides(problem, structure, stencils))
    inlets = Inlets(wells, centres, lengths, stencils, drained).take(np.delete(np.arange(len(wells)), stranded))
    for number in np.setdiff1d(wells, inlets.wells):
        raise InputError(f"{problem.wells[number].label} lies in an inactive cell")
    return inlets


def probe_at(problem: Problem, grid: Grid, structure: Structure, at: Point, owner: str) -> Inlets:
    """A point at which a head is read, as an inlet of no well."""
    stencils, stranded = fitted_stencils(grid, structure, [at], by_resistance=follows_wells(problem.wells))
    if stranded.size:
        raise InputError(f"{owner} has the point {list(at)}, which lies in an inactive cell")
    drained = drained_shares(stencils, open_pressure_sides(problem, structure, stencils))
    return Inlets(np.zeros(1, np.intp), np.array([at], float), np.zeros(1), stencils, drained)


def pieces_of(well: Well, grid: Grid, all_layers: bool = False) -> tuple[Array, Array]:
    """The centres [piece, axis] and the lengths of a well's pieces in the layers of a grid.

    With `all_layers`, a layer that the screen does not reach is a piece as a whole.
    """
    if not well.screen:
        return np.array([well.at], dtype=float), np.zeros(1)
    edges = np.clip(grid.origin[2] + np.arange(grid.cells[2] + 1) * grid.spacing[2], *well.screen)
    lengths = np.diff(edges)
    used = lengths > 1e-6 * lengths.max()
    heights = np.where(used, edges[:-1] + lengths / 2, grid.centres(2))
    centres = np.column_stack([np.tile(well.at[:2], (len(lengths), 1)), heights])
    return centres[used | all_layers], np.where(used, lengths, grid.spacing[2])[used | all_layers]


def open_pressure_sides(problem: Problem, structure: Structure, stencils: Stencils) -> Mask:
    """[point, side]: whether the side has a pressure, and its face in line with the point is open."""
    found = np.zeros(stencils.to_sides.shape, bool)
    for number in map(SIDES.index, problem.pressures):
        axis, high = divmod(number, 2)
        face = stencils.home.copy()
        face[:, axis] = high * structure.cells[axis]
        found[:, number] = (structure.typical or structure.weights)[axis][tuple(face.T)] > 0
    return found
