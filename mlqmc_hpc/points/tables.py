"""The numbers that define the sequences: Sobol' direction numbers and the lattice's generating vector."""

import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mlqmc_hpc._support.cache import cached

BITS = 32
SOBOL_DIMENSIONS = 21201


@functools.cache
def generating_vector() -> tuple[int, ...]:
    """The vector that scripts/make_lattice.py made."""
    lines = Path(__file__).with_name("lattice.txt").read_text(encoding="ascii").splitlines()
    return tuple(int(line) for line in lines if not line.startswith("#"))


def sobol_directions(dimension: int) -> NDArray[np.uint32]:
    """Direction numbers [bit, column] for at least `dimension` columns, the first binary digit in the lowest bit."""
    return _directions(next(size for size in (4096, SOBOL_DIMENSIONS) if size >= dimension))


@functools.cache
def _directions(columns: int) -> NDArray[np.uint32]:
    """Kept on disk, because unpacking SciPy's file would be a twentieth of a short run."""
    return cached("sobol", str(columns), lambda: {"directions": _new_directions(columns)})["directions"]


def _new_directions(columns: int) -> NDArray[np.uint32]:
    polynomials, initial = (table[:columns] for table in _joe_kuo())
    degrees = np.frexp(polynomials)[1] - 1
    longest = int(degrees.max())
    # The recurrence is m_k = m_(k−s) ^ (XOR over 1 ≤ i ≤ s of a_i 2^i m_(k−i)), where a_i multiplies x^(s−i).
    lags = np.arange(1, longest + 1)[:, None]
    multipliers = ((polynomials << lags >> degrees & 1) << lags).astype(np.uint32)
    numbers = np.zeros((BITS, columns), np.uint32)
    for k in range(BITS):
        earlier = numbers[:k][::-1][:longest]
        numbers[k] = (
            np.bitwise_xor.reduce(earlier * multipliers[: len(earlier)], axis=0)
            ^ (numbers[k - degrees, np.arange(columns)])
        )
        if k < longest:
            numbers[k] = np.where(k < degrees, initial[:, k], numbers[k])
    numbers[:, 0] = 1
    fractions = numbers << np.arange(BITS - 1, -1, -1, dtype=np.uint32)[:, None]
    digits = np.unpackbits(fractions.astype(">u4").view(np.uint8))
    return np.packbits(digits, bitorder="little").view("<u4").astype(np.uint32).reshape(BITS, columns)


@functools.cache
def _joe_kuo() -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Primitive polynomials and initial numbers, read from SciPy's file because scipy.stats is slow to import."""
    import scipy

    with np.load(Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz") as stored:
        return stored["poly"].astype(np.int64), stored["vinit"].astype(np.int64)
