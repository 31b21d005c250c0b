"""Maps of a mean and a standard deviation, from the same telescoping sum as the quantities."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.linear.transfer import average, interpolate
from mlqmc_hpc.volumes import Scheme

_MAP_CELLS = 1 << 15


@dataclass(frozen=True)
class MapEntries:
    """A sample's map entries: the fine values of each of the `names` in turn, and then the coarse ones."""

    grid: Grid
    names: tuple[str, ...]

    def map_level(self, level: int) -> int:
        """The level on which a level's values are mapped: its own, unless that has too many cells."""
        while level and self.grid.refined(level).count > _MAP_CELLS:
            level -= 1
        return level

    def count(self, level: int) -> int:
        """The entries of one solution on a level."""
        return len(self.names) * self.grid.refined(self.map_level(level)).count if level >= 0 else 0

    def record(self, solutions: Sequence[tuple[Scheme, Mapping[str, Array]]], out: Array) -> None:
        """Write the fine and the coarse values [x, y(, z), sample] to out[sample, entry]. Missing ones are zero."""
        first = 0
        for scheme, cells in solutions:
            for name in self.names:
                values = _averaged(cells[name], scheme.shares, scheme.level - self.map_level(scheme.level))
                rows = values.reshape(-1, values.shape[-1])
                out[:, first : first + len(rows)] = rows.T
                first += len(rows)
        out[:, first:] = 0

    def moments(
        self, schemes: Callable[[int], Scheme], means: Sequence[Array], variances: Sequence[Array]
    ) -> dict[str, Array]:
        """NAME_mean and NAME_std on the last level's map, from the entries' moments on each level."""
        mean, variance = self._telescope(schemes, means), self._telescope(schemes, variances)
        maps = {}
        for number, name in enumerate(self.names):
            maps[f"{name}_mean"] = mean[..., number].copy()
            # Sampling error can take a telescoped variance below zero where the true one is small.
            maps[f"{name}_std"] = np.sqrt(np.maximum(variance[..., number], 0))
        return maps

    def _telescope(self, schemes: Callable[[int], Scheme], moments: Sequence[Array]) -> Array:
        """Σ_l (fine − coarse) of a moment, interpolated to the last level's map, [x, y(, z), name]."""
        total = self._on_cells(moments[0], 0)
        for level, moment in enumerate(moments[1:], start=1):
            fine, coarse = np.split(moment, [self.count(level)])
            total = total - self._on_cells(coarse, level - 1)
            if self.map_level(level) == level:
                structure = schemes(level).structure
                total = interpolate(total, structure.halving, structure)
            total += self._on_cells(fine, level)
        return total

    def _on_cells(self, entries: Array, level: int) -> Array:
        return np.moveaxis(entries.reshape(-1, *self.grid.refined(self.map_level(level)).cells), 0, -1)


def _averaged(values: Array, shares: Array | None, halvings: int) -> Array:
    """The mean over the active part of each coarser cell."""
    if shares is not None and halvings:
        covered = _averaged(shares[..., None], None, halvings)
        return _averaged(values * shares[..., None], None, halvings) / np.where(covered > 0, covered, 1.0)
    for _ in range(halvings):
        values = average(values)
    return values
