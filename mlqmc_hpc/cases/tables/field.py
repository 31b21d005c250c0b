"""[field]: the Gaussian field of log k."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.cases.checks import per_axis
from mlqmc_hpc.cases.keys import ALWAYS_IN_IDENTITY, Number, Positive, Table, listed
from mlqmc_hpc.cases.reading import Reading
from mlqmc_hpc.cases.tables.map import Map
from mlqmc_hpc.cases.tables.measurements import MeasuredK
from mlqmc_hpc.cases.uncertain import Uncertain
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.inputs import Distribution, bounds_of, median_of

if TYPE_CHECKING:
    from mlqmc_hpc.cases.placed_map import PlacedMap
    from mlqmc_hpc.fields import Covariance, Measurements
    from mlqmc_hpc.fields.field import Field as GaussianField
    from mlqmc_hpc.volumes import Media, Problem


def _logarithm(value: float) -> float:
    if abs(value) > 100:
        raise ValueError("is the mean of the natural logarithm of k, so it must lie between -100 and 100")
    return value


_Variance = Annotated[float, Field(ge=0, le=100)]
_Mean = Annotated[Number, AfterValidator(_logarithm)]


class RandomField(Table):
    covariance: Annotated[Literal["matern", "exponential", "gaussian"], ALWAYS_IN_IDENTITY] = "matern"
    nu: Annotated[Positive, Field(le=1000)] = 1.0
    length: Annotated[list[Positive], BeforeValidator(listed)] = [1.0]
    angle: Number = 0.0
    variance: Annotated[float | Distribution, Uncertain(_Variance, low=0, high=100), ALWAYS_IN_IDENTITY] = 1.0
    mean: Annotated[float | Distribution, Uncertain(_Mean)] = 0.0
    method: Annotated[Literal["auto", "kl", "cholesky", "circulant"], ALWAYS_IN_IDENTITY] = "auto"
    energy: Annotated[float, Field(gt=0, le=1)] = 0.99
    vertical_ratio: Annotated[float, Field(ge=1e-12, le=1e12), ALWAYS_IN_IDENTITY] = 1.0
    measurements: MeasuredK | None = None
    map: Map | None = None

    def read(self, grid: Grid, placed: "PlacedMap | None", coupling: str, reading: Reading) -> "Site":
        self._check(grid, reading)
        if self.given("nu") and self.covariance != "matern" and self.nu != 1:
            reading.notes.append('field.nu is used only with covariance = "matern".')
        if self.angle and len(set(self.length[:2])) == 1:
            reading.notes.append("field.angle does nothing, because the first two lengths are equal.")
        if self.map and isinstance(self.mean, Distribution):
            reading.notes.append("The map takes the place of the median of field.mean; its spread moves the whole map.")
        elif self.map and self.mean != 0:
            reading.notes.append("field.mean is not used, because the map takes its place.")
        wells = self.measurements.read(grid, reading) if self.measurements else None
        if wells and not reading.for_fit:
            mean = placed.log_k_at(wells.measurements.positions) if placed else median_of(self.mean)
            widest = replace(self.covariance_on(grid.ndim), variance=bounds_of(self.variance)[1])
            reading.warnings.extend(wells.doubts(mean, widest, self._total_variance()))
        energy = self._energy(coupling, reading)
        lengths = tuple(self.length * (grid.ndim // len(self.length)))
        return Site(self, grid, coupling, lengths, energy, wells.measurements if wells else None, placed)

    def covariance_on(self, ndim: int) -> "Covariance":
        """With an uncertain variance at its median."""
        from mlqmc_hpc.fields import Covariance

        lengths = tuple(self.length * (ndim // len(self.length)))
        return Covariance(self.covariance, self.nu, lengths, median_of(self.variance), self.angle)

    def conductivity(self, ndim: int) -> tuple[float, ...]:
        """Along each axis, relative to k."""
        return (1.0, 1.0, self.vertical_ratio)[:ndim]

    def _energy(self, coupling: str, reading: Reading) -> float:
        """Face averages take the whole field, unless the case asks for a cut."""
        if self.given("energy"):
            return self.energy
        whole = coupling == "faces" and self.method != "kl"
        return reading.began_with("field", "energy") or (1.0 if whole else self.energy)

    def _total_variance(self) -> float:
        """About how far log k may lie from the median of its mean, squared."""
        spread = float(np.ptp(self.mean.values(np.array([-0.5, 0.5])))) if isinstance(self.mean, Distribution) else 0
        return bounds_of(self.variance)[1] + spread**2

    def _check(self, grid: Grid, reading: Reading) -> None:
        if len(self.length) != 1:
            per_axis("field.length", self.length, grid, reading)
        if self.vertical_ratio != 1 and grid.ndim == 2:
            raise reading.error("field.vertical_ratio", "needs a 3D domain; remove it, or give [domain] three axes.")
        if reading.for_fit and not self.measurements:
            raise reading.error("field.measurements", "is missing; add that table to give the wells to fit to.")
        if reading.for_fit or not self.measurements:
            return
        for key in ("length", "variance", "mean"):
            if not self.given(key) and not (key == "mean" and self.map):
                problem = "must be given with measurements; `mlqmc fit` estimates it from them."
                raise reading.error(f"field.{key}", problem)
        if bounds_of(self.variance)[0] == 0 and self.measurements.noise == 0:
            raise reading.error("field.variance", "is 0, so the field cannot pass through the measurements; raise it.")


@dataclass(frozen=True)
class Site:
    """What is known about k on a domain: the table with its defaults worked out and its files read."""

    table: RandomField
    grid: Grid
    coupling: str
    lengths: tuple[float, ...]
    energy: float
    measurements: "Measurements | None"
    map: "PlacedMap | None"

    def field(
        self, problem: "Problem", probes: Callable[[int], Sequence[Array]] = lambda level: ()
    ) -> "GaussianField | Media":
        """What `DarcyModel` takes. `probes` are as in `FaceField`; only face averages have them."""
        from mlqmc_hpc.darcy.centres import gradient_sides
        from mlqmc_hpc.darcy.faces import FaceMedia
        from mlqmc_hpc.fields import make_field
        from mlqmc_hpc.fields.averaged import FaceField

        grid, covariance, options = self.grid, self.table.covariance_on(self.grid.ndim), self._options()
        if self.coupling != "faces":
            return make_field(grid, covariance, coupling=self.coupling, **options)
        conductivity, sides = self.table.conductivity(grid.ndim), gradient_sides(problem)
        faces = FaceField(grid, covariance, conductivity=conductivity, gradient_sides=sides, probes=probes, **options)
        options.update(method="auto", energy=1.0)
        return FaceMedia(faces, make_field(grid, covariance, **options))

    def _options(self) -> dict[str, Any]:
        table = self.table
        return {
            "mean": self.map.prior(self.coupling) if self.map else median_of(table.mean),
            "method": table.method,
            "energy": self.energy,
            "measurements": self._conditioning(),
            "uncertain_mean": table.mean if isinstance(table.mean, Distribution) else None,
            "uncertain_variance": table.variance if isinstance(table.variance, Distribution) else None,
        }

    def _conditioning(self) -> "Measurements | None":
        wells = self.measurements
        return self.map.conditioning(wells, self.coupling) if self.map and wells else wells

    def identity(self) -> dict[str, Any]:
        table, wells = self.table, self._conditioning()
        return table.identity(
            length=self.lengths,
            nu=table.nu if table.covariance == "matern" else None,
            energy=self.energy if table.method in ("auto", "kl") else None,
            mean=None if self.map and not isinstance(table.mean, Distribution) else table.mean,
            map=self.map.identity() if self.map else None,
            measurements=table.measurements.identity_of(wells) if table.measurements and wells else None,
        )

    def resolved(self) -> dict[str, Any]:
        length = self.table.length
        return {"length": length[0] if len(length) == 1 else length, "energy": self.energy}
