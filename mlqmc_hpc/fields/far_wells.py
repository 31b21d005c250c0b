"""Measurements that lie well outside the domain, but are still correlated with it.

Nodes that reached out to them would multiply the work of every sample. Seen from so far, the field on the nodes acts
only through a few smooth sums, so such a well is drawn from the field's moments against polynomials.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, linalg

from mlqmc_hpc._support.arrays import Array, Indices, Mask
from mlqmc_hpc.fields.mixture import Mixture
from mlqmc_hpc.fields.process import Process
from mlqmc_hpc.fields.tensors import transform
from mlqmc_hpc.fields.waves import Nodes
from mlqmc_hpc.fields.windows import window_shape

_FARTHEST_NEAR, _WIDE_GAP = 0.4, 0.2  # shares of the domain's longest side
_MOMENTS = {2: 1600, 3: 4096}


def distances_outside(process: Process, positions: Array) -> Array:
    """From the domain, along the axis where that is most."""
    return np.abs(positions - np.clip(positions, 0, process.extent)).max(axis=1)


def are_far(process: Process, positions: Array) -> Mask:
    """Far wells must keep their distance from the nodes round the near ones, so the two are parted at a wide gap."""
    distances = distances_outside(process, positions) / max(process.extent)
    steps = np.unique(np.concatenate([[0, np.inf], distances]))
    gaps = np.minimum(np.diff(steps), _WIDE_GAP) * (steps[:-1] <= _FARTHEST_NEAR)
    return distances > steps[gaps.argmax()]


@dataclass(frozen=True, eq=False)
class FarWells:
    """`weights` [well, moment] are the kriging weights of the moments against the `bases` [node, degree] of each axis.

    `sites` are the wells' numbers.
    """

    sites: Indices
    bases: Sequence[Array]
    weights: Array

    @classmethod
    def of(cls, sites: Indices, positions: Array, nodes: Nodes, mixture: Mixture) -> "FarWells":
        sides = np.multiply(nodes.counts, nodes.spacing)
        degrees = window_shape(nodes.counts, tuple(1 / sides), _MOMENTS[len(sides)])
        bases = list(map(_polynomials, nodes.counts, degrees))
        indices, transposed = list(map(np.arange, nodes.counts)), [basis.T for basis in bases]
        places = nodes.places(positions)[:, None]
        cross = np.array([transform(transposed, mixture.to_cloud(place, indices)).ravel() for place in places])
        matrix = _moment_covariance(bases, mixture)
        matrix[np.diag_indices_from(matrix)] += 1e-13 * matrix[0, 0]
        return cls(sites, bases, linalg.solve(matrix.T, cross.T, assume_a="sym", overwrite_a=True).T)

    @classmethod
    def load(cls, arrays: dict[str, Any], ndim: int) -> "FarWells | None":
        if "far_sites" not in arrays:
            return None
        return cls(arrays["far_sites"], [arrays[f"far_basis{axis}"] for axis in range(ndim)], arrays["far_weights"])

    def arrays(self) -> dict[str, Any]:
        bases = {f"far_basis{axis}": basis for axis, basis in enumerate(self.bases)}
        return bases | {"far_sites": self.sites, "far_weights": self.weights}

    def at_wells(self, values: Array) -> Array:
        """What values [x, y(, z), column] at the nodes say about the wells, [well, column]."""
        return self.weights @ transform([basis.T for basis in self.bases], values).reshape(-1, values.shape[-1])

    def on_nodes(self, strengths: Array) -> Array:
        """The transposed map."""
        degrees = [basis.shape[1] for basis in self.bases]
        return transform(self.bases, (self.weights.T @ strengths).reshape(*degrees, -1))


def _polynomials(count: int, degrees: int) -> Array:
    """Orthonormal on equally spaced nodes, [node, degree]. Powers would lose their independence in rounding."""
    places, basis = np.linspace(-1, 1, count), np.zeros((count, degrees))
    column = np.ones(count)
    for degree in range(degrees):
        for _ in range(2):
            column -= basis @ (column @ basis)
        basis[:, degree] = column / np.linalg.norm(column)
        column = places * basis[:, degree]
    return basis


def _moment_covariance(bases: Sequence[Array], mixture: Mixture) -> Array:
    table = mixture.between_nodes([np.arange(1 - len(basis), len(basis)) for basis in bases])
    overlaps = []
    for basis in bases:
        lags = 2 * len(basis) - 1
        left, right = fft.rfft(basis.T, lags), fft.rfft(basis.T[:, ::-1], lags)
        overlaps.append(fft.irfft(left[:, None] * right, lags).reshape(-1, lags))
    degrees, ndim = [basis.shape[1] for basis in bases], len(bases)
    pairs = transform(overlaps, table).reshape(np.repeat(degrees, 2))
    return pairs.transpose(*range(0, 2 * ndim, 2), *range(1, 2 * ndim, 2)).reshape(math.prod(degrees), -1)
