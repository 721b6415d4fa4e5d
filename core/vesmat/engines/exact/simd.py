"""A numba type for four floats in one SIMD register, and its few operations.

The compiler does not keep a block of a matrix in registers by itself, so elimination's inner loops do it with these.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

VECTOR = 4
"""The floats in a vector."""

_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), VECTOR)
_LLVM_COUNTS = ir.VectorType(ir.IntType(64), VECTOR)


class _VectorType(types.Type):
    pass


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _LLVM_VECTOR)


_VECTOR = _VectorType("vesmat.vector4")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A pointer to the vector that an intrinsic's first two arguments, an array and a flat position, refer to."""
    array, position = arguments[:2]
    data = context.make_array(signature.args[0])(context, builder, array).data
    return builder.bitcast(builder.gep(data, [position]), _LLVM_VECTOR.as_pointer())


@intrinsic
def _load(_typing: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _VECTOR(array, types.intp), generate


@intrinsic
def _store(_typing: Any, array: Any, position: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _array, _position, value = arguments
        builder.store(value, _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _VECTOR), generate


def _copies(builder: Any, vector_type: Any, value: Any) -> Any:
    vector = ir.Constant(vector_type, ir.Undefined)
    for element in range(VECTOR):
        vector = builder.insert_element(vector, value, ir.Constant(ir.IntType(32), element))
    return vector


@intrinsic
def _broadcast(_typing: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _copies(builder, _LLVM_VECTOR, arguments[0])

    return _VECTOR(types.float64), generate


@intrinsic
def _add_first(_typing: Any, x: Any, y: Any, count: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        base, added, how_many = arguments
        positions = ir.Constant(_LLVM_COUNTS, list(range(VECTOR)))
        is_wanted = builder.icmp_signed("<", positions, _copies(builder, _LLVM_COUNTS, how_many))
        return builder.fadd(base, builder.select(is_wanted, added, ir.Constant(_LLVM_VECTOR, None)))

    return _VECTOR(_VECTOR, _VECTOR, types.int64), generate


@intrinsic
def _total(_typing: Any, vector: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        w, x, y, z = (builder.extract_element(arguments[0], ir.IntType(32)(element)) for element in range(VECTOR))
        return builder.fadd(builder.fadd(w, y), builder.fadd(x, z))

    return types.float64(_VECTOR), generate


@intrinsic
def _multiply_add(_typing: Any, x: Any, y: Any, z: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        function_type = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR] * 3)
        fma = cgutils.get_or_insert_function(builder.module, function_type, "llvm.fma.v4f64")
        return builder.call(fma, arguments)

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), generate


@intrinsic
def _prefetch(_typing: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        for_reading, into_every_cache, as_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(function, [address, for_reading, into_every_cache, as_data])

    return types.void(array, types.intp), generate


@intrinsic
def _keep_rolled(_typing: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.void(), generate


# Callers leave out an intrinsic's first parameter. These aliases keep type checkers from objecting to that.
load: Any = _load
"""`load(array, position)` is the four floats of a contiguous array from a flat position on. Bounds are not checked."""
store: Any = _store
"""`store(array, position, vector)` writes them."""
broadcast: Any = _broadcast
"""`broadcast(value)` is a vector of four copies of a float."""
multiply_add: Any = _multiply_add
"""`multiply_add(x, y, z)` is x·y + z for each element, rounded once."""
add_first: Any = _add_first
"""`add_first(x, y, count)` is x plus the first `count` elements of y. The others do no harm even if they are NaN."""
total: Any = _total
"""`total(vector)` is the sum of its elements."""
keep_rolled: Any = _keep_rolled
"""`keep_rolled()` does nothing, but LLVM does not unroll a loop that calls it.

Unrolling slows a loop of a few turns.
"""
prefetch: Any = _prefetch
"""`prefetch(array, position)` asks the CPU to fetch that cache line. Any position is allowed."""
