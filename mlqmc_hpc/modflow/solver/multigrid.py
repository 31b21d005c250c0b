"""Aggregation multigrid on a graph, inside flexible conjugate gradients on every level (Notay's K-cycle).

Cells are joined along their strongest conductances, so thin layers are first joined with those above and below.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array, Indices
from mlqmc_hpc._support.compiled import kernel
from mlqmc_hpc.modflow.solver.elimination import Elimination, Fill
from mlqmc_hpc.modflow.solver.lanes import in_lanes, lane_array, lane_kernel, like, scalars, shifted, size, where
from mlqmc_hpc.modflow.solver.matrix import TINY, Matrix, Pattern

# Elimination is quicker up to this many multiplications for each cell, which no larger model has been seen to meet.
_DIRECT_OPERATIONS, _DIRECT_CELLS = 1000, 12_000
_COARSEST_OPERATIONS, _ALWAYS_DIRECT = 300, 500
_WEAKEST = 6
_MOST_ITERATIONS = 40
_UNSYMMETRIC_DIRECTIONS = 8
# The rows of the sums: which lanes run, the last step's gain in energy, that of all steps, and each direction's p·Ap.
_RUNNING, _GAIN, _ALL_GAINS, _CURVATURES = range(4)


@dataclass(frozen=True, eq=False)
class Coarsening:
    """Each cell's group, each entry's place among the groups' entries (−1 within a group), and how to go on."""

    groups: Any
    entries: Any
    pattern: Pattern
    method: "Fill | Coarsening"


def choose_method(pattern: Pattern, strengths: Array, most_operations: float = _DIRECT_OPERATIONS) -> Fill | Coarsening:
    """`strengths` are typical values of the entries."""
    if len(pattern) <= max(_DIRECT_CELLS * most_operations / _DIRECT_OPERATIONS, _ALWAYS_DIRECT):
        fill = Fill.of(pattern)
        if fill.operations <= most_operations * len(pattern) or len(pattern) <= _ALWAYS_DIRECT:
            return fill
    groups = groups_of_four(pattern, strengths)
    if groups.max() > 0.8 * len(pattern):  # most cells have no neighbours
        return Fill.of(pattern)
    coarse, entries, sums = _joined(pattern, strengths, groups)
    return Coarsening(groups.astype(np.int32), entries, coarse, choose_method(coarse, sums, _COARSEST_OPERATIONS))


def groups_of_four(pattern: Pattern, strengths: Array) -> Indices:
    pairs = _pair(pattern.starts, pattern.columns, strengths)
    coarse, _, sums = _joined(pattern, strengths, pairs)
    # The smoother cannot even out two pairs whose link is weak beside those inside them, so they stay apart.
    diagonals = np.bincount(pairs[pattern.rows()], strengths, len(coarse))
    one, other = diagonals[coarse.rows()], diagonals[coarse.columns]
    return _pair(coarse.starts, coarse.columns, sums * (one * other <= _WEAKEST * sums * (one + other)))[pairs]


def _joined(pattern: Pattern, strengths: Array, groups: Indices) -> tuple[Pattern, Any, Array]:
    first, second = groups[pattern.rows()], groups[pattern.columns]
    between = first != second
    coarse, places = Pattern.of(int(groups.max()) + 1, first[between], second[between])
    entries = np.full(len(first), -1, np.int32)
    entries[between] = places
    return coarse, entries, np.bincount(places, strengths[between], len(coarse.columns)).astype(float)


@kernel()
def _pair(starts: Any, columns: Any, strengths: Any) -> Any:
    """A cell takes its strongest free neighbour. If all the strong ones are taken, it joins the strongest's pair."""
    groups, count = np.full(len(starts) - 1, -1), 0
    for cell in range(len(groups)):
        if groups[cell] >= 0:
            continue
        strongest, free, most, most_free = -1, -1, 0.0, 0.0
        for entry in range(starts[cell], starts[cell + 1]):
            # The margin keeps round-off from deciding between equal neighbours, which would give ragged groups.
            if strengths[entry] > 1.01 * most:
                strongest, most = columns[entry], strengths[entry]
            if groups[columns[entry]] < 0 and strengths[entry] > 1.01 * most_free:
                free, most_free = columns[entry], strengths[entry]
        if strongest >= 0 and most_free < 0.25 * most:
            groups[cell] = groups[strongest]
            continue
        groups[cell] = count
        if free >= 0:
            groups[free] = count
        count += 1
    return groups


