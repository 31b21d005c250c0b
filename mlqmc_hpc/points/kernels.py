"""Compiled loops over the columns of each point. Every coordinate starts as a 64-bit binary fraction.

The kernels share one file because numba's cache does not notice changes to a callee in another.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import types
from numba.extending import register_jitable
from numpy.typing import NDArray

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.compiled import kernel

# Type checkers do not know that callers leave out the first parameter of an intrinsic.
intrinsic: Any = extending.intrinsic

Word = np.uint64
GOLDEN = Word(0x9E3779B97F4A7C15)
MIX_FIRST, MIX_SECOND = Word(0xBF58476D1CE4E5B9), Word(0x94D049BB133111EB)
EVEN_FIRST, EVEN_SECOND = Word(0xD6E8FEB86659FD92), Word(0xA0761D6478BD642E)
ONE = Word(0x3FF0000000000000)
ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))

# Φ⁻¹(u) / (2u − 1) as a rational function of w = −log(4u(1 − u)): a minimax fit on 0 ≤ w ≤ 36, highest power first.
NUMERATOR = (
    2.157212474837555e-09,
    3.1802969236478193e-07,
    4.543471613511421e-06,
    8.497004720936188e-05,
    0.001210824786586642,
    0.012080336843828228,
    0.08488854285497027,
    0.41757420271577966,
    1.2533141374427486,
)
DENOMINATOR = (
    3.890924640968459e-11,
    2.5327714050798616e-08,
    1.1608126961564714e-06,
    9.456188786763707e-06,
    0.000328029688274311,
    0.0019152114899775845,
    0.036012874507457535,
    0.07137662193689703,
    1.0,
)
# log((1 + s) / (1 − s)) / s as a series in s².
LOGARITHM = tuple(2 / power for power in range(13, 0, -2))


@intrinsic
def _reversed(_context: Any, word: Any) -> Any:
    return types.uint64(types.uint64), lambda _c, builder, _s, arguments: builder.bitreverse(arguments[0])


@intrinsic
def _multiply_add(_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c. Unlike fast-math flags, this rounds alike in a vector loop and in its scalar remainder."""

    def generate(_c: Any, builder: Any, _s: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        function = builder.module.declare_intrinsic("llvm.fmuladd", [double], ir.FunctionType(double, [double] * 3))
        return builder.call(function, arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


@register_jitable
def _mix(word: Any) -> Any:
    word = (word ^ (word >> Word(30))) * MIX_FIRST
    word = (word ^ (word >> Word(27))) * MIX_SECOND
    return word ^ (word >> Word(31))


@register_jitable
def _random(key: Any, counter: Any) -> Any:
    """SplitMix64, keyed again and mixed again, so that no two keys give shifted copies of one sequence."""
    return _mix(_mix(key + Word(counter) * GOLDEN) ^ key)


@register_jitable
def _uniform(word: Any) -> Any:
    """The middle of the interval of width 2⁻⁵² that holds the fraction: never 0 or 1, and symmetric about ½."""
    return Word((word >> Word(12)) | ONE).view(np.float64) - (1 - 2.0**-53)


@register_jitable
def _polynomial(coefficients: Any, x: Any) -> Any:
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = _multiply_add(value, x, coefficient)
    return value


@kernel()
def pseudo_random(key: Any, randomizations: NDArray[Any], first: int, start: int, out: Array) -> None:
    """Fill out[randomization, index − first, start:]."""
    for r in range(out.shape[0]):
        own = _random(key, randomizations[r])
        for i in range(out.shape[1]):
            row, row_key = out[r, i, start:], _random(own, first + i)
            for j in range(row.size):
                row[j] = _uniform(_random(row_key, start + j))


@kernel()
def lattice(key: Any, randomizations: NDArray[Any], first: int, vector: NDArray[Any], shift: Any, out: Array) -> None:
    """Fill the leading columns with 1 − |2x − 1| for x = φ(index) z + shift modulo 1; φ mirrors the binary digits."""
    for r in range(out.shape[0]):
        own = _random(key, randomizations[r])
        for j in range(vector.size):
            shift[j] = _random(own, j)
        for i in range(out.shape[1]):
            radical = _reversed(Word(first + i))
            for j in range(vector.size):
                word = radical * vector[j] + shift[j]
                out[r, i, j] = _uniform((word << Word(1)) ^ (Word(0) - (word >> Word(63))))


@kernel()
def sobol(key: Any, randomizations: NDArray[Any], first: int, directions: NDArray[Any], work: Any, out: Array) -> None:
    """Fill the leading columns with scrambled Sobol' points in Gray-code order.

    Digits are held mirrored, the first in the lowest bit. There, adding, multiplying by an odd number and
    x ^ (x · even) change each digit by a function of the earlier ones, so they are nested scrambles. A random affine
    map gives every pair of points the law that Owen's scrambling does, and so the same variance; the non-linear steps
    break up the patterns among more points, which give linear scrambles their rare large errors.
    """
    origin, point, factor, offset, second = work[0], work[1], work[2], work[3], work[4]
    columns = work.shape[1]
    for bit in range(directions.shape[0]):
        if (first ^ (first >> 1)) >> bit & 1:
            for j in range(columns):
                origin[j] ^= directions[bit, j]
    for r in range(out.shape[0]):
        own = _random(key, randomizations[r])
        for j in range(columns):
            seed = _random(own, j)
            point[j] = origin[j]
            offset[j] = seed
            factor[j] = _mix(seed + GOLDEN) | Word(1)
            second[j] = _mix(seed ^ MIX_FIRST) << Word(1)
        for i in range(out.shape[1]):
            bit = 0
            while i > 0 and not (first + i) >> bit & 1:
                bit += 1
            step = Word(0) - Word(i > 0)
            for j in range(columns):
                word = point[j] ^ (directions[bit, j] & step)
                point[j] = word
                word = (word ^ (word * EVEN_FIRST)) * factor[j] + offset[j]
                word ^= word * second[j]
                word ^= (word + second[j]) * EVEN_SECOND
                out[r, i, j] = _uniform(_reversed(word))


@kernel()
def invert_normal(values: Array) -> None:
    """Replace each u in [2⁻⁵³, 1 − 2⁻⁵³] by Φ⁻¹(u), to a relative 2e-10. No branch and no library call."""
    for i in range(values.size):
        u = values[i]
        # 4u(1 − u) = 2^exponent · mantissa, with the mantissa between 1/√2 and √2.
        bits = np.float64(4 * u * (1 - u)).view(np.int64)
        exponent = (bits - ROOT_HALF) >> 52
        mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
        s = (1 - mantissa) / (1 + mantissa)
        w = _multiply_add(np.float64(np.int32(exponent)), -math.log(2.0), s * _polynomial(LOGARITHM, s * s))
        values[i] = (2 * u - 1) * _polynomial(NUMERATOR, w) / _polynomial(DENOMINATOR, w)
