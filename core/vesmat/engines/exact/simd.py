"""A numba type for four floats in one SIMD register, and its few operations.

The compiler does not keep a block of a matrix in registers by itself, so elimination's inner loops do it with these.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), 4)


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


@intrinsic
def _broadcast(_typing: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(_LLVM_VECTOR, ir.Undefined)
        for element in range(4):
            vector = builder.insert_element(vector, arguments[0], ir.Constant(ir.IntType(32), element))
        return vector

    return _VECTOR(types.float64), generate


@intrinsic
def _multiply_add(_typing: Any, x: Any, y: Any, z: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        function_type = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR] * 3)
        fma = cgutils.get_or_insert_function(builder.module, function_type, "llvm.fma.v4f64")
        return builder.call(fma, arguments)

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), generate


# Callers leave out an intrinsic's first parameter. These aliases keep type checkers from objecting to that.
load: Any = _load
"""`load(array, position)` is the four floats of a contiguous array from a flat position on. Bounds are not checked."""
store: Any = _store
"""`store(array, position, vector)` writes them."""
broadcast: Any = _broadcast
"""`broadcast(value)` is a vector of four copies of a float."""
multiply_add: Any = _multiply_add
"""`multiply_add(x, y, z)` is x·y + z for each element, rounded once."""
