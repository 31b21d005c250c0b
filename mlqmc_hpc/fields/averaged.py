"""The field on the hierarchy of grids, as means of log k over the boxes of the faces."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, along
from mlqmc_hpc._support.cache import cached
from mlqmc_hpc.fields.covariance import Covariance
from mlqmc_hpc.fields.face_generators import CutField, FaceGenerator, FaceLevel, FaceSampler, WholeField
from mlqmc_hpc.fields.faces import Faces
from mlqmc_hpc.fields.gaussian import check_method, expansion_for
from mlqmc_hpc.fields.mean import MeanMap
from mlqmc_hpc.fields.measurements import Measurements
from mlqmc_hpc.fields.probes import Probes
from mlqmc_hpc.fields.process import Process, digest
from mlqmc_hpc.fields.resolution import resolving_level
from mlqmc_hpc.fields.uncertain import Uncertainty, with_largest_variance
from mlqmc_hpc.grid import Grid
from mlqmc_hpc.inputs import Distribution

_MOST_KRIGING = 1e8


@dataclass(frozen=True, eq=False)
class FaceValues:
    """log k on one grid. `faces[axis]` is [x, y(, z), sample] with one more entry along the axis than it has cells.

    `probes` is [probe, sample].
    """

    faces: tuple[Array, ...]
    probes: Array


class FaceField:
    """Each face has the mean of log k over its box, plus the gain for what the grid leaves out (see `subgrid`).

    The coarse values of level l have the distribution of the fine values of level l − 1. `probes(level)` are clouds of
    points [point, axis], each within about a cell, whose means of log k are drawn with that level's faces.
    `conductivity` is that of each axis, relative to k. `gradient_sides` are as in `Faces`. The
    other arguments are those of `make_field`.
    """

    def __init__(
        self,
        grid: Grid,
        covariance: Covariance,
        *,
        mean: float | MeanMap = 0.0,
        method: str = "auto",
        energy: float = 1.0,
        measurements: Measurements | None = None,
        uncertain_mean: Distribution | None = None,
        uncertain_variance: Distribution | None = None,
        conductivity: Sequence[float] | None = None,
        gradient_sides: Sequence[tuple[int, int]] = (),
        probes: Callable[[int], Sequence[Array]] = lambda level: (),
    ) -> None:
        check_method(method, energy)
        covariance = _finite(with_largest_variance(covariance, uncertain_variance), max(grid.size))
        self.grid, self._method, self._energy, self._clouds = grid, method, energy, probes
        self._gradient_sides = tuple(gradient_sides)
        self._prior_mean, self._scale = mean, math.sqrt(covariance.variance)
        self._process = Process.of(grid, covariance, self._prior_mean, measurements)
        self._uncertainty = Uncertainty(self._process, uncertain_mean, uncertain_variance)
        stretch = np.sqrt(conductivity or (1.0,) * grid.ndim) / covariance.scales
        self._stretch = np.array([float(f"{each:.12g}") for each in stretch / stretch.max()])
        self._level, self._sampler = functools.cache(self._new_level), functools.cache(self._new_sampler)
        self._own_means, self._means = functools.cache(self._new_own_means), functools.cache(self._new_means)

    @functools.cached_property
    def _generator(self) -> FaceGenerator:
        expansion = expansion_for(self._process, self._method, self._energy)
        return CutField(expansion) if expansion else WholeField(self._process)

    def dimension(self, level: int) -> int:
        """Normals per sample: the uncertain mean and variance first, then the field's, the most important first."""
        return self._uncertainty.dimension + (self._sampler(level).dimension if self._scale else 1)

    def sample(self, level: int, normals: Array) -> tuple[FaceValues, FaceValues | None]:
        """Fine and coarse values for normals [sample, dimension]; no coarse ones on level 0."""
        return self.split(level, self.draw(level, normals))

    def draw(self, level: int, normals: Array) -> Array:
        """The same as one new array [row, sample]; see `split`."""
        departure, normals = self._uncertainty.split(normals) if self._uncertainty.dimension else (None, normals)
        mean, free, gain, offsets = self._means(level)[..., None]
        if self._scale:
            values = np.multiply(self._sampler(level).draw(normals), self._scale, dtype=np.float64, order="C")
        else:
            values = np.zeros((len(mean), len(normals)))
        if departure is None:
            values += offsets
        else:
            departure.apply(values, free, lambda strengths: self._sampler(level).spread(strengths))
            values += mean + gain * departure.share
        return values

    def split(self, level: int, values: Array) -> tuple[FaceValues, FaceValues | None]:
        """The fine and the coarse part of values [row, sample]. The faces are views; the probes are the last rows."""
        drawn, probe_rows = self._level(level)
        faces, ndim = drawn.faces.split(values), self.grid.ndim
        fine = FaceValues(tuple(faces[:ndim]), values[probe_rows[0]])
        return fine, FaceValues(tuple(faces[ndim:]), values[probe_rows[1]]) if level else None

    def face_count(self, level: int) -> int:
        """The rows that are faces, fine and coarse."""
        return self._level(level)[0].faces.count

    def mean(self, level: int) -> FaceValues:
        """One sample with log k at its mean, and so with no gain. Uncertain inputs are at their medians."""
        values = self._means(level)[0][:, None].copy()
        if self._uncertainty.noisy:
            departure, _ = self._uncertainty.split(np.zeros((1, self._uncertainty.dimension)))
            assert departure.strengths is not None
            values += self._sampler(level).spread(departure.strengths)
        return self.split(level, values)[0]

    def gain(self, level: int) -> Array:
        """What is added to log k on the faces across each axis, at the largest variance."""
        if not self._scale:
            return np.zeros(self.grid.ndim)
        return self._scale**2 * self._generator.gain(self.grid.refined(level).cells, self._stretch)

    def resolving_level(self) -> int:
        return resolving_level(self._process, self.grid.cells, averaged=True) if self._scale else 0

    def correction_ratio(self) -> float:
        """What to assume of one correction over the one before, until the samples show it.

        Face averages are of second order, but the variance that they leave out falls only as the cells' width^2ν, and
        its effect at an angle to the grid is not made up for.
        """
        return max(2**-0.5 if self._process.skew else 0.5, 4.0**-self._process.nu)

    def cost(self, level: int) -> float:
        """Work per sample, normals included, from a formula. The unit is one cell of a multigrid solve (100 ns)."""
        drawn = self._level(level)[0]
        drawing = self._generator.cost(drawn) if self._scale else 0
        return 0.02 * drawn.rows + drawing * (1.5 if self._uncertainty.noisy else 1)

    def memory(self, level: int) -> int:
        """Peak bytes for setting the level up beside the coarser ones, found without allocating them."""
        *coarser, drawn = (self._level(own)[0] for own in range(level + 1))
        nodes = 2**self.grid.ndim * math.prod(drawn.faces.cells)
        means = 80 * drawn.rows + (16 * nodes if isinstance(self._prior_mean, MeanMap) else 0)
        if not self._scale:
            return means
        kriging = 9 * self._process.well_count**2 * (4 if self._uncertainty.noisy else 1)
        return means + kriging + sum(map(self._generator.kept_memory, coarser)) + self._generator.memory(drawn)

    def sample_memory(self, level: int) -> int:
        """Bytes for each sample of a call, its normals included."""
        drawn = self._level(level)[0]
        return 4 * drawn.rows + (self._generator.sample_memory(drawn) if self._scale else 0)

    def describe(self) -> dict[str, Any]:
        if not self._scale:
            return {"method": "constant"}
        wells = self._process.well_count
        return self._generator.describe() | ({"measurements": wells} if wells else {})

    def _new_level(self, level: int) -> tuple[FaceLevel, list[Any]]:
        """Also the rows of the fine and of the coarse probes. A cloud that both have is drawn once."""
        faces = Faces(self.grid.refined(level).cells, level > 0, self._gradient_sides)
        rows: dict[bytes, int] = {}
        distinct: list[Array] = []
        probe_rows = []
        for own in range(level, max(level - 2, -1), -1):
            found = []
            for given in self._clouds(own):
                cloud = (np.asarray(given, dtype=float) - self.grid.origin) / self.grid.size * self._process.extent
                if cloud.tobytes() not in rows:
                    rows[cloud.tobytes()] = faces.count + len(distinct)
                    distinct.append(cloud)
                found.append(rows[cloud.tobytes()])
            probe_rows.append(np.array(found, dtype=np.intp))
        return FaceLevel(self._process, faces, Probes(distinct)), probe_rows

    def _new_sampler(self, level: int) -> FaceSampler:
        if self._process.wells is not None:
            self._kriging_weights()  # Measurements that cannot be met are refused before the first sample.
        return self._generator.sampler(self._level(level)[0])

    def _kriging_weights(self) -> Array:
        """S⁻¹ times the wells' values and times ones, [well, 2]."""

        def solve() -> dict[str, Any]:
            kriging = self._process.kriging
            return {"weights": np.column_stack([kriging.weights(), kriging.solve(np.ones(len(kriging.values)))])}

        return cached("kriging-weights", self._data_key, solve)["weights"]

    @property
    def _data_key(self) -> str:
        assert self._process.wells is not None
        return f"{self._process.key} {digest(self._process.wells.values)}"

    def _new_own_means(self, level: int) -> Array:
        """The mean, the share of a shift of the prior mean that the wells allow, and the gain, [3, row].

        Only the fine rows count. The next level takes them for its coarse ones, so that the two are equal.
        """
        drawn = self._level(level)[0]
        means = np.zeros((3, drawn.rows))
        means[0], means[1] = self._prior_means(drawn), 1
        if self._process.wells is not None:
            key = f"{self._data_key} {drawn.key}"
            kriged = cached("kriged-face-means", key, lambda: {"mean": self._kriged(level)}, drawn.doing)["mean"]
            means[0] += self._scale * kriged[:, 0]
            means[1] -= kriged[:, 1]
        gains = drawn.faces.split(means[2][:, None])
        for faces, gain in zip(gains, self.gain(level), strict=False):
            faces[...] = gain
        for axis, high in self._gradient_sides if self._scale else ():
            # The flow through such a side is proportional to the arithmetic mean of k on it.
            gains[axis][along(axis, -high)] = self._scale**2 * self._generator.lost_on_side(drawn, axis) / 2
        return means

    def _kriged(self, level: int) -> Array:
        """Well by well, unless that would take longer than a few seconds. A large level's own way is quick."""
        drawn, process = self._level(level)[0], self._process
        work = process.well_count * drawn.rows * (50 if process.skew else 1)
        return (drawn.spread_once if work <= _MOST_KRIGING else self._sampler(level).spread)(self._kriging_weights())

    def _new_means(self, level: int) -> Array:
        """Those three for all the rows, and the sum of the mean and the gain."""
        means = self._own_means(level)
        if level:
            faces, below = self._level(level)[0].faces, self._level(level - 1)[0].faces
            means[:, faces.fine_count : faces.count] = self._own_means(level - 1)[:, : below.fine_count]
        return np.vstack([means, means[0] + means[2]])

    def _prior_means(self, drawn: FaceLevel) -> Array | float:
        prior = self._prior_mean
        if not isinstance(prior, MeanMap):
            return float(prior)
        at_nodes = prior.averaged(drawn.faces.nodes(self._process.extent).counts)
        at_probes = [prior.at(cloud / self._process.extent).mean() for cloud in drawn.probes.clouds]
        return drawn.with_probes(at_nodes[..., None], np.array(at_probes)[:, None])[:, 0]


def _finite(covariance: Covariance, size: float) -> Covariance:
    """A length that is as good as infinite is cut, since the set-up grows with it. No covariance moves by 1e-6."""
    longest = size * 10.0 ** min(max(10, 3.1 / covariance.smoothness), 200)
    return replace(covariance, lengths=tuple(min(length, longest) for length in covariance.lengths))
