"""The Karhunen–Loève expansion: one for the whole domain, which every level then evaluates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.cache import cached
from mlqmc_hpc.fields.galerkin import Galerkin, basis_values
from mlqmc_hpc.fields.linear import Block, Indices, pack, principal_modes, ranks, unpack
from mlqmc_hpc.fields.process import Process

DOING = "the field's Karhunen–Loève expansion"


@dataclass(frozen=True, eq=False)
class Expansion:
    """Σ_j √eigenvalue_j · mode_j(x) · normal_j. The blocks take the normals to the coefficients of a box of cosines.

    Without wells there is a block for each parity, since a mode is even or odd along every axis.
    `energy` is the share of the variance that the terms hold.
    """

    box: tuple[int, ...]
    blocks: list[Block]
    eigenvalues: Array
    energy: float


def expand(process: Process, energy: float, box: tuple[int, ...], basis: Indices) -> Expansion:
    key = f"{process.key} {energy!r} {box} {len(basis)}"
    arrays = cached("kl", key, lambda: _solve(process, energy, box, basis), DOING)
    return Expansion(box, unpack(arrays), arrays["eigenvalues"], float(arrays["energy"]))


def parities(indices: tuple[Indices, ...]) -> Indices:
    """A number for each combination of even and odd along the axes."""
    return sum((index % 2) << axis for axis, index in enumerate(indices))


def _solve(process: Process, energy: float, box: tuple[int, ...], basis: Indices) -> dict[str, Any]:
    operator = Galerkin.of(process, box)
    if process.wells is None:
        parity = parities(np.unravel_index(basis, box))
        groups = [basis[parity == kind] for kind in np.unique(parity)]
        solutions = [principal_modes(operator.prior_matrix(group)) for group in groups]
    else:
        groups, solutions = [basis], [principal_modes(_conditional_matrix(process, operator, basis))]
    places = ranks([values for values, _ in solutions])
    eigenvalues = np.sort(np.concatenate([values for values, _ in solutions]))[::-1]
    terms = _cut(eigenvalues, energy * operator.total)
    blocks = [
        Block(group, place[kept], vectors[:, kept] * np.sqrt(values[kept]))
        for group, place, (values, vectors) in zip(groups, places, solutions, strict=True)
        if (kept := place < terms).any()
    ]
    share = min(1.0, eigenvalues[:terms].sum() / operator.total) if operator.total else 1.0
    return {**pack(blocks), "eigenvalues": eigenvalues[:terms], "energy": share}


def _cut(eigenvalues: Array, wanted: float) -> int:
    """The fewest terms that hold the wanted variance and do not part equal eigenvalues."""
    last = min(int(np.searchsorted(np.cumsum(eigenvalues), wanted)), len(eigenvalues) - 1)
    return int(np.count_nonzero(eigenvalues >= eigenvalues[last] * (1 - 1e-6)))


def _conditional_matrix(process: Process, operator: Galerkin, basis: Indices) -> Array:
    """The wells come in before the cut: they remove the very modes that a cut of the prior would keep."""
    explained = operator.explained[:, basis]
    matrix = operator.prior_matrix(basis) - explained.T @ explained
    shares = process.kriging.positions / process.extent
    inside = shares[(np.abs(shares - 0.5) <= 0.5 + 1e-9).all(axis=1)]
    if process.wells is not None and process.wells.noise == 0 and len(inside):
        # The true modes vanish at noise-free wells, so look for them among the sums of cosines that do.
        _, strengths, directions = np.linalg.svd(basis_values(operator.box, basis, inside), full_matrices=False)
        directions = directions[strengths > 1e-7 * strengths[0]]
        matrix -= directions.T @ (directions @ matrix)
        matrix -= (matrix @ directions.T) @ directions
    return matrix
