"""Media in which a random field multiplies the k of a map."""

import math
from dataclasses import replace

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.volumes.ground import Ground
from mlqmc_hpc.volumes.medium import Media, Medium, WrappedMedia
from mlqmc_hpc.volumes.problem import Problem
from mlqmc_hpc.volumes.upscaling import Upscaled, Upscaler
from mlqmc_hpc.volumes.upscaling_pieces import beside_faces

_BYTES_PER_MAP_CELL = 64


class GroundMedia(WrappedMedia):
    """A face has the upscaled k of the map times that of the field, whose mean of log k should be zero.

    The map's part depends on the level alone, so a level is the same function as the fine and as the coarse one.
    """

    def __init__(self, field: Media, ground: Ground, problem: Problem) -> None:
        super().__init__(field)
        self.ground, self._grid = ground, problem.grid
        self._upscaler = Upscaler(ground, [SIDES.index(side) for side in problem.pressures])
        self._levels: dict[int, Upscaled] = {}
        self._lower_shares: dict[int, list[Array]] = {}

    def draw(self, level: int, normals: Array, coarse: bool = True) -> tuple[Medium, Medium | None]:
        fine, below = self.inner.draw(level, normals, coarse)
        return self._on_map(level, fine), below and self._on_map(level - 1, below)

    def mean(self, level: int) -> Medium:
        return self._on_map(level, self.inner.mean(level))

    def log_k_moments(self, level: int) -> tuple[Array, Array]:
        mean, std = self.inner.log_k_moments(level)
        return mean + self._upscaled(level).log_k, std

    def cost(self, level: int) -> float:
        return self.inner.cost(level) + 0.02 * self._grid.refined(level).count

    def memory(self, level: int) -> int:
        held = 16 * (2 * self._grid.ndim + 2) * self._grid.refined(level).count
        return self.inner.memory(level) + held + _BYTES_PER_MAP_CELL * math.prod(self.ground.cells)

    def active(self, level: int) -> Array | None:
        return self._upscaled(level).shares

    def open_shares(self, level: int, side: int) -> Array | None:
        upscaled = self._upscaled(level)
        return None if upscaled.shares is None else upscaled.open_shares(*divmod(side, 2))

    def typical(self, level: int) -> tuple[Array, ...]:
        return self._upscaled(level).faces

    def _upscaled(self, level: int) -> Upscaled:
        if level not in self._levels:
            self._levels[level] = self._upscaler.upscale(self._grid.refined(level).cells)
        return self._levels[level]

    def _on_map(self, level: int, field: Medium) -> Medium:
        upscaled = self._upscaled(level)
        faces = field.faces if field.cells is None else self._in_series(level, field.cells)
        for own, of_map in zip(faces, upscaled.faces, strict=True):
            own *= of_map[..., None]
        cells = None if field.cells is None else field.cells * np.exp(upscaled.log_k)[..., None]
        return replace(field, faces=faces, cells=cells)

    def _in_series(self, level: int, field: Array) -> tuple[Array, ...]:
        """The field's factor on the faces, where it has a value in each cell.

        Each half cell counts by its share of the map's resistance. On the map's own grid, the face then has just the
        harmonic mean of the two cells' k.
        """
        if level not in self._lower_shares:
            self._lower_shares[level] = [self._lower_share(level, axis) for axis in range(self._grid.ndim)]
        faces, resistance = [], 1 / field
        for axis, share in enumerate(self._lower_shares[level]):
            below, above = beside_faces(resistance, axis)
            faces.append(1 / (share * below + (1 - share) * above))
        return tuple(faces)

    def _lower_share(self, level: int, axis: int) -> Array:
        grid = self._grid.refined(level)
        centres = (grid.centres(own) - grid.origin[own] for own in range(grid.ndim))
        cells = [np.searchsorted(edges[1:-1], own) for edges, own in zip(self.ground.edges, centres, strict=True)]
        below, above = beside_faces(self.ground.k[axis][np.ix_(*cells)], axis)
        both = (below > 0) & (above > 0)
        return np.where(both, above / np.where(both, below + above, 1.0), 0.5)[..., None]
