"""The covariance operator in a tensor basis of cosines, φ_i(x) = c_i cos(iπx) on the unit interval.

An entry is ∫ ρ(lags) Π_axis G_ik(lag) over the lags in [0, 1]^d, where G_ik is the overlap of φ_i and φ_k shifted by
the lag either way. G_ik is zero for odd i + k, and else w_ik (f_k − f_i) with f_i(s) = iπ sin(iπs) and
w_ik = 2 c_i c_k / (π² (i² − k²)). So a small table, ρ integrated against every f_i and G_ii, gives all the entries.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.fields.covariance import correlation
from mlqmc_hpc.fields.linear import Indices
from mlqmc_hpc.fields.process import Process
from mlqmc_hpc.fields.tensors import radii, tensor_points, transform

_SURPLUS = 1.4
"""Basis functions for each one that holds the wanted energy. The count of terms is then right to about 0.1%."""

_SMALLEST_BASIS = 1200


def cosines(count: int, shares: Array) -> Array:
    """φ_i at points of the unit interval, [point, i]."""
    return _norms(count) * np.cos(np.pi * np.outer(shares, np.arange(count)))


def continued_cosines(count: int, shares: Array, width: float = 0.0) -> Array:
    """`cosines`, with the last even and the last odd one standing for all the later ones too.

    A mode's slope at the boundary makes its coefficients fall as 1 / i², so a sum that just stops rings. Those tails
    are known, since Σ cos(iπx) / i² is a polynomial for either parity. With a `width`, these are the means over
    intervals that wide about the points.
    """
    values = cosines(count, shares) * np.sinc(np.arange(count) * width / 2)
    if count >= 8:
        squares = shares * shares + width**2 / 12
        sums = (np.pi**2 / 4 * (squares - shares + 1 / 6), np.pi**2 / 8 * (1 - 2 * shares))
        for last in (count - 2, count - 1):
            earlier = np.arange(2 - last % 2, last, 2)
            values[:, last] = last**2 * (math.sqrt(2) * sums[last % 2] - values[:, earlier] @ earlier**-2.0)
    return values


def basis_values(box: tuple[int, ...], basis: Indices, shares: Array) -> Array:
    """The basis functions, flat indices into the box, at points [point, axis] of the unit box."""
    factors = zip(box, shares.T, np.unravel_index(basis, box), strict=True)
    return functools.reduce(np.multiply, (continued_cosines(n, axis)[:, index] for n, axis, index in factors))


def _norms(count: int) -> Array:
    return np.where(np.arange(count) == 0, 1.0, math.sqrt(2))


@dataclass(frozen=True, eq=False)
class Galerkin:
    """The operator on `box` cosines per axis. `explained` [well, function] is L⁻¹ K_wx in that basis.

    `total` is the operator's whole trace: the variance averaged over the domain.
    """

    box: tuple[int, ...]
    table: Array
    explained: Array
    total: float

    @classmethod
    def of(cls, process: Process, box: tuple[int, ...]) -> "Galerkin":
        rules = [_lag_rule(count, size) for count, size in zip(box, process.extent, strict=True)]
        lags = tuple(nodes * size for (nodes, _), size in zip(rules, process.extent, strict=True))
        functions = [_overlaps(count, nodes) * weights for count, (nodes, weights) in zip(box, rules, strict=True)]
        table = transform(functions, correlation(process.nu, radii(lags)))
        if process.wells is None:
            return cls(box, table, np.zeros((0, math.prod(box))), 1.0)
        return cls(box, table, *_project_wells(process, box))

    def diagonal(self) -> Array:
        """The variance of each function's coefficient, flat."""
        prior = self.table[tuple(slice(count, None) for count in self.box)]
        return prior.ravel() - np.einsum("wf,wf->f", self.explained, self.explained)

    def prior_matrix(self, basis: Indices) -> Array:
        """The entries between the given functions, leaving out the wells."""
        terms = [_overlap_terms(count) for count in self.box]
        indices: Indices = np.unravel_index(basis, self.box)
        matrix = np.zeros((len(basis), len(basis)))
        for start in range(0, len(basis), 128):
            rows = slice(start, start + 128)
            per_axis = [
                [(entry[index[rows]][:, index], weight[index[rows]][:, index]) for entry, weight in term]
                for term, index in zip(terms, indices, strict=True)
            ]
            for choice in itertools.product(*per_axis):
                entries, weights = zip(*choice, strict=True)
                matrix[rows] += self.table[entries] * functools.reduce(np.multiply, weights)
        return matrix


