"""[domain]: the box, and the cells of level 0."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mlqmc_hpc.cases.keys import Count, Number, Positive, Table
from mlqmc_hpc.cases.reading import Reading
from mlqmc_hpc.grid import Grid

if TYPE_CHECKING:
    from mlqmc_hpc.cases.placed_map import PlacedMap

MAX_CELLS = 200_000_000


class Domain(Table):
    """The defaults depend on the number of axes, so `grid` fills them in."""

    origin: list[Number] | None = None
    size: list[Positive] | None = None
    cells: list[Count] | None = None

    def grid(self, placed: "PlacedMap | None", reading: Reading) -> Grid:
        """Level 0. A map gives the origin and the size where the table does not."""
        ndim = len(placed.size) if placed else self.axes(reading) or 2
        origin, size = (placed.origin, placed.size) if placed else (self.origin, self.size)
        cells = self.cells or _stored_cells(reading, ndim) or _chosen_cells(size or [1.0] * ndim, placed, reading)
        grid = Grid(tuple(origin or [0.0] * ndim), tuple(size or [1.0] * ndim), tuple(cells))
        if grid.count > MAX_CELLS:
            problem = f"makes {grid.count:,} cells, over the limit of {MAX_CELLS:,}. It is the coarsest level: use few."
            raise reading.error("domain.cells", problem)
        if any(spacing < 1e-12 * abs(start) for start, spacing in zip(grid.origin, grid.spacing, strict=True)):
            problem = "is so large that the cells vanish in rounding; move it nearer to zero."
            raise reading.error("domain.origin", problem)
        return grid

    def resolved(self, grid: Grid) -> dict[str, Any]:
        return {"origin": grid.origin, "size": grid.size, "cells": grid.cells}

    def axes(self, reading: Reading) -> int | None:
        """The first list sets the number of axes. Without one, other tables may show it; None leaves it to a map."""
        wells = reading.tables.field.measurements
        lists = {f"domain.{key}": entries for key, entries in self if isinstance(entries, list)}
        ndim = len(next(iter(lists.values()))) if lists else 3 if wells and wells.z else _axes_of_points(reading)
        for key, entries in lists.items():
            if len(entries) not in (2, 3):
                raise reading.error(key, f"needs two entries, or three in 3D, not {len(entries)}.")
            if len(entries) != ndim:
                problem = f"has {len(entries)} entries but {next(iter(lists))} has {ndim}; give one per axis."
                raise reading.error(key, problem)
        return ndim


def _chosen_cells(size: Sequence[float], placed: "PlacedMap | None", reading: Reading) -> Sequence[int]:
    """With k at the centres, the grid is a part of the discretisation that the case asks for, so it stays fixed."""
    field, ndim = reading.tables.field, len(size)
    if reading.tables.solver.chosen_coupling(reading) != "faces" or len(field.length) not in (1, ndim):
        return [4] * ndim
    from mlqmc_hpc.fields.resolution import coarsest_cells

    cells = coarsest_cells(size, field.covariance_on(ndim), field.conductivity(ndim))
    return placed.aligned_cells(tuple(cells)) if placed else cells


def _axes_of_points(reading: Reading) -> int | None:
    tables = reading.tables
    if not tables.field.map:
        return None
    lists = [tables.field.length, *(well.at for well in tables.source.wells if len(well.at) == 3)]
    lists += [at for quantity in tables.quantity if (at := getattr(quantity, "at", None))]
    lists += [reading.began_with("domain", "size") or []]
    return next((len(entries) for entries in lists if len(entries) in (2, 3)), None)


def _stored_cells(reading: Reading, ndim: int) -> list[int] | None:
    cells = reading.began_with("domain", "cells")
    return cells if cells and len(cells) == ndim else None
