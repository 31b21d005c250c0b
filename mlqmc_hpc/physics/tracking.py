"""Particles from a point to a side or a well."""

import math
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices, Mask
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.linear.system import as_columns
from mlqmc_hpc.physics.well_meshes import WellMesh, well_mesh
from mlqmc_hpc.volumes import Point, Problem, Scheme, State
from mlqmc_hpc.volumes.geometry import in_cells
from mlqmc_hpc.volumes.inlets import pieces_of, probe_at
from mlqmc_hpc.volumes.near_wells import local_k, stretching
from mlqmc_hpc.volumes.stencils import plain_stencils

_HALVINGS = 8  # from a cell to the core of a well. A well that captures a narrower strip than that captures nothing.
_MOST_IN_CELL = 8  # More wells than this in a cell get no meshes, since the work grows with their square.
_DEEPEST = 12  # levels that are searched for one with no such cell
_MOST_BOXES = 1_000_000  # in the meshes of all wells, and again in those of the wells beside a particle's start


class Meshes(NamedTuple):
    """The inlets' meshes, laid out for the kernel. `inlets[i]` has a part in `cells[i]`, and those are in order."""

    cells: Indices
    inlets: Indices
    edges: Array
    edge_ranges: Indices  # [inlet, axis, (start, stop)] in `edges`
    first_boxes: Indices  # of each inlet, in the two arrays that follow
    velocities: Array
    core: Mask
    left_out: Mask  # the inlets that have no mesh


class Ends(NamedTuple):
    """For each sample: the time for a porosity of 1 or NaN if the particle stagnates, and its well's number.

    That is −1 for none, and −2 for any of those that have no mesh.
    """

    times: Array
    wells: Indices


_SHARED: WeakKeyDictionary[Scheme, Meshes] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Tracker:
    """`start` is in cells. Among wells with no mesh, a particle ends in a cell of whose water they take most."""

    scheme: Scheme
    start: Array
    meshes: Meshes

    def follow(self, state: State, to_wall: bool = False) -> Ends:
        """With `to_wall`, the time ends at the radius of the well and not at its centre."""
        scheme = self.scheme
        times, inlets = self._track(state, np.zeros((0, 2, scheme.grid.ndim)))
        wells = np.append(scheme.inlets.wells, [-2, -1])[inlets]
        if to_wall and (walls := self._walls(wells))[:, 1].any():
            times, _ = self._track(state, walls)
        return Ends(math.prod(scheme.grid.spacing) * times, wells)

    def _track(self, state: State, walls: Array) -> tuple[Array, Indices]:
        from mlqmc_hpc.physics.particles import track

        scheme, grid, rates = self.scheme, self.scheme.grid, state.inlet_rates
        shapes = map(scheme.structure.face_shape, range(grid.ndim))
        face_strides = np.array([[math.prod(shape[axis + 1 :]) for axis in range(grid.ndim)] for shape in shapes])
        left_out = self.meshes.left_out[:, None]
        pumped = as_columns(-scheme.inlets.spread(left_out * rates, grid.cells) if left_out.any() else None)
        fluxes = tuple(map(as_columns, state.fluxes))
        volumes = np.zeros(0) if scheme.shares is None else scheme.shares.ravel()
        return track(fluxes, np.array(grid.cells), face_strides, pumped, self.meshes, rates, walls, self.start, volumes)

    def _walls(self, wells: Indices) -> Array:
        """[sample, 2, axis]: the centre of each sample's well in cells, and the radii in a cell, or zeros."""
        grid = self.scheme.grid
        walls = np.zeros((len(wells), 2, grid.ndim))
        for number in np.unique(wells[wells >= 0]).tolist():
            if (well := self.scheme.problem.wells[number]).radius:
                walls[wells == number] = in_cells(grid, well.at), np.divide(grid.spacing, well.radius)
                walls[wells == number, 1, 2:] *= not well.screen
        return walls


