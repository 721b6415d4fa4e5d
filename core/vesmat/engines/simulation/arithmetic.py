"""A logarithm, an exponential and an insertion without branches or library calls, so that they vectorise."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from vesmat.engines.jit import helper

BLOCK = 8

_LN2 = math.log(2)
_MANTISSA = np.uint64(2**52 - 1)
_ONE = np.float64(1).view(np.uint64)
_SQRT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_TWO_TO_52 = np.float64(2**52).view(np.uint64)
_ROUNDER = 1.5 * 2**52


def _reinterpretation(source: Any, target: Any) -> Any:
    @intrinsic
    def reinterpret(_typing: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return reinterpret


as_bits = _reinterpretation(types.float64, types.uint64)
as_real = _reinterpretation(types.uint64, types.float64)


@intrinsic
def _fma(_typing: Any, x: Any, y: Any, z: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


fma: Any = _fma
"""x·y + z with one rounding. Unlike contraction by the compiler, it gives the same bits on every CPU."""


@intrinsic
def _slide_in(_typing: Any, row: Any, end: Any, value: Any, is_last: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, stop, new, last = arguments
        kind, data = (
            ir.VectorType(ir.DoubleType(), BLOCK),
            context.make_array(signature.args[0])(context, builder, array).data,
        )
        here, before = (
            builder.bitcast(builder.gep(data, [builder.sub(stop, stop.type(BLOCK + back))]), kind.as_pointer())
            for back in (0, 1)
        )
        olds, earlier = builder.load(here, align=8), builder.load(before, align=8)
        top = builder.select(last, ir.DoubleType()(math.inf), builder.extract_element(olds, ir.IntType(32)(BLOCK - 1)))
        olds, news = builder.insert_element(olds, top, ir.IntType(32)(BLOCK - 1)), kind(ir.Undefined)
        for place in range(BLOCK):
            news = builder.insert_element(news, new, ir.IntType(32)(place))
        moved = builder.select(builder.fcmp_ordered(">", earlier, news), earlier, news)
        builder.store(builder.select(builder.fcmp_ordered("<", moved, olds), moved, olds), here, align=8)

    return types.void(row, types.int64, types.float64, types.boolean), generate


slide_in: Any = _slide_in
"""One block of inserting a value into an ascending row: each of the BLOCK entries before `end` becomes what it will be.

Blocks are taken from the back. The last entry of the one that `is_last` is the new place.
"""


@helper
def unit_interval(bits: Any) -> Any:
    """The top 52 bits as a number in (0, 1), at the middle of its cell so that it is never 0 or 1."""
    return as_real((bits >> np.uint64(12)) | _ONE) - (1 - 2.0**-53)


@helper
def log_reduce(x: Any) -> tuple[Any, Any]:
    """The exponent e and the s for which x = 2^e·m, with m = (1+s)/(1−s) in [√½, √2)."""
    shifted = as_bits(x) + (_ONE - _SQRT_HALF)
    m = as_real((shifted & _MANTISSA) + _SQRT_HALF)
    return as_real((shifted >> np.uint64(52)) | _TWO_TO_52) - (2.0**52 + 1023), (m - 1.0) / (m + 1.0)


@helper
def log_series(exponent: Any, s: Any) -> Any:
    """e·ln 2 + 2·atanh(s). Summing the series in pairs shortens the chain of dependent operations."""
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = fma(fma(2 / 7, z, 2 / 5), z2, fma(2 / 3, z, 2.0))
    high = fma(fma(2 / 15, z, 2 / 13), z2, fma(2 / 11, z, 2 / 9))
    return fma(s, fma(fma(fma(2 / 19, z, 2 / 17), z4, high), z4, low), exponent * _LN2)


@helper
def log(x: Any) -> Any:
    """The natural logarithm of a positive normal float, to a few units in the last place."""
    exponent, s = log_reduce(x)
    return log_series(exponent, s)


@helper
def exp(x: Any) -> Any:
    """e^x for |x| < 700, with a relative error near 1e-16·max(1, |x|)."""
    rounded = fma(x, 1 / _LN2, _ROUNDER)
    r = fma(rounded - _ROUNDER, -_LN2, x)
    r2 = r * r
    r4 = r2 * r2
    low = fma(fma(1 / 6, r, 1 / 2), r2, 1.0 + r)
    middle = fma(fma(1 / 5040, r, 1 / 720), r2, fma(1 / 120, r, 1 / 24))
    high = fma(fma(1 / 39916800, r, 1 / 3628800), r2, fma(1 / 362880, r, 1 / 40320))
    series = fma(fma(fma(1 / 479001600, r4, high), r4, middle), r4, low)
    return as_real(as_bits(series) + (as_bits(rounded) << np.uint64(52)))
