"""The ground that a case describes: its domain, and what is known about k."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.cases import checks, schema
from mlqmc_hpc.cases.document import Document
from mlqmc_hpc.cases.schema import AXES, CaseFile
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.readers.text import counted

if TYPE_CHECKING:
    from mlqmc_hpc.fields import MeanMap, Measurements
    from mlqmc_hpc.fields.field import Field


@dataclass(frozen=True)
class Site:
    grid: Grid
    lengths: tuple[float, ...]
    measurements: "Measurements | None"
    mean_map: "MeanMap | None"
    warnings: tuple[str, ...]

    def field(self, spec: CaseFile) -> "Field":
        from mlqmc_hpc.fields import Covariance, make_field

        field = spec.field
        return make_field(
            self.grid,
            Covariance(field.covariance, field.nu, self.lengths, field.variance),
            mean=self.mean_map or field.mean,
            method=field.method,
            energy=field.energy,
            coupling=spec.solver.coupling,
            measurements=self.measurements,
        )


def read_site(spec: CaseFile, document: Document, notes: list[str], for_fit: bool) -> Site:
    grid, field = checks.domain_grid(spec, document), spec.field
    checks.check_field(spec, grid, document, for_fit)
    if field.given("nu") and field.covariance != "matern" and field.nu != 1:
        notes.append('field.nu is used only with covariance = "matern".')
    if field.map and field.mean != 0:
        notes.append("field.mean is not used, because the map takes its place.")
    mean_map = _mean_map(field.map, grid, document, notes) if field.map else None
    wells = _measurements(field.measurements, grid, document, notes, for_fit) if field.measurements else None
    warnings: list[str] = []
    if wells and (spec.given("domain") or not for_fit):
        (notes if for_fit else warnings).extend(_placement(wells.positions, grid, notes))
    if wells and not for_fit:
        warnings += _agreement(wells, float(mean_map.values.mean()) if mean_map else field.mean, field.variance)
    return Site(grid, tuple(field.length * (grid.ndim // len(field.length))), wells, mean_map, tuple(warnings))


def _mean_map(table: schema.Map, grid: Grid, document: Document, notes: list[str]) -> "MeanMap":
    from mlqmc_hpc.fields import MeanMap
    from mlqmc_hpc.readers.maps import MapFile

    cells = tuple(table.cells) if table.cells else None
    k = MapFile(document.file("field.map.file", table.file), grid.ndim, table.name, cells, table.decimal).read(notes)
    values = np.ascontiguousarray(np.flip(k, tuple(AXES.index(axis) for axis in table.flip)))
    return MeanMap(np.log(values, out=values))


def _measurements(
    table: schema.Measurements, grid: Grid, document: Document, notes: list[str], for_fit: bool
) -> "Measurements":
    from mlqmc_hpc.fields import Measurements
    from mlqmc_hpc.readers.wells import read_wells

    path = document.file("field.measurements.file", table.file)
    columns = (*(table.x, table.y, table.z or "z")[: grid.ndim], table.value)
    positions, k = read_wells(path, columns, notes, table.missing, table.decimal)
    # Sorted, so that the order of the rows changes neither the samples nor the identity.
    order = np.lexsort((k, *positions.T[::-1]))
    positions, values = positions[order], np.log(k[order])
    spots, starts, counts = np.unique(positions, axis=0, return_index=True, return_counts=True)
    if len(spots) < len(positions):
        shared = f"{path}: {counts[counts > 1].sum():,} rows share {counted(int((counts > 1).sum()), 'position')}"
        if table.noise > 0 and not for_fit:
            notes.append(f"{shared}; each counts as a measurement with its own error.")
        else:
            positions, values = spots, np.add.reduceat(values, starts) / counts
            notes.append(f"{shared}; merged them by their geometric mean, which leaves {counted(len(spots), 'well')}.")
    return Measurements(positions, values, table.noise)


def _placement(positions: Array, grid: Grid, notes: list[str]) -> list[str]:
    """Wells in other units than the domain lie far outside it, or crowd into one spot of it."""
    lower, upper = np.array(grid.origin), np.add(grid.origin, grid.size)
    outside = int(((positions < lower) | (positions > upper)).any(axis=1).sum())
    spans = zip(AXES, positions.min(axis=0), positions.max(axis=0), lower, upper, strict=False)
    extents = "; ".join("{} from {:.7g} to {:.7g} against {:.7g} to {:.7g}".format(*span) for span in spans)
    advice = f"({extents}). Check that the wells and [domain] have the same units, origin and order of axes."
    if outside == len(positions):
        return [f"All wells lie outside the domain {advice}"]
    if len(positions) > 2 and (np.ptp(positions, axis=0) < 2e-3 * (upper - lower))[:2].all() and grid.ndim == 2:
        return [f"The wells cover a tiny part of the domain {advice}"]
    if outside:
        notes.append(
            f"{outside:,} of the {len(positions):,} wells lie outside the domain; they condition the field too."
        )
    return []


def _agreement(wells: "Measurements", mean: float, variance: float) -> list[str]:
    if abs(wells.values.mean() - mean) < 4 * (variance + wells.noise) ** 0.5:
        return []
    return [
        f"The wells' mean of log k is {wells.values.mean():.3g}, far from the field's {mean:.3g}. "
        "Check their units; field.mean is the natural logarithm of k."
    ]
