"""A map's cells, cut into pieces by the lines of a grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices, Mask

_SAME_PLACE = 1e-9


@dataclass(frozen=True, eq=False)
class Pieces:
    """One axis of a map, cut at further places. Piece p lies between cuts[p] and cuts[p + 1], in cell cells[p]."""

    cuts: Array
    cells: Indices
    ends_cell: Mask

    def index(self, places: Array) -> Indices:
        return nearest(self.cuts, places)


def cut_into_pieces(edges: Array, places: Array) -> Pieces:
    apart = abs(edges[nearest(edges, places)] - places) > _SAME_PLACE * edges[-1]
    cuts = np.union1d(edges, places[apart])
    cells = np.searchsorted(edges, cuts[:-1], side="right") - 1
    return Pieces(cuts, cells, np.append(np.diff(cells) > 0, True))


def over_boxes(
    operation: Any, values: np.ndarray, axis: int, pieces: Pieces, bounds: Array, weights: Array | None = None
) -> np.ndarray:
    """Values on the map's cells, combined along one axis over each box."""
    taken = values.take(pieces.cells, axis)
    if weights is not None:
        taken *= on_axis(weights, axis, values.ndim)
    return operation.reduceat(taken, pieces.index(bounds[:-1]), axis=axis)


def beside_faces(values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The values of the cells below and above each face. An outer face has its one cell on both sides."""
    faces = np.arange(values.shape[axis] + 1)
    return values.take(faces - 1, axis, mode="clip"), values.take(faces, axis, mode="clip")


def nearest(ascending: Array, places: Array) -> Indices:
    return np.searchsorted((ascending[:-1] + ascending[1:]) / 2, places)


def on_axis(values: np.ndarray, axis: int, ndim: int) -> np.ndarray:
    return values.reshape([-1 if other == axis else 1 for other in range(ndim)])
