"""How water crosses between layers on its way to a screen, at distances that the grid does not resolve.

`near_wells` lets the head of each inlet spread as in uniform ground that has the inlet's own k. But the cells of an
aquifer are far wider than thick, so within one cell the water passes through many layers of different k. In layered
ground the heat kernel of `green` is still a product, whose vertical factor follows from the modes of the column of
layers. Here each sample's own factor takes the place of the uniform one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.volumes.green import Pairs, Spots, horizontal_heads
from mlqmc_hpc.volumes.inlets import Inlets
from mlqmc_hpc.volumes.medium import Medium
from mlqmc_hpc.volumes.near_wells import SCREEN_RINGS, LocalK, local_k, outer_ring, rings_name
from mlqmc_hpc.volumes.scheme import Scheme
from mlqmc_hpc.volumes.stencils import Stencils, fitted_stencils, plain_stencils


class Profile(NamedTuple):
    """The horizontal `k` [sample, layer] at some distance from a well, and the modes of vertical flow that go with it.

    `decay` is [sample, mode], and `shapes` is [sample, layer, mode].
    """

    k: Array
    decay: Array
    shapes: Array


@dataclass(frozen=True, eq=False)
class Column:
    """All the layers of cells at a screened well, of which those in `active` have the k that `k` finds.

    `faces` are the places of the faces between them, and `weights` turn k there into conductances per area.
    """

    well: int
    thickness: float
    active: Indices
    k: LocalK
    faces: Stencils
    weights: Array

    def profiles(self, medium: Medium) -> list[Profile]:
        """On the grid, and if the well has rings, on the outer and on the inner ones."""
        on_grid = np.ones((self.weights.shape[1] - 1, medium.samples))
        on_grid[self.active] = self.k(medium)
        found = [on_grid]
        if (rings := medium.extras.get(rings_name(self.well))) is not None:
            groups = rings[:, :SCREEN_RINGS], rings[:, min(SCREEN_RINGS, rings.shape[1] - 1) :]
            found += [1 / np.mean(1 / group, axis=1) for group in groups]
        x, y = (own[0] for own in self.faces.cells[:2])
        conductances = np.einsum("cf,cfs->sf", self.weights, medium.faces[2][x, y])
        return [_profile(k.T, conductances, self.thickness) for k in found]


def column_at(scheme: Scheme, well: int) -> Column:
    grid, at = scheme.grid, scheme.problem.wells[well].at
    centres = [(*at[:2], z) for z in grid.centres(2)]
    stencils, stranded = fitted_stencils(grid, scheme.structure, centres, by_resistance=True)
    active = np.delete(np.arange(len(centres)), stranded)
    k = local_k(scheme, stencils.take(active), np.ones(len(active), bool))
    faces = plain_stencils(grid, centres[:1])
    per_area = scheme.structure.weights[2][faces.cells[0][0], faces.cells[1][0]] / (grid.spacing[0] * grid.spacing[1])
    return Column(well, grid.spacing[2], active, k, faces, faces.shares.T * per_area)


def _profile(k: Array, conductances: Array, thickness: float) -> Profile:
    scales, layers = 1 / np.sqrt(k * thickness), np.arange(k.shape[1])
    matrices = np.zeros((*k.shape, k.shape[1]))
    matrices[:, layers, layers] = (conductances[:, 1:] + conductances[:, :-1]) * scales**2
    matrices[:, layers[1:], layers[:-1]] = -conductances[:, 1:-1] * scales[:, 1:] * scales[:, :-1]
    decay, shapes = np.linalg.eigh(matrices)
    return Profile(k, np.maximum(decay, 0), shapes * scales[..., None])


@dataclass(frozen=True, eq=False)
class Layering:
    """What layers add to the heads in the layers `targets`, from a screen's inlets in the layers `sources`.

    `heads` [profile, step] are the horizontal factor of each profile's part at the `times`, and `uniform`
    [profile, target, source] is what has been counted for those parts already, for a k of 1.
    """

    well: int
    targets: Indices
    sources: Indices
    times: Array
    heads: Array
    uniform: Array

    def __call__(self, profiles: list[Profile]) -> Array:
        """For a unit rate at each inlet, [sample, target, source]."""
        heads, uniform = self.heads, self.uniform
        if len(profiles) == 1:
            heads, uniform = heads.sum(axis=0, keepdims=True), uniform.sum(axis=0, keepdims=True)
        parts = [
            _spread(profile, self.targets, self.sources, self.times, own) - counted / profile.k[:, None, self.sources]
            for profile, own, counted in zip(profiles, heads, uniform, strict=True)
        ]
        return np.sum(parts, axis=0)


def layering_to(scheme: Scheme, well: int, targets: Inlets, conductivity: Array, rates: Array | None) -> Layering:
    """The targets lie one above the other. If they are the well's own inlets, `rates` are those of uniform ground."""
    problem, grid = scheme.problem, scheme.grid
    sources, radius = scheme.inlets.take(scheme.inlets.of(well)), problem.wells[well].radius or 0.0
    places = [Spots(own.centres[:1, :2], np.zeros(1), own.centres[:1, :2]) for own in (targets, sources)]
    bore = radius * (np.linalg.norm(places[0].centres - places[1].centres, axis=1) <= radius)
    pair = Pairs(places[0], places[1], conductivity[None, :2], bore, np.array([outer_ring(problem, grid, True)]))
    times, rings, true, on_grid = horizontal_heads(problem, grid, pair)
    heads = true * (np.digitize(rings, [0, SCREEN_RINGS]) == np.arange(3)[:, None])
    heads[0] -= on_grid
    bottom, top = (2.0 * side.has_pressure for side in scheme.sides[4:])
    conductances = np.array([[bottom, *np.ones(grid.cells[2] - 1), top]]) * conductivity[2] / grid.spacing[2]
    alike = _profile(np.ones((1, grid.cells[2])), conductances, grid.spacing[2])
    uniform = np.concatenate([_spread(alike, targets.layers, sources.layers, times, own) for own in heads])
    if rates is not None:
        # In its own well, each inlet has been given the whole head as if its own rate alone made it.
        uniform = np.array([np.diag(own @ rates / rates) for own in uniform])
    return Layering(well, targets.layers, sources.layers, times, heads, uniform)


def _spread(profile: Profile, targets: Indices, sources: Indices, times: Array, heads: Array) -> Array:
    by_mode = np.einsum("smt,t->sm", np.exp(-profile.decay[..., None] * times), heads)
    return np.einsum("sim,sjm->sij", profile.shapes[:, targets] * by_mode[:, None], profile.shapes[:, sources])
