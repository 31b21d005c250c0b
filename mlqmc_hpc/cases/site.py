"""The ground that a case describes: its domain, and what is known about k."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from mlqmc_hpc.cases import checks
from mlqmc_hpc.cases.document import Document
from mlqmc_hpc.cases.schema import CaseFile
from mlqmc_hpc.grid import Grid

if TYPE_CHECKING:
    from mlqmc_hpc.fields import MeanMap, Measurements
    from mlqmc_hpc.fields.field import Field


@dataclass(frozen=True)
class Site:
    grid: Grid
    lengths: tuple[float, ...]
    measurements: "Measurements | None"
    mean_map: "MeanMap | None"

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
    return Site(grid, tuple(field.length * (grid.ndim // len(field.length))), None, None)
