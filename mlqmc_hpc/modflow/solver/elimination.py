"""Sparse Gaussian elimination, for small models and for the coarsest level of the multigrid.

Each pivot is the sum of what its cell leaks and passes on. Nothing is subtracted, so single precision is enough
whatever the contrast in conductance.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc.modflow.solver.lanes import in_lanes, lane_array, lane_kernel, like, scalars, where
from mlqmc_hpc.modflow.solver.matrix import TINY, Matrix, Pattern

_NEGLIGIBLE = 1e-12  # a smaller share is dropped, before it can become a slow subnormal number


@dataclass(frozen=True, eq=False)
class Fill:
    """The factor's pattern, with the unknowns numbered in the order of their elimination.

    Column k has the rows `rows[starts[k]:starts[k + 1]]`. Row j has the entries `by_row[row_starts[j]:…]`, whose
    columns are in `columns` at the same places.
    """

    order: Any
    ranks: Any
    starts: Any
    rows: Any
    row_starts: Any
    by_row: Any
    columns: Any

    @classmethod
    def of(cls, pattern: Pattern) -> "Fill":
        ranks = _minimum_degree(pattern)
        order = np.argsort(ranks)
        filled: list[set[int]] = [set() for _ in order]
        for k, cell in enumerate(order):
            filled[k].update(ranks[pattern.columns[pattern.starts[cell] : pattern.starts[cell + 1]]].tolist())
            filled[k] = {row for row in filled[k] if row > k}
            if filled[k]:
                filled[min(filled[k])] |= filled[k]
        counts = [len(column) for column in filled]
        rows = np.array([row for column in filled for row in sorted(column)], np.int64)
        by_row = np.argsort(rows, kind="stable")
        row_starts = np.searchsorted(rows[by_row], np.arange(len(order) + 1))
        columns = np.repeat(np.arange(len(order)), counts)[by_row]
        parts = order, ranks, np.append(0, np.cumsum(counts)), rows, row_starts, by_row, columns
        return cls(*(part.astype(np.int32) for part in parts))

    @property
    def operations(self) -> float:
        """Multiplications in a symmetric factorisation."""
        return float((np.diff(self.starts) ** 2.0).sum() / 2 + 3 * len(self.rows))


def _minimum_degree(pattern: Pattern) -> Any:
    from scipy.sparse import csc_matrix, diags
    from scipy.sparse.linalg import splu

    links = csc_matrix((np.ones(len(pattern.columns)), pattern.columns, pattern.starts), (len(pattern),) * 2)
    matrix = (diags(np.diff(pattern.starts) + 1.0) - links).tocsc()
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).perm_c


class Elimination:
    def __init__(self, matrix: Matrix, fill: Fill, symmetric: bool) -> None:
        count, pattern = len(fill.order), matrix.pattern
        lower = lane_array(len(fill.rows), np.float32)
        upper = lower if symmetric else lane_array(len(fill.rows), np.float32)
        pivots, leaks, down, across, ordered = (lane_array(count, np.float32) for _ in range(5))
        self._factorising = (
            (pattern.starts, pattern.columns, pattern.mirrors, matrix.weights, matrix.leak),
            (fill.order, fill.ranks, fill.starts, fill.rows, fill.row_starts, fill.by_row, fill.columns),
            (lower, upper, pivots, leaks, down, across),
            symmetric,
        )
        self._solving = fill.order, fill.starts, fill.rows, lower, upper, pivots, ordered
        self._costs = fill.operations * (2 - symmetric), 2.0 * len(fill.rows) + 6 * count
        self.work = 0.0

    def prepare(self) -> None:
        _factorise(*self._factorising)
        self.work += self._costs[0]

    def solve(self, right: Any, solution: Any) -> None:
        _substitute(*self._solving, right, solution)
        self.work += self._costs[1]


@lane_kernel
def _factorise(matrix: Any, fill: Any, factors: Any, symmetric: bool) -> None:
    """Column by column. `down` and `across` gather the column and the row of the pivot, and are left at zero."""
    entry_starts, entry_columns, mirrors = scalars(matrix[0]), scalars(matrix[1]), scalars(matrix[2])
    weights, leak = in_lanes(matrix[3]), in_lanes(matrix[4])
    order, ranks, starts, rows = scalars(fill[0]), scalars(fill[1]), scalars(fill[2]), scalars(fill[3])
    row_starts, by_row, columns = scalars(fill[4]), scalars(fill[5]), scalars(fill[6])
    lower, upper, pivots = in_lanes(factors[0]), in_lanes(factors[1]), in_lanes(factors[2])
    leaks, down, across = in_lanes(factors[3]), in_lanes(factors[4]), in_lanes(factors[5])
    zero = like(leak, 0.0)
    for j in range(len(fill[0])):
        cell = order[j]
        for entry in range(entry_starts[cell], entry_starts[cell + 1]):
            i = ranks[entry_columns[entry]]
            if i > j:
                down[i] = weights[mirrors[entry]]
                if not symmetric:
                    across[i] = weights[entry]
        lost = leak[cell]
        for place in range(row_starts[j], row_starts[j + 1]):
            k, p = columns[place], by_row[place]
            lost += upper[p] * leaks[k]
            toward, stop = upper[p] * pivots[k], starts[k + 1]
            if symmetric:
                for q in range(p + 1, stop):
                    down[rows[q]] += lower[q] * toward
            else:
                back = lower[p] * pivots[k]
                for q in range(p + 1, stop):
                    i = rows[q]
                    down[i] += lower[q] * toward
                    across[i] += upper[q] * back
        pivot = lost + TINY
        for p in range(starts[j], starts[j + 1]):
            pivot += down[rows[p]]
        leaks[j], pivots[j], inverse = lost, pivot, 1.0 / pivot
        for p in range(starts[j], starts[j + 1]):
            i = rows[p]
            share = down[i] * inverse
            lower[p], down[i] = where(share - _NEGLIGIBLE, share, 0.0), zero
            if not symmetric:
                share = across[i] * inverse
                upper[p], across[i] = where(share - _NEGLIGIBLE, share, 0.0), zero


@lane_kernel
def _substitute(
    cells: Any,
    column_starts: Any,
    column_rows: Any,
    below: Any,
    above: Any,
    diagonal: Any,
    work: Any,
    given: Any,
    found: Any,
) -> None:
    order, starts, rows = scalars(cells), scalars(column_starts), scalars(column_rows)
    lower, upper, pivots = in_lanes(below), in_lanes(above), in_lanes(diagonal)
    values, right, solution = in_lanes(work), in_lanes(given), in_lanes(found)
    for k in range(len(cells)):
        values[k] = right[order[k]]
    for k in range(len(cells)):
        own = values[k]
        for p in range(starts[k], starts[k + 1]):
            values[rows[p]] += lower[p] * own
    for k in range(len(cells) - 1, -1, -1):
        total = values[k] / pivots[k]
        for p in range(starts[k + 1] - 1, starts[k] - 1, -1):
            total += upper[p] * values[rows[p]]
        values[k] = total
        solution[order[k]] = total