def choose_basis(process: Process, energy: float, limit: int) -> tuple[tuple[int, ...], Indices] | None:
    """A box and those of its functions that carry the most variance; None if more than `limit` would be needed.

    No set of n cosines holds more variance than the first n eigenfunctions, so the basis can reach `energy`.
    """
    box = _first_box(process.extent)
    while math.prod(box) <= 12 * limit and max(box) <= 1500:
        operator = Galerkin.of(process, box)
        variances = operator.diagonal()
        order = np.argsort(-variances.astype(np.float32), kind="stable")
        needed = int(np.searchsorted(np.cumsum(np.maximum(variances[order], 0)), energy * operator.total)) + 1
        count = math.ceil(_SURPLUS * needed)
        short = _short_axes(variances.reshape(box), order[:count], reached=needed <= len(order))
        if not any(short):
            if count > limit:
                return None
            # Equal variances stay together, so that the basis has the symmetries of the problem.
            least = variances[order[min(max(count, _SMALLEST_BASIS), len(order)) - 1]]
            basis = order[variances[order] >= max(least * (1 - 1e-6), 1e-15 * variances.max())]
            if not len(basis):
                return box, order[:1]
            indices = np.unravel_index(basis, box)
            tight = tuple(int(index.max()) + 1 for index in indices)
            return tight, np.ravel_multi_index(indices, tight)
        box = tuple(2 * math.ceil(0.7 * size) if grow else size for size, grow in zip(box, short, strict=True))
    return None


def _first_box(extent: tuple[float, ...]) -> tuple[int, ...]:
    """Cosines are flat at the boundary and the modes are not, so even a smooth field needs many along an axis."""
    if len(extent) < 3:
        return (40,) * len(extent)
    roots = np.sqrt(extent)
    return tuple(np.clip(2 * np.rint(9 * roots / np.exp(np.log(roots).mean())), 4, 40).astype(int).tolist())


def _short_axes(variances: Array, chosen: Indices, reached: bool) -> list[bool]:
    """The axes along which the box cuts off functions that matter."""
    rims = [variances.take([-2, -1], axis).max() for axis in range(variances.ndim)]
    if not reached or len(chosen) == variances.size:
        return [rim >= 0.3 * max(rims) for rim in rims]
    return [rim > variances.flat[chosen[-1]] for rim in rims]


def gauss_panels(edges: Array, order: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def _lag_rule(count: int, size: float) -> tuple[Array, Array]:
    """Gauss panels that resolve the fastest cosine, and shrink towards the cusp of ρ at lag zero."""
    even = np.linspace(0, 1, count // 3 + 2)[1:]
    steps = 5 + math.ceil(math.log(max(1.0, size * even[0]), 3))
    return gauss_panels(np.concatenate([[0], even[0] / 3.0 ** np.arange(steps, 0, -1), even]), 10)


def _overlaps(count: int, lags: Array) -> Array:
    """f_i and then G_ii, [function, lag]."""
    frequency = np.pi * np.arange(count)[:, None]
    own = 2 * (1 - lags) * np.cos(frequency * lags)
    own[1:] -= 2 * np.sin(frequency[1:] * lags) / frequency[1:]
    return np.concatenate([frequency * np.sin(frequency * lags), own])


def _overlap_terms(count: int) -> list[tuple[Indices, Array]]:
    """G_ik as the sum of two weighted rows of `_overlaps`, each given as (row [i, k], weight [i, k])."""
    i, k = np.indices((count, count))
    apart = (i != k) & ((i + k) % 2 == 0)
    weight = apart * 2 * np.outer(_norms(count), _norms(count)) / (np.pi**2 * np.where(apart, i * i - k * k, 1))
    return [(np.where(i == k, count + i, k), weight + (i == k)), (i, -weight)]


def _project_wells(process: Process, box: tuple[int, ...]) -> tuple[Array, float]:
    rules = [gauss_panels(np.linspace(0, 1, count // 4 + 2), 10) for count in box]
    projections = [(cosines(count, x) * w[:, None]).T for count, (x, w) in zip(box, rules, strict=True)]
    (first, first_weights), rest = rules[0], rules[1:]
    weights = functools.reduce(np.multiply.outer, [weights for _, weights in rest])
    slabs, total = [], 1.0
    for node, weight in zip(first, first_weights, strict=True):
        points = tensor_points((np.array([node]), *(nodes for nodes, _ in rest))) * process.extent
        whitened = process.kriging.whitened(points).T
        total -= weight * (weights.ravel() @ np.square(whitened).sum(axis=1))
        slabs.append(transform(projections[1:], whitened.reshape(*weights.shape, -1)))
    return transform(projections[:1], np.array(slabs)).reshape(math.prod(box), -1).T, max(total, 0.0)
