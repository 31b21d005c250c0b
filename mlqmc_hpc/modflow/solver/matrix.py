"""The matrix of a flow problem on any graph of cells.

weights[entry] ≥ 0, in row i and column j, says how the flow from j into i grows with the head in j. leak[j] ≥ 0 says
how the flow from j out of the model does. The diagonal is the leak plus the column's weights. Both are in single
precision, since they only steer an iteration whose residual is exact.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Indices
from mlqmc_hpc.modflow.solver.lanes import lane_array

# Added to a pivot. A cell that is fixed or dry has no entries, and its right-hand side is zero.
TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Pattern:
    """Compressed rows with sorted columns. `mirrors` gives each entry's transposed one."""

    starts: Any
    columns: Any
    mirrors: Any

    @classmethod
    def of(cls, count: int, first: Indices, second: Indices) -> tuple["Pattern", Any]:
        """The pattern of these pairs, and each pair's entry in row `first` and column `second`."""
        first, second = first.astype(np.int64), second.astype(np.int64)
        keys = np.unique(np.concatenate([first * count + second, second * count + first]))
        rows, columns = np.divmod(keys, count)
        parts = np.searchsorted(rows, np.arange(count + 1)), columns, np.searchsorted(keys, columns * count + rows)
        entries = np.searchsorted(keys, first * count + second)
        return cls(*(part.astype(np.int32) for part in parts)), entries.astype(np.int32)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def rows(self) -> Indices:
        return np.repeat(np.arange(len(self)), np.diff(self.starts))


class Matrix:
    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self.weights = lane_array(len(pattern.columns), np.float32)
        self.leak = lane_array(len(pattern), np.float32)
