"""A logarithm, an exponential and a sorted insertion without branches or library calls, so that they vectorise."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from vesmat.solvers.runtime.jit import helper

BLOCK = 8
"""The number of entries that `insert_in_block` handles at once."""

_LN2 = math.log(2)
_MANTISSA_BITS = np.uint64(2**52 - 1)
_BITS_OF_ONE = np.float64(1).view(np.uint64)
_BITS_OF_SQRT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_BITS_OF_TWO_TO_52 = np.float64(2**52).view(np.uint64)
# Adding this to a float rounds it to a whole number, and leaves that number in the low bits of the sum.
_ROUNDER = 1.5 * 2**52


def _bit_cast(source: Any, target: Any) -> Any:
    @intrinsic
    def cast(_typing: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return cast


as_bits = _bit_cast(types.float64, types.uint64)
as_real = _bit_cast(types.uint64, types.float64)


@intrinsic
def _fma(_typing: Any, x: Any, y: Any, z: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


fma: Any = _fma
"""x·y + z with one rounding. It gives the same bits on every CPU, which leaving it to the compiler would not."""


@intrinsic
def _insert_in_block(_typing: Any, row: Any, end: Any, value: Any, is_last: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, stop, new_value, is_last_block = arguments
        vector = ir.VectorType(ir.DoubleType(), BLOCK)
        data = context.make_array(signature.args[0])(context, builder, array).data

        def address(entries_back: int) -> Any:
            first = builder.sub(stop, stop.type(entries_back))
            return builder.bitcast(builder.gep(data, [first]), vector.as_pointer())

        entries = builder.load(address(BLOCK), align=8)
        predecessors = builder.load(address(BLOCK + 1), align=8)
        # The last entry of the last block is the free place. It counts as infinity.
        top_place = ir.IntType(32)(BLOCK - 1)
        top = builder.select(is_last_block, ir.DoubleType()(math.inf), builder.extract_element(entries, top_place))
        entries = builder.insert_element(entries, top, top_place)
        copies = vector(ir.Undefined)
        for place in range(BLOCK):
            copies = builder.insert_element(copies, new_value, ir.IntType(32)(place))
        # Each entry becomes min(entry, max(predecessor, value)).
        shifted = builder.select(builder.fcmp_ordered(">", predecessors, copies), predecessors, copies)
        result = builder.select(builder.fcmp_ordered("<", shifted, entries), shifted, entries)
        builder.store(result, address(BLOCK), align=8)

    return types.void(row, types.int64, types.float64, types.boolean), generate


insert_in_block: Any = _insert_in_block
"""Give the BLOCK entries before `end` the values that they will have once `value` is inserted in an ascending row.

Blocks are taken from the back of the row. The first call has `is_last` set, and its last entry is the free place.
"""


@helper
def unit_interval(bits: np.uint64) -> float:
    """The top 52 bits as a number in (0, 1), at the middle of its cell so that it is never 0 or 1."""
    return as_real((bits >> np.uint64(12)) | _BITS_OF_ONE) - (1 - 2.0**-53)


@helper
def log_reduce(x: float) -> tuple[float, float]:
    """The first half of a logarithm: the e and s for which x = 2^e·m, with m = (1+s)/(1−s) in [√½, √2)."""
    shifted = as_bits(x) + (_BITS_OF_ONE - _BITS_OF_SQRT_HALF)
    m = as_real((shifted & _MANTISSA_BITS) + _BITS_OF_SQRT_HALF)
    exponent = as_real((shifted >> np.uint64(52)) | _BITS_OF_TWO_TO_52) - (2.0**52 + 1023)
    return exponent, (m - 1.0) / (m + 1.0)


@helper
def log_series(exponent: float, s: float) -> float:
    """The second half: e·ln 2 + 2·atanh(s). Estrin's scheme sums the series with few steps that wait for each other."""
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = fma(fma(2 / 7, z, 2 / 5), z2, fma(2 / 3, z, 2.0))
    high = fma(fma(2 / 15, z, 2 / 13), z2, fma(2 / 11, z, 2 / 9))
    series = fma(fma(fma(2 / 19, z, 2 / 17), z4, high), z4, low)
    return fma(s, series, exponent * _LN2)


@helper
def log(x: float) -> float:
    """The natural logarithm of a positive normal float, to a few units in the last place."""
    exponent, s = log_reduce(x)
    return log_series(exponent, s)


@helper
def exp(x: float) -> float:
    """e^x for |x| < 700, with a relative error near 1e-16·max(1, |x|).

    It is 2^n·e^r, with e^r from its Taylor series.
    """
    rounded = fma(x, 1 / _LN2, _ROUNDER)
    r = fma(rounded - _ROUNDER, -_LN2, x)
    r2 = r * r
    r4 = r2 * r2
    low = fma(fma(1 / 6, r, 1 / 2), r2, 1.0 + r)
    middle = fma(fma(1 / 5040, r, 1 / 720), r2, fma(1 / 120, r, 1 / 24))
    high = fma(fma(1 / 39916800, r, 1 / 3628800), r2, fma(1 / 362880, r, 1 / 40320))
    series = fma(fma(fma(1 / 479001600, r4, high), r4, middle), r4, low)
    return as_real(as_bits(series) + (as_bits(rounded) << np.uint64(52)))
