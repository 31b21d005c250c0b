"""[field.measurements]: k at wells, on which the field is conditioned."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.cases.keys import ALWAYS_IN_IDENTITY, AXES, NOT_IN_IDENTITY, Column, File, Table, content_digest
from mlqmc_hpc.cases.reading import Reading
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.readers.text import counted

if TYPE_CHECKING:
    from mlqmc_hpc.fields import Covariance, Measurements


@dataclass(frozen=True)
class Wells:
    """Measurements, and for each the words by which the user finds it in the file."""

    measurements: "Measurements"
    labels: list[str]

    def doubts(self, mean: "float | Array", covariance: "Covariance", variance: float) -> list[str]:
        """Warnings for a field with this mean at the wells. `variance` includes that of an uncertain mean."""
        from mlqmc_hpc.fields.agreement import worst_conflict

        wells, found = self.measurements, []
        if abs(np.mean(wells.values - mean)) >= 4 * (variance + wells.noise) ** 0.5:
            found.append(
                f"The wells' mean of log k is {wells.values.mean():.3g}, far from the field's {np.mean(mean):.3g}. "
                "Check their units; field.mean is the natural logarithm of k."
            )
        if conflict := worst_conflict(replace(wells, values=wells.values - mean), covariance):
            first, second = conflict.first, conflict.second
            distance = np.linalg.norm(wells.positions[first] - wells.positions[second])
            k = np.exp(wells.values[[first, second]])
            found.append(
                f"The wells disagree more than the covariance allows: χ² is {conflict.chi_squared:,.0f} for "
                f"{len(wells.values):,} wells. The worst pair is {self.labels[first]} and {self.labels[second]}, "
                f"{distance:.4g} apart, with k = {k[0]:.4g} and {k[1]:.4g} ({conflict.deviations:,.1f} standard "
                "deviations). The field overshoots around such wells, and the answer may be far off. "
                f"{'Raise' if wells.noise else 'Set'} `noise` in [field.measurements]; `mlqmc fit` estimates it."
            )
        return found


class MeasuredK(Table):
    file: Annotated[File, NOT_IN_IDENTITY]
    x: Annotated[Column, NOT_IN_IDENTITY] = "x"
    y: Annotated[Column, NOT_IN_IDENTITY] = "y"
    z: Annotated[Column | None, NOT_IN_IDENTITY] = None
    layer: Annotated[Column | None, NOT_IN_IDENTITY] = None
    value: Annotated[Column, NOT_IN_IDENTITY]
    noise: Annotated[float, Field(ge=0, le=100), ALWAYS_IN_IDENTITY] = 0.0
    missing: Annotated[float | None, NOT_IN_IDENTITY] = None
    decimal: Annotated[Literal[".", ","] | None, NOT_IN_IDENTITY] = None
    sheet: Annotated[Column | None, NOT_IN_IDENTITY] = None
    log: Annotated[Literal["log10", "ln"] | None, NOT_IN_IDENTITY] = None

    def read(self, grid: Grid, reading: Reading) -> Wells:
        from mlqmc_hpc.fields import Measurements
        from mlqmc_hpc.readers.measured import read_measured
        from mlqmc_hpc.readers.wells import checked_k

        if self.layer is not None:
            raise reading.error("field.measurements.layer", "is for a MODFLOW model; in a box, give `z`.")
        if self.z and grid.ndim == 2:
            raise reading.error("field.measurements.z", "needs a 3D domain; remove it, or give [domain] three axes.")
        path, notes = reading.document.file("field.measurements.file", self.file), reading.notes
        columns = (*(self.x, self.y, self.z or "z")[: grid.ndim], self.value)
        table = read_measured(path, columns, notes, missing=self.missing, decimal=self.decimal, sheet=self.sheet)
        positions, k = table.values[:, :-1], checked_k(table, self.log, reading.warnings, reading.read)
        # Sorted, so that the order of the rows changes neither the samples nor the identity.
        order = np.lexsort((k, *positions.T[::-1]))
        positions, values = positions[order], np.log(k[order])
        spots, starts, counts = np.unique(positions, axis=0, return_index=True, return_counts=True)
        if len(spots) < len(positions):
            shared = f"{path}: {counts[counts > 1].sum():,} rows share {counted(int((counts > 1).sum()), 'position')}"
            if self.noise > 0 and not reading.for_fit:
                notes.append(f"{shared}; each counts as a measurement with its own error.")
            else:
                positions, values, order = spots, np.add.reduceat(values, starts) / counts, order[starts]
                left = counted(len(spots), "well")
                notes.append(f"{shared}; merged them by their geometric mean, which leaves {left}.")
        if reading.tables.given("domain") or not reading.for_fit:
            (notes if reading.for_fit else reading.warnings).extend(_placement(positions, grid, notes))
        labels = [_label(table.labels[row], table.lines[row], table.values[row, :-1]) for row in order]
        return Wells(Measurements(positions, values, self.noise), labels)

    def identity_of(self, wells: "Measurements") -> dict[str, Any]:
        return self.identity(content=content_digest(wells.positions, wells.values))


def _label(name: str, line: int, position: Array) -> str:
    where = f"line {line}, at {', '.join(f'{value:.10g}' for value in position)}"
    return f"{shown(name) if name else 'the well'} ({where})"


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
