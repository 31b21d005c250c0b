"""Which numbers in a file are values of k, which are codes for no data, and which are faults."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlqmc_hpc._support.arrays import Array, Mask
from mlqmc_hpc.errors import InputError

# Beyond these, a value is a program's code for "missing", such as GSLIB's 1e21, in any system of units.
SMALLEST_K, LARGEST_K = 1e-40, 1e20
BASES = {"ln": math.e, "log10": 10.0}


@dataclass(frozen=True)
class Rules:
    """`codes` stand for no data, and with `gaps` so does a cell without a number. `log` says what the numbers are.

    The first `free_columns` of a table may hold any finite number. `defaults` allows Eclipse's n* for n gaps.
    """

    codes: tuple[float, ...] = ()
    gaps: bool = False
    log: str | None = None
    free_columns: int = 0
    defaults: bool = False

    def apply(self, table: Array) -> Mask:
        """Turn numbers [row, column] into k in place, with NaN for no data, and mark the faults."""
        faulty = np.empty(table.shape, dtype=bool)
        free, k = table[:, : self.free_columns], table[:, self.free_columns :]
        faulty[:, : self.free_columns] = ~(abs(free) < 1e100)
        if not k.size and self.gaps:  # The last column may yet turn out to be k.
            faulty[:, -1] &= ~np.isnan(table[:, -1])
        no_data = np.isnan(k) & self.gaps
        for code in self.codes:
            # A code may have passed through single precision, or be printed with fewer digits than in the header.
            slack = 1e-6 * abs(code) if abs(code) < 1e30 else 1e-4 * abs(code)
            no_data |= (k == code) if math.isinf(code) else (k >= code - slack) & (k <= code + slack)
        no_flow = (k == 0) & (self.log is None)
        if self.log:
            with np.errstate(over="ignore"):
                np.power(BASES[self.log], k, out=k)
        faulty[:, self.free_columns :] = ~((k >= SMALLEST_K) & (k <= LARGEST_K) | no_flow | no_data)
        k[no_data] = np.nan
        return faulty

    def of_array(self, path: Path, values: Array, entry: str = "entry") -> Array:
        """The array, turned into k in place."""
        values = np.ascontiguousarray(values)
        flat, step = values.reshape(-1, 1), 1 << 18
        for start in range(0, len(flat), step):
            written = flat[start : start + step].copy()
            if (faulty := self.apply(flat[start : start + step])).any():
                first = int(faulty.argmax())
                index = [int(each) for each in np.unravel_index(start + first, values.shape)]
                raise InputError(f"{path}, {entry} {index} from 0: {self.problem(written[first, 0])}")
        return values

    def problem(self, value: float) -> str:
        return bad_k(value, self.log)


def bad_k(value: float, log: str | None = None) -> str:
    """Why a number in a file is no k, and what it may be instead."""
    if log:
        problem = f'{value:.12g} is too far from 0 for log = "{log}". If the file holds k itself, remove `log`.'
    elif value <= 0:
        problem = f"k must be above 0, not {value:.12g}."
        problem += ' If the file holds its logarithm, set log = "log10" or log = "ln".' * bool(-50 < value < 0)
    else:
        problem = f"k must lie between {SMALLEST_K:g} and {LARGEST_K:g}, not {value:.12g}."
    return f"{problem} If it marks a missing value, set missing = {value:.12g}." if math.isfinite(value) else problem
