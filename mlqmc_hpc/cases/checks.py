"""Checks of a key against the domain, which several tables share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlqmc_hpc.cases.formula import Formula, parse_formula
from mlqmc_hpc.cases.keys import AXES
from mlqmc_hpc.cases.reading import Reading
from mlqmc_hpc.constants import SIDES
from mlqmc_hpc.errors import InputError
from mlqmc_hpc.grid import Grid


def number_or_formula(key: str, text: Any, grid: Grid, reading: Reading, side: str = "") -> Any:
    """Text becomes a formula that is finite all over the domain, or all over one side. Other values stay."""
    if not isinstance(text, str):
        return text
    count = 257 if grid.ndim - bool(side) < 3 else 33
    axes = [np.linspace(start, start + size, count) for start, size in zip(grid.origin, grid.size, strict=True)]
    if side:
        axis, upper = divmod(SIDES.index(side), 2)
        axes[axis] = axes[axis][[-upper]]
    try:
        if isinstance(value := parse_formula(text, grid.ndim), Formula):
            value.require_finite(np.meshgrid(*axes, indexing="ij", sparse=True))
    except InputError as error:
        raise reading.error(key, f"cannot be used: {error}.") from None
    return value


def inside(key: str, point: Sequence[float], grid: Grid, reading: Reading) -> None:
    per_axis(key, point, grid, reading)
    for name, value, start, size in zip(AXES, point, grid.origin, grid.size, strict=False):
        # 0.1 + 0.7 is below 0.8, and a point typed on the far side is not outside.
        if not start <= value <= start + size + 4 * math.ulp(abs(start) + size):
            span = f"{name} = {value:.12g}, but {name} runs from {start:.12g} to {start + size:.12g}"
            raise reading.error(key, f"lies outside the domain: {span}. Move it, or change [domain].")


def per_axis(key: str, entries: Sequence[float], grid: Grid, reading: Reading) -> None:
    if len(entries) != grid.ndim:
        raise reading.error(key, f"needs {grid.ndim} entries, one for each axis of the domain, not {len(entries)}.")


def check_side(key: str, side: str, grid: Grid, reading: Reading) -> None:
    if side not in SIDES[: 2 * grid.ndim]:
        raise reading.error(key, f"names the {side}, but the sides in 2D are west, east, south and north.")
