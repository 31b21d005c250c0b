"""The k of rings around the wells near which a head is read, from the radius out to the size of a cell.

The means of log k over the rings are drawn together with a level's faces. Each ring is half as wide as the one around
it, so a level has the rings of the next coarser one but for the outermost.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.fields.covariance import Covariance
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.volumes import Media, Medium, Point, Problem, Well
from mlqmc_hpc.volumes.ground import Ground
from mlqmc_hpc.volumes.inlets import pieces_of
from mlqmc_hpc.volumes.medium import WrappedMedia
from mlqmc_hpc.volumes.near_wells import SCREEN_RINGS, outer_ring, rings_name, stretching
from mlqmc_hpc.volumes.stencils import plain_stencils

_FIELD_POINTS, _MAP_POINTS = 4, 32  # of a ring, in each quadrant or octant
_UNIFORM = 3e-4  # within a ring around which log k has less variance than this, it is taken to be uniform
_EDGE = 1.25  # rings whose means of a sharp map's k differ by more than this factor cross an edge
_SEALED = 1e-12  # of the largest k: it stands in for none, whose logarithm is not finite
_CHEAP_CELLS = 70_000


@dataclass(frozen=True, eq=False)
class _WellRings:
    """log k of a well's rings [layer, ring] is that of the clouds with the numbers in `rows`, plus the other two."""

    clouds: list[Array]
    rows: Indices
    gains: Array
    map_log_k: Array


