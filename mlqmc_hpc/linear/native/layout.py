"""Where the samples and the grids of the hierarchy lie in memory.

Every cell is a vector of LANES numbers. On small grids each lane is a sample. On large ones, where a call has few
samples and LANES of them would not fit in the cache, each sample is cut into strips along one axis and each lane is a
strip: lane = sample · strips + strip. Kernels see three axes, the cut one last; a 2D grid has one cell on the middle
axis. One layer of ghost cells holds the boundary values or the edge of the neighbouring strip.
"""

import math
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc.linear.coarsening import AxisMerge, Merge, Plan

LANES = 16
# The widest band that elimination solves faster than multigrid does: as the solver, and as the coarsest grid.
DIRECT_BAND, COARSEST_BAND = 20, 4
IRREGULAR_BAND = 12  # a finer coarsest grid keeps more of the holes and barriers
DIRECT_CELLS = 1 << 13  # beyond this, the factors of a long grid would take too much memory
CACHED_CELLS = 2048  # with LANES numbers each, about what a core's own cache holds

Triple = tuple[int, int, int]


@dataclass(frozen=True, eq=False)
class PaddedGrid:
    """One grid of the V-cycle. `cells` are those of one strip.

    `merge` leads to the next grid. It is None on the last one, and where the next is this one with its strips joined.
    """

    cells: Triple
    strips: int
    is_3d: bool
    merge: Merge | None

    @property
    def padded(self) -> Triple:
        x, y, z = self.cells
        return x + 2, y + 2 * self.is_3d, z + 2

    @property
    def size(self) -> int:
        return math.prod(self.padded)

    @property
    def strides(self) -> tuple[int, int]:
        _, y, z = self.padded
        return y * z, z * self.is_3d


@dataclass(frozen=True, eq=False)
class LaneLayout:
    """`axes` gives the grid's axis for each of the kernels' three, or None for the middle one in 2D."""

    cells: tuple[int, ...]
    axes: tuple[int | None, ...]
    grids: tuple[PaddedGrid, ...]

    @property
    def strips(self) -> int:
        return self.grids[0].strips

    @property
    def samples(self) -> int:
        return LANES // self.strips


def band(cells: tuple[int, ...]) -> int:
    """The half bandwidth when the longest axis runs slowest."""
    return math.prod(cells) // max(cells)


def is_narrow(cells: tuple[int, ...]) -> bool:
    return band(cells) <= (DIRECT_BAND if math.prod(cells) <= DIRECT_CELLS else COARSEST_BAND)


def band_strides(cells: Triple) -> list[int]:
    order = sorted(range(3), key=lambda axis: cells[axis])
    return [math.prod(cells[faster] for faster in order[: order.index(axis)]) for axis in range(3)]


def direct_layout(cells: tuple[int, ...]) -> LaneLayout:
    axes = _axes(len(cells), len(cells) - 1)
    return LaneLayout(cells, axes, (_padded(cells, axes, 1, None),))


def multigrid_layout(plan: Plan, samples: int) -> LaneLayout:
    """The cut that solves so many samples with the least work, counting idle lanes and cells that leave the cache."""

    def work(layout: LaneLayout) -> float:
        size = sum(grid.size for grid in layout.grids)
        return math.ceil(samples / layout.samples) * size * max(1, size / CACHED_CELLS) ** 0.1

    layouts = [
        cut_layout(plan, axis, strips)
        for axis in reversed(range(len(plan.cells)))
        for strips in range(1, LANES + 1)
        if _can_be_cut(plan.merges[0].axes[axis], strips)
    ]
    return min(layouts, key=work)


def cut_layout(plan: Plan, cut: int, strips: int) -> LaneLayout:
    """The V-cycle's grids in so many strips along an axis, until a grid cannot be cut and is repeated in one piece."""
    axes, cells = _axes(len(plan.cells), cut), plan.cells
    coarsest_band = IRREGULAR_BAND if plan.irregular else COARSEST_BAND
    grids: list[PaddedGrid] = []
    for merge in (*plan.merges, None):
        if grids and band(cells) <= coarsest_band:
            merge = None
        if strips > 1 and (merge is None or not _can_be_cut(merge.axes[cut], strips)):
            grids.append(_padded(cells, axes, strips, None))
            strips = 1
        grids.append(_padded(cells, axes, strips, merge))
        if merge is None:
            break
        cells = merge.coarse_cells
    return LaneLayout(plan.cells, axes, tuple(grids))


def _can_be_cut(axis: AxisMerge, strips: int) -> bool:
    """Odd strips would break the red-black pattern, and all lanes must merge their cells alike."""
    if strips == 1 or len(axis.parents) % (2 * strips):
        return strips == 1
    starts_coarse_cell = (axis.factors[:-1] > 0).reshape(strips, -1)
    return bool(np.all(starts_coarse_cell == starts_coarse_cell[0]))


def _axes(ndim: int, cut: int) -> tuple[int | None, ...]:
    rest = [axis for axis in range(ndim) if axis != cut]
    return rest[0], rest[1] if ndim == 3 else None, cut


def _padded(cells: tuple[int, ...], axes: tuple[int | None, ...], strips: int, merge: Merge | None) -> PaddedGrid:
    x, y, z = (1 if axis is None else cells[axis] for axis in axes)
    return PaddedGrid((x, y, z // strips), strips, len(cells) == 3, merge)