def linear_solver(
    matrix: Matrix, method: Fill | Coarsening, symmetric: bool, is_finest: bool = True
) -> "Elimination | Multigrid":
    if isinstance(method, Fill):
        return Elimination(matrix, method, symmetric)
    return Multigrid(matrix, method, symmetric, is_finest)


class Multigrid:
    def __init__(self, matrix: Matrix, coarsening: Coarsening, symmetric: bool, is_finest: bool) -> None:
        pattern, self._matrix, self._coarsening = matrix.pattern, matrix, coarsening
        self._coarse_matrix = Matrix(coarsening.pattern)
        self._coarse = linear_solver(self._coarse_matrix, coarsening.method, symmetric, is_finest=False)
        count, coarse_count = len(pattern), len(coarsening.pattern)
        self._inverse, self._excess, self._smoothed = (lane_array(count, np.float32) for _ in range(3))
        self._kept = 2 if symmetric or not is_finest else _UNSYMMETRIC_DIRECTIONS
        self._directions, self._images = (lane_array(self._kept * count, np.float32) for _ in range(2))
        self._coarse_right, self._coarse_solution = (lane_array(coarse_count, np.float32) for _ in range(2))
        self._sums = lane_array(_CURVATURES + self._kept)
        middles = pattern.starts[:-1] + np.bincount(pattern.rows(), pattern.columns < pattern.rows(), count)
        self._rows = pattern.starts, middles.astype(np.int32), pattern.columns, matrix.weights, self._inverse
        self._coarse_steps = 2 if count > 2.6 * coarse_count else 1
        self._own_work = 0.0

    @property
    def work(self) -> float:
        return self._own_work + self._coarse.work

    def prepare(self) -> None:
        fine, coarse, pattern = self._matrix, self._coarse_matrix, self._matrix.pattern
        coarse.weights[:], coarse.leak[:] = 0, 0
        targets = self._coarsening.groups, self._coarsening.entries, coarse.weights, coarse.leak
        _coarsen(pattern.starts, pattern.mirrors, fine.weights, fine.leak, self._inverse, self._excess, targets)
        self._coarse.prepare()
        self._own_work += 4 * len(pattern.columns)

    def solve(self, right: Any, solution: Any, tolerance: Any = None, steps: int = _MOST_ITERATIONS) -> None:
        """`tolerance` [lane] is the error left, relative and in the energy norm. `right` is overwritten."""
        sums, groups = self._sums, self._coarsening.groups
        sums[_RUNNING], sums[_ALL_GAINS] = 1 if tolerance is None else tolerance < 1, 0
        vectors = self._smoothed, self._directions, self._images, right, solution
        for step in range(steps):
            self._coarse_right[:] = 0
            _sweep_down(self._rows, groups, right, self._smoothed, self._coarse_right)
            if isinstance(self._coarse, Multigrid):
                self._coarse.solve(self._coarse_right, self._coarse_solution, None, self._coarse_steps)
            else:
                self._coarse.solve(self._coarse_right, self._coarse_solution)
            _sweep_up(self._rows, groups, right, self._smoothed, self._coarse_solution)
            _conjugate_step(self._rows, self._excess, vectors, sums, step, self._kept)
            self._own_work += 4 * len(self._matrix.weights) + (15 + 8 * min(step, self._kept - 1)) * len(groups)
            if tolerance is not None:
                sums[_RUNNING] *= sums[_GAIN] > tolerance**2 * sums[_ALL_GAINS]
                if not sums[_RUNNING].any():
                    break


@lane_kernel
def _coarsen(
    row_starts: Any, mirrored: Any, entries: Any, leaks: Any, inverses: Any, excesses: Any, targets: Any
) -> None:
    """Also leaves the inverse of the diagonal, and its excess over the row's weights."""
    starts, mirrors, weights, leak = scalars(row_starts), scalars(mirrored), in_lanes(entries), in_lanes(leaks)
    inverse, excess, groups, places = in_lanes(inverses), in_lanes(excesses), scalars(targets[0]), scalars(targets[1])
    coarse_weights, coarse_leak = in_lanes(targets[2]), in_lanes(targets[3])
    for cell in range(len(leaks)):
        diagonal = surplus = leak[cell]
        coarse_leak[groups[cell]] += diagonal
        for entry in range(starts[cell], starts[cell + 1]):
            diagonal += weights[mirrors[entry]]
            surplus += weights[mirrors[entry]] - weights[entry]
            if places[entry] >= 0:
                coarse_weights[places[entry]] += weights[entry]
        inverse[cell], excess[cell] = 1.0 / (diagonal + TINY), surplus