class Rings:
    """`clouds(level)` are the probes that the field must draw, and `media` turns those into the rings' k.

    `is_whole` says that the field has its whole covariance, and is not a truncated expansion of it.
    """

    def __init__(
        self, problem: Problem, points: Sequence[Point], covariance: Covariance, is_whole: bool, ground: Ground | None
    ) -> None:
        self.problem, self._covariance, self._is_whole, self._ground = problem, covariance, is_whole, ground
        self._points = np.reshape(points, (-1, problem.grid.ndim))
        self._innermost = [self._least_distance(well) for well in problem.wells]
        self.on_level = cache(self._on_level)

    def clouds(self, level: int) -> list[Array]:
        return [cloud for rings in self.on_level(level).values() for cloud in rings.clouds]

    def media(self, inner: Media) -> Media:
        return _WithRings(inner, self) if self.wells_on(0) else inner

    def wells_on(self, level: int) -> list[int]:
        """The numbers of the wells that have rings: those with a head that is read within about a cell."""
        grid, wells = self.problem.grid.refined(level), self.problem.wells
        return [
            number
            for number, (well, innermost) in enumerate(zip(wells, self._innermost, strict=True))
            if innermost < outer_ring(self.problem, grid, bool(well.screen)) and (well.rate != 0 or well.screen)
        ]

    def wells_read_inside(self) -> list[int]:
        return [number for number in self.wells_on(0) if self._innermost[number] == self.problem.wells[number].radius]

    def wells_at_edges(self, level: int) -> list[int]:
        """The wells whose rings on a level cross a sharp edge of the map, which rings can follow only roughly."""
        if self._ground is None or not any(map(len, self._ground.sharp_edges)):
            return []
        on_level = self.on_level(level).items()
        return [well for well, rings in on_level if np.ptp(rings.map_log_k, axis=1).max() > math.log(_EDGE)]

    def map_contrast(self, well: Well, level: int) -> float:
        """The least of the map's k within a third of a cell of a well, over the largest in the same layer."""
        if self._ground is None:
            return 1.0
        grid = self.problem.grid.refined(level)
        reach = outer_ring(self.problem, grid, bool(well.screen)) / 2
        centres, lengths = pieces_of(well, grid)
        offsets, third = self._offsets(reach / 8, reach, lengths.max(), _MAP_POINTS), np.divide(grid.spacing, 3)
        k = _map_k(self._ground, grid, centres[:, None] + np.clip(offsets, -third, third))
        k = k[k.any(axis=1)]
        return float((k.min(axis=1) / k.max(axis=1)).min(initial=1.0))

    @property
    def last_cheap_level(self) -> int:
        """The finest level that every run can be asked to reach."""
        grid = self.problem.grid
        return max(int(math.log2(_CHEAP_CELLS / grid.count) / grid.ndim), 0)

    def _least_distance(self, well: Well) -> float:
        """Stretched. Rings matter from a little inside the nearest point at which a head is read."""
        offsets = (self._points - [well.nearest(at) for at in self._points]) * stretching(self.problem)
        distances = np.maximum(np.linalg.norm(offsets, axis=1) / 2, well.radius or 0.0)
        return float(distances.min(where=distances > 1e-9 * min(self.problem.grid.size), initial=math.inf))

    def _on_level(self, level: int) -> dict[int, _WellRings]:
        grid, found = self.problem.grid.refined(level), {}
        for number in self.wells_on(level):
            well, innermost = self.problem.wells[number], self._innermost[number]
            outer = outer_ring(self.problem, grid, bool(well.screen))
            radii = outer / 2.0 ** np.arange(math.ceil(math.log2(outer / innermost)) + 1)
            found[number] = self._around(well, grid, np.maximum(radii, innermost))
        return found

    def _around(self, well: Well, grid: Grid, radii: Array) -> _WellRings:
        count = len(radii) - 1
        # Each group of rings, from one of the `starts` to the next, shares a cloud.
        starts = [0, SCREEN_RINGS][: 1 + (count > SCREEN_RINGS)] if well.screen else list(range(count))
        starts = [ring for ring in starts if not ring or self.variogram(well, 2 * radii[ring]) > _UNIFORM]
        groups = np.searchsorted(starts, np.arange(count), side="right") - 1
        bounds = list(zip(radii[[*starts[1:], count]], radii[starts], strict=True))
        clouds, gains, of_map = [], [], []
        for centre, length in zip(*pieces_of(well, grid, all_layers=True), strict=True):
            # The field can be drawn only within about a cell of a probe's centre.
            offsets = [self._offsets(*own, length, _FIELD_POINTS) for own in bounds]
            offsets = [np.clip(own, np.negative(grid.spacing), grid.spacing) for own in offsets]
            clouds += [_mirrored(centre + own, grid) for own in offsets]
            of_field = np.array([self._gain(well, *ring, own) for ring, own in zip(bounds, offsets, strict=True)])
            gains.append(of_field[groups])
            of_map.append(self._map_log_k(grid, centre, length, radii))
        rows = groups + len(starts) * np.arange(len(gains))[:, None]
        return _WellRings(clouds, rows, np.array(gains), np.array(of_map))

    def _offsets(self, inner: float, outer: float, length: float, points: int) -> Array:
        """A ring's points [point, axis], from its centre. Around a screen they are spread over its `length` too."""
        ndim = self.problem.grid.ndim
        directions, outwards = _pattern(2 if length else ndim, points)
        offsets = directions * (inner * (outer / inner) ** outwards)[:, None]
        if length:
            return np.column_stack([offsets, length * (_shuffled(len(offsets), math.sqrt(2)) - 0.5)])
        return offsets / stretching(self.problem)

    def variogram(self, well: Well, distance: float) -> float:
        """The variance less the mean covariance at a stretched distance from the well."""
        return self._covariance.variance - self._mean_covariance(well, np.array([distance]))

    def _mean_covariance(self, well: Well, distances: Array) -> float:
        ndim = self.problem.grid.ndim
        directions = _pattern(2 if well.screen else ndim, 8)[0]
        directions = np.pad(directions, ((0, 0), (0, ndim - directions.shape[1]))) / stretching(self.problem)
        lags = (distances[:, None, None] * directions).reshape(-1, ndim)
        return float(self._covariance.between(np.zeros((1, ndim)), lags).mean())

    def _gain(self, well: Well, inner: float, outer: float, offsets: Array) -> float:
        """What to add to a ring's mean of log k, for the variation within the ring that the mean leaves out.

        To second order, the mean head around a source in d dimensions has the slope that goes with
        log(1 / k) = −mean + (1/d − 1/2) C(0) + (d − 1) ∫ from r to ∞ of C(s) (r/s)^d ds/s, for the covariance C.
        The gain gives the ring that mean of 1 / k. The parts of a screen conduct side by side, so there it also
        restores the mean of k along the screen.
        """
        if not self._is_whole:
            return 0.0
        covariance, d = self._covariance, 2 if well.screen else self.problem.grid.ndim
        shares = (np.arange(16) + 0.5) / 16
        distances = np.outer(inner * (outer / inner) ** shares[2::4], shares ** (-1 / d)).ravel()
        exact = (1 / d - 1 / 2) * covariance.variance + (1 - 1 / d) * self._mean_covariance(well, distances)
        flat = offsets * [1, 1, 0] if well.screen else offsets
        return float(covariance.between(flat, flat).mean() - covariance.between(offsets, offsets).mean() / 2 - exact)

    def _map_log_k(self, grid: Grid, centre: Array, length: float, radii: Array) -> Array:
        """For each ring, the log of the map's mean horizontal k. The sectors of a thin ring conduct side by side."""
        if (ground := self._ground) is None:
            return np.zeros(len(radii) - 1)
        offsets = np.array([self._offsets(*own, length, _MAP_POINTS) for own in zip(radii[1:], radii, strict=False)])
        k = _map_k(ground, grid, centre + offsets).mean(axis=1)
        # A ring that finds no active cell lies round a screen in a sealed layer, or is wider than the active ground.
        return np.log(np.where(k > 0, k, k.max() or _SEALED * ground.k[0].max()))


