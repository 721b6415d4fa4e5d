"""Four floats in one SIMD register, for inner loops that the compiler would not block by itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_VECTOR = ir.VectorType(ir.DoubleType(), 4)


class _QuadType(types.Type):
    pass


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_QUAD = _QuadType("vesmat.quad")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def _load(_typing: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _QUAD(array, types.intp), generate


@intrinsic
def _save(_typing: Any, array: Any, position: Any, quad: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _QUAD), generate


@intrinsic
def _splat(_typing: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        quad = ir.Constant(_VECTOR, ir.Undefined)
        for lane in range(4):
            quad = builder.insert_element(quad, arguments[0], ir.Constant(ir.IntType(32), lane))
        return quad

    return _QUAD(types.float64), generate


@intrinsic
def _multiply_add(_typing: Any, x: Any, y: Any, z: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.fma.v4f64"), arguments)

    return _QUAD(_QUAD, _QUAD, _QUAD), generate


load: Any = _load
"""The four floats of a contiguous array from a flat position on. Nothing checks the bounds."""
save: Any = _save
splat: Any = _splat
multiply_add: Any = _multiply_add
