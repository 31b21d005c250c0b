"""Ways to draw a `Process` on a level's faces and probes: all of it, or its Karhunen–Loève expansion."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.cache import cached
from mlqmc_hpc.fields.face_modes import load_modes, mirrored_modes, plain_modes, principal_factor_of
from mlqmc_hpc.fields.faces import Faces
from mlqmc_hpc.fields.galerkin import basis_values, continued_cosines
from mlqmc_hpc.fields.kl import KarhunenLoeve, principal_factor
from mlqmc_hpc.fields.linear import LinearMap, Output, product_cost
from mlqmc_hpc.fields.nodal import NORMAL_COST, NodalField, whole_field_description
from mlqmc_hpc.fields.probes import Probes
from mlqmc_hpc.fields.process import Process
from mlqmc_hpc.fields.subgrid import cut_field_gain, whole_field_gain
from mlqmc_hpc.fields.tensors import field_on, transform
from mlqmc_hpc.fields.uncertain import KEPT_ENTRIES

_ALWAYS_DENSE, _NEVER_DENSE = 1000, 3500
"""Rows of a level up to which it is drawn by its principal modes, and from which it never is."""

_FEWEST_MIRRORED = 250
"""With fewer modes, one product is quicker than one for each parity."""


@dataclass(frozen=True, eq=False)
class FaceLevel:
    """What a level draws. Its rows are the faces, then the probes."""

    process: Process
    faces: Faces
    probes: Probes

    @property
    def rows(self) -> int:
        return self.faces.count + len(self.probes)

    @property
    def mirrors(self) -> int:
        """The mirror images that the principal modes make use of, the level itself included."""
        symmetric = self.process.wells is None and not self.process.skew and not len(self.probes)
        symmetric &= not self.faces.gradient_sides
        return 2 ** len(self.faces.cells) if symmetric and self.rows >= _FEWEST_MIRRORED else 1

    @property
    def key(self) -> str:
        return f"{self.process.key} {self.faces} {self.probes.key}"

    @property
    def doing(self) -> str:
        return field_on(self.faces.cells)

    def with_probes(self, at_nodes: Array, at_probes: Array) -> Array:
        values = self.faces.from_nodes(at_nodes, len(self.probes))
        values[self.faces.count :] = at_probes
        return values

    def to_clouds(self, clouds: Any) -> Iterator[Array]:
        """For each cloud of points, the prior covariance of its mean with every face."""
        nodes = self.faces.nodes(self.process.extent)
        mixture, indices = nodes.mixture(self.process.nu, self.process.skew), list(map(np.arange, nodes.counts))
        for cloud in clouds:
            yield self.faces.from_nodes(mixture.to_cloud(nodes.places(cloud), indices)[..., None])[:, 0]

    @cached_property
    def to_wells(self) -> Array:
        """The prior covariance, [row, well]."""
        faces = np.array(list(self.to_clouds(self.process.kriging.positions[:, None])))
        return np.concatenate([faces.T, self.probes.to_wells(self.process)])

    def spread(self, strengths: Array) -> Array:
        """`to_wells` times strengths [well, column]."""
        if self.rows * len(strengths) <= KEPT_ENTRIES:
            return self.to_wells @ strengths
        return self.spread_once(strengths)

    def spread_once(self, strengths: Array) -> Array:
        """The same, one well at a time."""
        columns = zip(self.to_clouds(self.process.kriging.positions[:, None]), strengths, strict=True)
        faces = sum(np.outer(column, strength) for column, strength in columns)
        return np.concatenate([faces, self.probes.to_wells(self.process) @ strengths])


@dataclass(frozen=True, eq=False)
class FaceSampler:
    """`draw` takes normals [sample, dimension] to a new array [row, sample] of either precision, less the mean.

    `spread` is the rows' prior covariance with the wells, times strengths [well, column].
    """

    dimension: int
    draw: Callable[[Array], Array]
    spread: Callable[[Array], Array]

    @classmethod
    def of_modes(cls, level: FaceLevel, key: str, find: Callable[[], dict[str, Any]]) -> "FaceSampler":
        modes = load_modes(cached("face-modes", f"{key} {level.key}", find, level.doing))
        return cls(modes.dimension, modes.draw, level.spread)


class FaceGenerator(Protocol):
    """Building one is cheap, and so are its estimates of work and memory. `gain` is as in `subgrid`."""

    def sampler(self, level: FaceLevel) -> FaceSampler: ...

    def gain(self, cells: tuple[int, ...], stretch: Array) -> Array: ...

    def lost_on_side(self, level: FaceLevel, axis: int) -> float:
        """The variance that a face on a gradient side lacks."""

    def cost(self, level: FaceLevel) -> float: ...

    def memory(self, level: FaceLevel) -> int:
        """Peak bytes of the set-up."""

    def kept_memory(self, level: FaceLevel) -> int:
        """Bytes that the sampler holds."""

    def sample_memory(self, level: FaceLevel) -> int:
        """Bytes for each sample of a call, its normals included."""

    def describe(self) -> dict[str, Any]: ...


@dataclass(frozen=True, eq=False)
class WholeField:
    """Principal modes on small levels and waves on large ones. Both draw the same distribution."""

    process: Process

    def describe(self) -> dict[str, Any]:
        return whole_field_description(self.process)

    def gain(self, cells: tuple[int, ...], stretch: Array) -> Array:
        process = self.process
        key = f"{process.nu!r} {process.extent} {process.skew!r} {cells} {stretch.tolist()}"
        return cached("gain", key, lambda: {"gain": whole_field_gain(process, cells, stretch)})["gain"]

    def lost_on_side(self, level: FaceLevel, axis: int) -> float:
        process, cells = self.process, level.faces.cells
        mixture = level.faces.nodes(process.extent).mixture(process.nu, process.skew)
        corner = Faces(tuple(min(count, 2) for count in cells), False, ((axis, 0),))
        row = sum(map(math.prod, corner.shapes[:axis]))
        return 1 - corner.covariance(mixture.between_nodes)[row, row]

    def sampler(self, level: FaceLevel) -> FaceSampler:
        if self._is_dense(level):
            return FaceSampler.of_modes(level, "whole", lambda: self._modes(level))
        nodal = self._nodal(level).sampler(level.doing)

        def spread(strengths: Array) -> Array:
            return level.with_probes(nodal.spread(strengths), level.probes.to_wells(self.process) @ strengths)

        return FaceSampler(nodal.dimension, lambda normals: level.with_probes(*nodal.draw(normals)), spread)

    def cost(self, level: FaceLevel) -> float:
        if self._is_dense(level):
            return _dense_cost(level.rows, level.rows, level.mirrors)
        return self._nodal(level).cost() + 0.04 * level.rows

    def memory(self, level: FaceLevel) -> int:
        if self._is_dense(level):
            return 48 * level.rows**2 + 32 * level.rows * self.process.well_count + 60_000_000
        return self._nodal(level).memory()

    def kept_memory(self, level: FaceLevel) -> int:
        return 4 * level.rows**2 // level.mirrors if self._is_dense(level) else self._nodal(level).kept_memory()

    def sample_memory(self, level: FaceLevel) -> int:
        return 28 * level.rows if self._is_dense(level) else self._nodal(level).sample_memory()

    def _is_dense(self, level: FaceLevel) -> bool:
        """Principal modes suit quasi-random points better, which is worth a somewhat dearer sample."""
        if not _ALWAYS_DENSE < level.rows <= _NEVER_DENSE:
            return level.rows <= _ALWAYS_DENSE
        return _dense_cost(level.rows, level.rows, level.mirrors) <= 1.5 * self._nodal(level).cost()

    def _nodal(self, level: FaceLevel) -> NodalField:
        return NodalField(self.process, level.faces.nodes(self.process.extent), level.probes)

    def _modes(self, level: FaceLevel) -> dict[str, Any]:
        process = self.process
        mixture = level.faces.nodes(process.extent).mixture(process.nu, process.skew)
        covariance = level.faces.covariance(mixture.between_nodes)
        if len(level.probes):
            cross = np.array(list(level.to_clouds(level.probes.clouds)))
            covariance = np.block([[covariance, cross.T], [cross, level.probes.covariance(process)]])
        if process.wells is not None:
            explained = process.kriging.whiten(level.to_wells.T.copy())
            covariance -= explained.T @ explained
        if level.mirrors > 1:
            return mirrored_modes(level.faces, covariance)
        return plain_modes(principal_factor_of(covariance, covariance.diagonal().max()))


@dataclass(frozen=True, eq=False)
class CutField:
    """The expansion is a sum of cosines, whose means over the nodes' boxes are known."""

    kl: KarhunenLoeve

    def describe(self) -> dict[str, Any]:
        return self.kl.describe()

    def gain(self, cells: tuple[int, ...], stretch: Array) -> Array:
        def compute() -> dict[str, Any]:
            variances = np.zeros(self.kl.box)
            for block in self.kl.expansion.blocks:
                variances.flat[block.rows] = np.square(block.matrix).sum(axis=1)
            return {"gain": cut_field_gain(variances, self.kl.process.extent, cells, stretch)}

        return cached("kl-gain", f"{self.kl.key} {cells} {stretch.tolist()}", compute)["gain"]

    def lost_on_side(self, level: FaceLevel, axis: int) -> float:
        """A cut field is smooth, so this is of second order."""
        return 0.0

    def sampler(self, level: FaceLevel) -> FaceSampler:
        if self._is_dense(level):
            return FaceSampler.of_modes(level, self.kl.key, lambda: self._modes(level))
        return self._separable(level, self.kl.stored_blocks)

    def cost(self, level: FaceLevel) -> float:
        return self._dense_cost(level) if self._is_dense(level) else self._separable_cost(level)

    def memory(self, level: FaceLevel) -> int:
        dense = (
            24 * level.rows * (self.kl.terms + level.rows * (self._mirrors(level) > 1)) if self._is_dense(level) else 0
        )
        return self.kl.expansion_memory() + dense + 2 * self.kept_memory(level) + 2 * self.sample_memory(level)

    def kept_memory(self, level: FaceLevel) -> int:
        dense = 4 * level.rows * min(level.rows, self.kl.terms) if self._is_dense(level) else 0
        return dense + 8 * min(level.rows * level.process.well_count, KEPT_ENTRIES)

    def sample_memory(self, level: FaceLevel) -> int:
        nodes = 2 ** len(self.kl.box) * math.prod(level.faces.cells)
        return 16 * self.kl.terms + 8 * math.prod(self.kl.box) + 12 * nodes

    def _is_dense(self, level: FaceLevel) -> bool:
        return level.rows <= _ALWAYS_DENSE or self._dense_cost(level) < 0.8 * self._separable_cost(level)

    def _separable_cost(self, level: FaceLevel) -> float:
        entries = self.kl.separable_entries([level.faces.nodes(level.process.extent).counts])
        return product_cost(entries) + NORMAL_COST * self.kl.terms + 0.04 * level.rows

    def _separable(self, level: FaceLevel, blocks: Any) -> FaceSampler:
        box, dtype = self.kl.box, blocks[0].matrix.dtype
        coefficients = LinearMap(self.kl.terms, blocks, [Output(0, box)])
        axes = [
            continued_cosines(count, (np.arange(nodes) + 0.5) / nodes, 1 / nodes).astype(dtype)
            for count, nodes in zip(box, level.faces.nodes(level.process.extent).counts, strict=True)
        ]
        everything = np.arange(math.prod(box))
        rows = [
            basis_values(box, everything, cloud / level.process.extent).mean(axis=0) for cloud in level.probes.clouds
        ]
        to_probes = np.array(rows, dtype).reshape(len(rows), len(everything))

        def draw(normals: Array) -> Array:
            (values,) = coefficients.draw(normals)
            return level.with_probes(transform(axes, values), to_probes @ values.reshape(len(everything), -1))

        return FaceSampler(self.kl.terms, draw, level.spread)

    def _modes(self, level: FaceLevel) -> dict[str, Any]:
        draw, terms = self._separable(level, self.kl.expansion.blocks).draw, self.kl.terms
        modes = np.hstack([draw(np.eye(min(256, terms - start), terms, start)) for start in range(0, terms, 256)])
        if self._mirrors(level) > 1:
            return mirrored_modes(level.faces, modes @ modes.T)
        return plain_modes(principal_factor(modes))

    def _mirrors(self, level: FaceLevel) -> int:
        return level.mirrors if self.kl.terms >= _FEWEST_MIRRORED and level.rows <= _NEVER_DENSE else 1

    def _dense_cost(self, level: FaceLevel) -> float:
        return _dense_cost(level.rows, min(level.rows, self.kl.terms), self._mirrors(level))


def _dense_cost(rows: int, columns: int, mirrors: int) -> float:
    moving = 0.015 * (rows + columns) if mirrors > 1 else 0
    return product_cost(rows * columns / mirrors) + NORMAL_COST * columns + moving
