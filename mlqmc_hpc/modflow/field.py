"""The logarithm of the multiplier of K on the model's cells, given any measurements."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.fields.covariance import Covariance
from mlqmc_hpc.modflow.cells import Cells
from mlqmc_hpc.modflow.sequential import PlaneField, plane_field
from mlqmc_hpc.modflow.survey import remembered

_STORED_ENTRIES = 20_000_000  # of the covariance between all points and the measured ones
_COLUMNS = 64  # of that covariance, worked out at once


@dataclass(frozen=True, eq=False)
class MeasuredCells:
    """log(measured K / the model's K) in cells, each with an error of variance `noise`."""

    cells: Indices
    values: Array
    noise: float


class CellField:
    """The correlation is that in the plane, times `layer_correlation` for each layer between two cells."""

    def __init__(
        self,
        cells: Cells,
        covariance: Covariance,
        layer_correlation: float = 0.0,
        measured: MeasuredCells | None = None,
    ) -> None:
        self.covariance, self.measured, self._layers = covariance, measured, cells.layers
        centres, points = np.unique(cells.plan.centres[cells.places], axis=0, return_inverse=True)
        scaled = covariance.in_lengths(cells.plan.to_world(centres) - cells.plan.origin)
        key = f"{covariance.smoothness!r} {hashlib.sha256(scaled.tobytes()).hexdigest()}"
        doing = f"the field on {len(cells):,} cells" if len(scaled) > 20_000 else ""
        self.plane: PlaneField = remembered("plane", key, lambda: plane_field(covariance.smoothness, scaled), doing)
        self._points = self.plane.ranks[points.ravel()]
        layers = np.arange(cells.layer_count)
        self._between_layers = float(layer_correlation) ** np.abs(layers[:, None] - layers)
        variances, vectors = np.linalg.eigh(self._between_layers)
        kept = np.flatnonzero(variances > 1e-12)[::-1]
        self._mixing = (vectors[:, kept] * np.sqrt(variances[kept])).astype(np.float32)
        order = np.argsort(-np.outer(self.plane.importance, variances[kept]).ravel(), kind="stable")
        self._normal_of = np.argsort(order)
        self.dimension = len(order) + (len(measured.cells) if measured and measured.noise else 0)

    @property
    def cost(self) -> float:
        """In units of 100 ns."""
        return self.plane.cost * self._mixing.shape[1] * (2 if self.measured else 1) + 0.05 * len(self._points)

    def draw(self, normals: Array, mean: Array, variance: Array) -> Any:
        """[cell, sample] in single precision. `mean` and `variance` are [sample], and hold before the measurements."""
        count, parts = len(normals), self._mixing.shape[1]
        arranged = np.ascontiguousarray(normals.T, np.float32)[self._normal_of]
        planes = self.plane.draw(arranged.reshape(-1, parts * count)).reshape(-1, parts, count)
        values = self._on_cells(planes if len(self._mixing) == 1 else self._mixing @ planes)
        values *= np.sqrt(variance).astype(np.float32)
        values += mean.astype(np.float32)
        if measured := self.measured:
            misses = measured.values[:, None] - values[measured.cells]
            if measured.noise:
                misses -= measured.noise**0.5 * normals[:, len(self._normal_of) :].T
            values += self._spread(self._weights(misses, variance) * variance)
        return values

    def mean(self, mean: float, variance: float) -> Array:
        return self.draw(np.zeros((1, self.dimension)), np.array([mean]), np.array([variance]))[:, 0].astype(float)

    def misfit(self, mean: float, variance: float) -> float:
        """The measurements' χ², whose expectation is their number."""
        assert self.measured is not None
        misses = self.measured.values[:, None] - mean
        if (
            not self.measured.noise
            and np.abs(self.mean(mean, variance)[self.measured.cells] - misses[:, 0] - mean).max() > 0.01
        ):
            raise InputError(
                "the field cannot pass through all the measurements of K, since cells that it ties closely together "
                "differ too much. Set field.measurements.noise above 0"
            )
        return float((misses * self._weights(misses, np.array([variance]))).sum())

    def _on_cells(self, layered: Any) -> Any:
        """From [point, layer, sample]."""
        return layered.reshape(-1, layered.shape[2])[self._points * layered.shape[1] + self._layers]

    def _weights(self, misses: Array, variance: Array) -> Array:
        """The misses [measurement, sample], times the inverse of their covariance matrix."""
        assert self.measured is not None
        values, vectors = self._measured_modes
        spread = values[:, None] * variance + self.measured.noise
        return vectors @ np.divide(vectors.T @ misses, spread, out=np.zeros_like(spread), where=spread > 0)

    @cached_property
    def _measured_modes(self) -> tuple[Array, Array]:
        assert self.measured is not None
        points, layers = self._points[self.measured.cells], self._layers[self.measured.cells]
        parts = [points[start : start + _COLUMNS] for start in range(0, len(points), _COLUMNS)]
        in_plane = np.hstack([self.plane.covariance_times(part, np.eye(len(part)))[points] for part in parts])
        values, vectors = np.linalg.eigh(in_plane * self._between_layers[np.ix_(layers, layers)])
        return np.where(values > 1e-6 * values[-1], values, 0), vectors

    @cached_property
    def _cross_covariance(self) -> Any:
        assert self.measured is not None
        points = self._points[self.measured.cells]
        is_small = len(points) * len(self.plane.ranks) <= _STORED_ENTRIES
        return self.plane.covariance_times(points, np.eye(len(points))) if is_small else None

    def _spread(self, weights: Array) -> Any:
        """The correlation of all cells with the measured ones, times weights [measurement, sample]."""
        assert self.measured is not None
        cells = self.measured.cells
        layered = self._between_layers[self._layers[cells], :, None] * weights[:, None]
        columns = layered.reshape(len(cells), -1).astype(np.float32)
        stored = self._cross_covariance
        planes = self.plane.covariance_times(self._points[cells], columns) if stored is None else stored @ columns
        return self._on_cells(planes.reshape(-1, *layered.shape[1:]))