def tracker_from(scheme: Scheme, at: Point, owner: str, into_wells: bool) -> Tracker:
    """With `into_wells`, particles are followed within the cells of the wells too."""
    grid = scheme.grid
    start, home = in_cells(grid, at), probe_at(scheme.problem, grid, scheme.structure, at, owner).stencils.home[0]
    # A point on the edge of the active cells starts inside them.
    start = np.clip(start, home, np.nextafter(home + 1.0, 0))
    if not into_wells or not len(scheme.inlets):
        return Tracker(scheme, start, _laid_out(scheme, {}))
    stencils = scheme.inlets.stencils
    beside = ((stencils.home == home) | (stencils.neighbour == home)).all(axis=1)
    if beside.any():
        return Tracker(scheme, start, _laid_out(scheme, _meshes(scheme, beside, at)))
    if scheme not in _SHARED:
        _SHARED[scheme] = _laid_out(scheme, _meshes(scheme, beside, at))
    return Tracker(scheme, start, _SHARED[scheme])


def uncrowded_level(problem: Problem) -> int:
    """The first level on which every well has a mesh."""
    for level in range(_DEEPEST):
        grid = problem.grid.refined(level)
        centres = [pieces_of(well, grid)[0] for well in problem.wells]
        if not centres or not _crowded(grid, np.concatenate(centres)).any():
            break
    return level


def _crowded(grid: Grid, centres: Array) -> Mask:
    _, cells, counts = np.unique(plain_stencils(grid, centres).home, axis=0, return_inverse=True, return_counts=True)
    return counts[cells.ravel()] > _MOST_IN_CELL


def _meshes(scheme: Scheme, beside: Mask, at: Point) -> dict[int, WellMesh]:
    """A particle that starts `beside` an inlet spends all its time in that mesh.

    So that mesh is finer, and gets finer with the level, which lets the corrections show its error.
    """
    inlets, stretch = scheme.inlets, stretching(scheme.problem)
    conductivity = local_k(scheme, inlets.stencils, inlets.lengths > 0).conductivity
    narrowest, meshes = (stretch * scheme.grid.spacing).min(), {}
    for number in np.flatnonzero(~_crowded(scheme.grid, inlets.centres)).tolist():
        inlet = inlets.take([number])
        graded_axes = 2 if inlet.lengths[0] else scheme.grid.ndim
        lines = (_MOST_BOXES / (beside.sum() if beside[number] else len(inlets))) ** (1 / graded_axes) / 2 - 2
        halvings, steps = min(_HALVINGS, max(int(lines), 2)), 1.0
        if beside[number]:
            distance = np.linalg.norm(stretch * (scheme.problem.wells[inlet.wells[0]].nearest(at) - at))
            halvings = max(halvings, math.ceil(math.log2(16 / max(distance / narrowest, 1e-5))) if distance else 0)
            steps = min(2 ** (1 + scheme.level / 2), max(lines / (halvings + 2), 1))
        meshes[number] = well_mesh(scheme, inlet, conductivity[number], 0.5**halvings, steps)
    return meshes


def _laid_out(scheme: Scheme, by_inlet: dict[int, WellMesh]) -> Meshes:
    ndim, count, meshes = scheme.grid.ndim, len(scheme.inlets), by_inlet.values()
    numbers = np.array(list(by_inlet), np.intp)
    cells = np.ravel_multi_index(scheme.inlets.stencils.cells, scheme.grid.cells)[numbers]
    pairs = np.unique(np.column_stack([cells.ravel(), np.repeat(numbers, 2**ndim)]), axis=0)
    edges = [own for mesh in meshes for own in mesh.edges]
    stops = np.cumsum([0, *map(len, edges)])
    edge_ranges, first_boxes = np.zeros((count, ndim, 2), np.intp), np.zeros(count, np.intp)
    edge_ranges[numbers] = np.column_stack([stops[:-1], stops[1:]]).reshape(-1, ndim, 2)
    first_boxes[numbers] = np.cumsum([0, *(mesh.core.size for mesh in meshes)])[:-1]
    return Meshes(
        pairs[:, 0].copy(),
        pairs[:, 1].copy(),
        np.concatenate([np.zeros(0), *edges]),
        edge_ranges,
        first_boxes,
        np.concatenate([np.zeros((0, ndim, 2)), *(mesh.velocities.reshape(-1, ndim, 2) for mesh in meshes)]),
        np.concatenate([np.zeros(0, bool), *(mesh.core.ravel() for mesh in meshes)]),
        ~np.isin(np.arange(count), numbers),
    )