@lane_kernel
def _sweep_down(rows: Any, grouping: Any, given: Any, found: Any, coarse_given: Any) -> None:
    """A Gauss-Seidel sweep from zero, and the sum of the residual over each group."""
    starts, middles, columns, groups = scalars(rows[0]), scalars(rows[1]), scalars(rows[2]), scalars(grouping)
    weights, inverse = in_lanes(rows[3]), in_lanes(rows[4])
    right, values, coarse = in_lanes(given), in_lanes(found), in_lanes(coarse_given)
    for cell in range(len(given)):
        total = right[cell]
        for entry in range(starts[cell], middles[cell]):
            total += weights[entry] * values[columns[entry]]
        values[cell] = total * inverse[cell]
    for cell in range(len(given)):
        total = coarse[groups[cell]]
        for entry in range(middles[cell], starts[cell + 1]):
            total += weights[entry] * values[columns[entry]]
        coarse[groups[cell]] = total


@lane_kernel
def _sweep_up(rows: Any, grouping: Any, given: Any, found: Any, coarse_found: Any) -> None:
    """A backward sweep, in which the cells that are still to come get their group's correction as they are read."""
    starts, middles, columns, groups = scalars(rows[0]), scalars(rows[1]), scalars(rows[2]), scalars(grouping)
    weights, inverse = in_lanes(rows[3]), in_lanes(rows[4])
    right, values, coarse = in_lanes(given), in_lanes(found), in_lanes(coarse_found)
    for cell in range(len(given) - 1, -1, -1):
        total = right[cell]
        for entry in range(starts[cell], middles[cell]):
            total += weights[entry] * (values[columns[entry]] + coarse[groups[columns[entry]]])
        for entry in range(starts[cell + 1] - 1, middles[cell] - 1, -1):
            total += weights[entry] * values[columns[entry]]
        values[cell] = total * inverse[cell]


@lane_kernel
def _conjugate_step(rows: Any, excesses: Any, vectors: Any, all_sums: Any, step: int, kept: int) -> None:
    """The new direction is made conjugate to the last `kept` − 1, and takes the place of the oldest."""
    starts, columns, weights, excess = scalars(rows[0]), scalars(rows[2]), in_lanes(rows[3]), in_lanes(excesses)
    smoothed, directions, images = in_lanes(vectors[0]), in_lanes(vectors[1]), in_lanes(vectors[2])
    right, solution, sums, count = in_lanes(vectors[3]), in_lanes(vectors[4]), in_lanes(all_sums), len(excesses)
    direction, image = shifted(directions, step % kept * count), shifted(images, step % kept * count)
    for cell in range(count):
        # Differences of neighbours keep their digits where the diagonal less the neighbours would not.
        own = smoothed[cell]
        total = excess[cell] * own
        for entry in range(starts[cell], starts[cell + 1]):
            total += weights[entry] * (own - smoothed[columns[entry]])
        direction[cell], image[cell] = own, total
    for earlier in range(max(step - kept + 1, 0), step):
        first, overlap = earlier % kept * count, like(sums, 0.0)
        for cell in range(count):
            overlap += like(sums, directions[first + cell]) * image[cell]
        curvature = sums[_CURVATURES + earlier % kept]
        share = like(right, where(curvature, overlap / curvature, 0.0))
        for cell in range(count):
            direction[cell] -= share * directions[first + cell]
            image[cell] -= share * images[first + cell]
    curvature = slope = like(sums, 0.0)
    for cell in range(count):
        curvature += like(sums, direction[cell]) * image[cell]
        slope += like(sums, direction[cell]) * right[cell]
    # An unsymmetric matrix can have no curvature along the direction. The plain multigrid step is then taken.
    length = where(sums[_RUNNING], where(curvature, slope / curvature, 1.0), 0.0)
    sums[_CURVATURES + step % kept], sums[_GAIN] = curvature, size(length * slope)
    sums[_ALL_GAINS] += sums[_GAIN]
    single = like(right, length)
    for cell in range(count):
        solution[cell] = solution[cell] + single * direction[cell] if step else single * direction[cell]
        right[cell] -= single * image[cell]