class _WithRings(WrappedMedia):
    def __init__(self, inner: Media, rings: Rings) -> None:
        super().__init__(inner)
        self._rings, self._map_log_k = rings, cache(self._new_map_log_k)

    def draw(self, level: int, normals: Array, coarse: bool = True) -> tuple[Medium, Medium | None]:
        fine, below = self.inner.draw(level, normals, coarse)
        return self._with_rings(level, fine), below and self._with_rings(level - 1, below)

    def mean(self, level: int) -> Medium:
        return self._with_rings(level, self.inner.mean(level), is_random=False)

    def resolving_level(self) -> int:
        """The corrections do not show the error of rings that cross an edge, until the cells resolve that edge."""
        rings = self._rings
        lasting = set(rings.wells_at_edges(rings.last_cheap_level))
        rough = [level for level in range(rings.last_cheap_level) if set(rings.wells_at_edges(level)) - lasting]
        return max(self.inner.resolving_level(), max(rough, default=-1) + 1)

    def _with_rings(self, level: int, medium: Medium, is_random: bool = True) -> Medium:
        extras, first = dict(medium.extras), 0
        for well, rings in self._rings.on_level(level).items():
            offsets = self._map_log_k(level, well) + is_random * rings.gains
            extras[rings_name(well)] = np.exp(medium.extras["probes"][first + rings.rows] + offsets[..., None])
            first += len(rings.clouds)
        return replace(medium, extras=extras)

    def _new_map_log_k(self, level: int, number: int) -> Array:
        """A screen keeps the map's transmissivity on each ring, but shares it among the layers as the grid does.

        Upscaling moves a sharp edge between layers to the nearest face, and the rings must agree with that.
        """
        problem, log_k = self._rings.problem, self._rings.on_level(level)[number].map_log_k
        well, grid = problem.wells[number], problem.grid.refined(level)
        if not well.screen or (typical := self.inner.typical(level)) is None:
            return log_k
        stencils = plain_stencils(grid, [(*well.at[:2], z) for z in grid.centres(2)])
        x, y, z = stencils.cells
        around = typical[0][x, y, z] + typical[0][x + 1, y, z] + typical[1][x, y, z] + typical[1][x, y + 1, z]
        on_grid = (stencils.shares * around).sum(axis=1) / 4
        on_grid = np.maximum(on_grid, _SEALED * on_grid.max())[:, None]
        lengths = np.diff(np.clip(grid.origin[2] + np.arange(grid.cells[2] + 1) * grid.spacing[2], *well.screen))
        factors = lengths @ np.exp(log_k) / (lengths @ on_grid)
        return np.log(on_grid * np.where(lengths[:, None] > 0, factors, 1.0))


def _map_k(ground: Ground, grid: Grid, points: Array) -> Array:
    """The horizontal k at points [..., axis]."""
    places = np.moveaxis(_mirrored(points, grid) - grid.origin, -1, 0)
    cells = tuple(np.searchsorted(edges[1:-1], own) for edges, own in zip(ground.edges, places, strict=True))
    return np.sqrt(ground.k[0][cells] * ground.k[1][cells])


@cache
def _pattern(ndim: int, points: int) -> tuple[Array, Array]:
    """Even directions [point, axis], and how far out in a ring each lies, from 0 to 1.

    Every quadrant or octant mirrors the others, so that a well on the edge of a map's cell sees both sides alike.
    """
    even = (np.arange(points) + 0.5) / points
    angles = np.pi / 2 * (even if ndim == 2 else _shuffled(points, (math.sqrt(5) - 1) / 2))
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    if ndim == 3:
        directions = np.column_stack([directions * np.sqrt(1 - even**2)[:, None], even])
    signs = np.array(list(product((1, -1), repeat=ndim)))
    return (signs[:, None] * directions).reshape(-1, ndim), np.tile(_shuffled(points, math.sqrt(2)), len(signs))


def _shuffled(count: int, step: float) -> Array:
    """Evenly spaced shares in the order of the multiples of an irrational step, which keeps neighbours apart."""
    return (np.argsort(np.argsort((0.3 + step * np.arange(count)) % 1)) + 0.5) / count


def _mirrored(points: Array, grid: Grid) -> Array:
    """Points beyond a side, reflected into the domain. The others keep their bits."""
    shares = (points - grid.origin) / grid.size
    return np.where((shares < 0) | (shares > 1), grid.origin + (1 - abs(shares % 2 - 1)) * grid.size, points)
