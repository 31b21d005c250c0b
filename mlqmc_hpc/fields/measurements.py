"""log k at wells."""

import math
from dataclasses import dataclass

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.errors import InputError

MAX_WELLS = 20_000


@dataclass(frozen=True, eq=False)
class Measurements:
    """`values` [well] of log k at `positions` [well, axis], each with an independent error of variance `noise`."""

    positions: Array
    values: Array
    noise: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "positions", np.asarray(self.positions, dtype=float))
        object.__setattr__(self, "values", np.asarray(self.values, dtype=float))
        if self.positions.ndim != 2 or self.values.shape != self.positions.shape[:1]:
            raise InputError(
                f"measurements need positions [well, axis] and values [well], not shapes "
                f"{self.positions.shape} and {self.values.shape}"
            )
        if not 0 < len(self.values) <= MAX_WELLS:
            raise InputError(f"there are {len(self.values):,} measurements; give between 1 and {MAX_WELLS:,}")
        if not (np.isfinite(self.positions).all() and np.isfinite(self.values).all()):
            raise InputError("every measurement needs a finite position and a positive, finite k")
        if not 0 <= self.noise < math.inf:
            raise InputError(f"field.measurements.noise must be finite and not negative, not {self.noise}")
