"""The field on the hierarchy of grids: a mean plus the draws of a generator."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.cache import cached
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields.covariance import Covariance
from mlqmc_hpc.fields.dense import Cholesky
from mlqmc_hpc.fields.field import Field
from mlqmc_hpc.fields.kl import KarhunenLoeve
from mlqmc_hpc.fields.linear import Sampler
from mlqmc_hpc.fields.matching import MAX_CELLS, match, match_memory
from mlqmc_hpc.fields.mean import MeanMap
from mlqmc_hpc.fields.measurements import Measurements
from mlqmc_hpc.fields.process import Process, digest
from mlqmc_hpc.fields.resolution import resolving_level
from mlqmc_hpc.fields.tensors import PointLayout
from mlqmc_hpc.fields.turned import Turned
from mlqmc_hpc.fields.uncertain import Uncertainty, with_largest_variance
from mlqmc_hpc.fields.uncertain_field import UncertainField
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.inputs import Distribution

METHODS = ("auto", "kl", "cholesky", "circulant")
COUPLINGS = ("centres", "matched", "injection")


class Generator(Protocol):
    """A way to draw a `Process` less its mean. Building one is cheap, and so are its estimates of work and memory."""

    def sampler(self, layout: PointLayout) -> Sampler: ...

    def variance(self, layout: PointLayout) -> Array: ...

    def cost(self, layout: PointLayout) -> float: ...

    def memory(self, layout: PointLayout) -> int: ...

    def sample_memory(self, layout: PointLayout) -> int:
        """Bytes for each sample of a call, its normals included."""

    def describe(self) -> dict[str, Any]: ...


def make_field(
    grid: Grid,
    covariance: Covariance,
    *,
    mean: float | MeanMap = 0.0,
    method: str = "auto",
    energy: float = 0.99,
    coupling: str = "centres",
    measurements: Measurements | None = None,
    uncertain_mean: Distribution | None = None,
    uncertain_variance: Distribution | None = None,
) -> Field:
    """log k at the cell centres of `grid` (level 0) and its refinements.

    Each sample's mean is moved by the departure of `uncertain_mean` from its median, and `uncertain_variance` replaces
    the covariance's own. Heavy set-up waits until it is needed, and is cached on disk.
    """
    check_method(method, energy)
    if coupling not in COUPLINGS:
        raise InputError(f"solver.coupling is {coupling!r}; use one of {', '.join(COUPLINGS)}")

    def certain(own: Covariance) -> GaussianField:
        process = Process.of(grid, own, mean, measurements)
        return GaussianField(grid, process, math.sqrt(own.variance), mean, method, energy, coupling)

    field = certain(with_largest_variance(covariance, uncertain_variance))
    if uncertain_mean is None and uncertain_variance is None:
        return field
    typical = certain(replace(covariance, variance=uncertain_variance.median)) if uncertain_variance else field
    return UncertainField(field, typical, Uncertainty(field.process, uncertain_mean, uncertain_variance))


def check_method(method: str, energy: float) -> None:
    if method not in METHODS:
        raise InputError(f"field.method is {method!r}; use one of {', '.join(METHODS)}")
    if not 0 < energy <= 1:
        raise InputError(f"field.energy must be above 0 and at most 1, not {energy}")


def expansion_for(process: Process, method: str, energy: float) -> KarhunenLoeve | None:
    """The KL expansion if the method calls for it, and None if the whole field is to be drawn."""
    # Without wells the eigenproblem splits by parity, so a longer basis takes the same time.
    quick, longest = (3_000, 8_000) if process.wells else (7_000, 24_000)
    if method == "kl":
        if process.skew:
            raise InputError('field.method = "kl" takes no field.angle. Use "auto", which then draws the whole field')
        if energy < 1 and (expansion := KarhunenLoeve.within(process, energy, longest)):
            return expansion
        raise InputError(
            f"the KL expansion of this field needs more than {longest:,} basis functions to keep field.energy = "
            f'{energy}. Use field.method = "auto" or "circulant", which keeps all the variance, or lower field.energy'
        )
    quick = min(quick, 300_000 // max(process.well_count, 1))  # each well is projected on each function
    worth_trying = method == "auto" and energy < 1 and process.well_count <= 5_000 and not process.skew
    return KarhunenLoeve.within(process, energy, quick) if worth_trying else None


def _choose(process: Process, method: str, energy: float) -> Generator:
    if method == "cholesky":
        return Cholesky(process)
    if expansion := expansion_for(process, method, energy):
        return expansion
    if process.skew:
        return Turned(process)
    from mlqmc_hpc.fields.circulant import Circulant

    return Circulant(process)


class GaussianField:
    """See `Field`. With a scale of zero it is the mean alone."""

    def __init__(
        self,
        grid: Grid,
        process: Process,
        scale: float,
        mean: float | MeanMap,
        method: str,
        energy: float,
        coupling: str,
    ) -> None:
        self._grid, self.process, self._scale, self._prior_mean = grid, process, scale, mean
        self._method, self._energy = method, energy
        self._centres, self._matched = coupling != "injection", coupling == "matched"
        self._samplers: dict[int, Sampler] = {}
        self._means: dict[int, Array | float] = {}

    @cached_property
    def generator(self) -> Generator:
        return _choose(self.process, self._method, self._energy)

    def dimension(self, level: int) -> int:
        return self._sampler(level).dimension if self._scale else 1

    def sample(self, level: int, normals: Array) -> tuple[Array, Array | None]:
        if self._scale:
            drawn = list(self._sampler(level).draw(normals))
        else:
            drawn = [np.zeros((*shape, len(normals))) for shape in self._layout(level).shapes]
        if level and not self._centres:
            drawn.append(drawn[0][(slice(None, None, 2),) * self._grid.ndim].copy())
        return self._finish(level, drawn[0]), self._finish(level - 1, drawn[1]) if level else None

    def mean(self, level: int) -> Array:
        return np.full(self._layout(level).cells, self._mean(level))

    def std(self, level: int) -> Array:
        layout = self._layout(level)
        return self._scale * np.sqrt(self.generator.variance(layout)) if self._scale else np.zeros(layout.cells)

    def cost(self, level: int) -> float:
        layout = self._layout(level)
        return 0.02 * layout.count + (self.generator.cost(layout) if self._scale else 0)

    def memory(self, level: int) -> int:
        layout = self._layout(level)
        wells = self.process.well_count
        kriging = 9 * wells**2 + 64 * (layout.count + 500_000) if wells else 0
        matching = match_memory(layout) if self._matches(level) else 0
        return 24 * layout.count + kriging + matching + (self.generator.memory(layout) if self._scale else 0)

    def describe(self) -> dict[str, Any]:
        if not self._scale:
            return {"method": "constant"}
        wells = self.process.well_count
        return self.generator.describe() | ({"measurements": wells} if wells else {})

    def sample_memory(self, level: int) -> int:
        """Bytes for each sample of a call, its normals included, found with no set-up."""
        return self.generator.sample_memory(self._layout(level)) if self._scale else 8

    def identity(self) -> dict[str, Any]:
        """All that decides the samples on a given grid, as JSON data."""
        mean, wells = self._prior_mean, self.process.wells
        return {
            "process": self.process.key,
            "scale": self._scale,
            "mean": digest(mean.values.astype(np.float32)) if isinstance(mean, MeanMap) else mean,
            "measured": digest(wells.values.astype(np.float32)) if wells else None,
            "method": self._method,
            "energy": self._energy,
            "coupling": "matched" if self._matched else "centres" if self._centres else "injection",
        }

    def resolving_level(self) -> int:
        return resolving_level(self.process, self._grid.cells, averaged=False) if self._scale else 0

    def cell_count(self, level: int) -> int:
        return self._grid.refined(level).count

    def points(self, level: int) -> Array:
        """Where the level's fine values lie, [x, y(, z), axis], in the coordinates of the process."""
        layout = replace(self._layout(level), has_coarse=False)
        return layout.points(self.process.extent).reshape(*layout.cells, -1)

    def _layout(self, level: int) -> PointLayout:
        return PointLayout(self._grid.refined(level).cells, self._centres, has_coarse=level > 0)

    def _sampler(self, level: int) -> Sampler:
        if level not in self._samplers:
            self._mean(level)  # Measurements that cannot be met are then refused before the first sample.
            self._samplers[level] = self._match(level) or self.generator.sampler(self._layout(level))
        return self._samplers[level]

    def _matches(self, level: int) -> bool:
        return self._matched and level > 0 and math.prod(self._layout(level).cells) <= MAX_CELLS

    def _match(self, level: int) -> Sampler | None:
        if not self._matches(level):
            return None
        fine, coarse = (
            self.generator.sampler(replace(self._layout(own), has_coarse=False)) for own in (level, level - 1)
        )
        return match(fine, coarse, self._layout(level), f"{self.process.key} {self.generator.describe()}")

    def _finish(self, level: int, drawn: Array) -> Array:
        values = np.ascontiguousarray(drawn, dtype=np.float64)
        if self._scale != 1:
            values *= self._scale
        mean = self._mean(level)
        if isinstance(mean, np.ndarray):
            values += mean[..., None]
        elif mean:
            values += mean
        return values

    def _mean(self, level: int) -> Array | float:
        if level not in self._means:
            prior, layout = self._prior_mean, PointLayout(self._layout(level).cells, self._centres, has_coarse=False)
            mean = prior.averaged(layout.cells) if isinstance(prior, MeanMap) else prior
            self._means[level] = mean + self._scale * _kriged(self.process, layout) if self.process.wells else mean
        return self._means[level]


def _kriged(process: Process, layout: PointLayout) -> Array:
    assert process.wells is not None
    key = f"{process.key} {digest(process.wells.values)} {layout}"
    arrays = cached("kriged", key, lambda: {"mean": process.kriging.mean(layout.points(process.extent))})
    return arrays["mean"].reshape(layout.cells)
