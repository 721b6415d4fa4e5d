"""Dense matrix arithmetic for the kernels of elimination, on blocks that lie row by row in flat arrays.

A call of BLAS would cost more than the arithmetic, since most blocks have only some twenty rows. Rows are handled in
whole SIMD vectors, so up to three entries beyond the end of a row may be read and overwritten.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from vesmat.solvers.runtime.jit import at, helper

# A numba type for four floats in one SIMD register, and its few operations.
#
# The compiler does not keep a block of a matrix in registers by itself, so elimination's inner loops do it with these.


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


CACHE_LINE = 8
"""The floats in a cache line."""
# This many floats fill a quarter of the first cache.
_MOST_FETCHED = 1024


class Block(NamedTuple):
    """A matrix whose entry (i, j) is `floats[start + i·row_step + j·column_step]`."""

    floats: np.ndarray
    start: int
    row_step: int
    column_step: int


@helper
def block(floats: np.ndarray, start: int, row_step: int) -> Block:
    return Block(floats, np.int64(start), np.int64(row_step), np.int64(1))  # type: ignore[arg-type]


@helper
def transpose(matrix: Block) -> Block:
    return Block(matrix.floats, matrix.start, matrix.column_step, matrix.row_step)


@helper
def padded(length: int) -> int:
    """A length rounded up to whole SIMD vectors."""
    return (length + VECTOR - 1) & -VECTOR


@helper
def clear(floats: np.ndarray, start: int, length: int) -> None:
    for entry in range(start, start + length, VECTOR):
        store(floats, entry, broadcast(0.0))


@helper
def fetch_ahead(floats: np.ndarray, start: int, end: int) -> None:
    """Start loading a range that is needed soon. The CPU sees the pattern of a long one by itself."""
    for entry in range(start, min(end, start + _MOST_FETCHED), CACHE_LINE):
        keep_rolled()
        prefetch(floats, entry)


@helper
def copy(target: Block, source: Block, rows: int, columns: int) -> None:
    for i in range(rows):
        for j in range(0, columns, VECTOR):
            keep_rolled()
            vector = load(source.floats, source.start + i * source.row_step + j)
            store(target.floats, target.start + i * target.row_step + j, vector)


@helper
def four_rows(matrix: Block, first: int, rows: int) -> tuple[int, int, int, int]:
    """Where four rows begin. Past the matrix's end its last row is repeated, and so is just computed again."""
    last = rows - 1
    return (
        matrix.start + first * matrix.row_step,
        matrix.start + min(first + 1, last) * matrix.row_step,
        matrix.start + min(first + 2, last) * matrix.row_step,
        matrix.start + min(first + 3, last) * matrix.row_step,
    )


@helper
def _load_three(floats: np.ndarray, start: int) -> tuple:
    return load(floats, start), load(floats, start + VECTOR), load(floats, start + 2 * VECTOR)


@helper
def _store_three(floats: np.ndarray, start: int, vectors: tuple) -> None:
    store(floats, start, vectors[0])
    store(floats, start + VECTOR, vectors[1])
    store(floats, start + 2 * VECTOR, vectors[2])


@helper
def _multiply_add_three(factor: float, vectors: tuple, sums: tuple) -> tuple:
    copies = broadcast(factor)
    return (
        multiply_add(copies, vectors[0], sums[0]),
        multiply_add(copies, vectors[1], sums[1]),
        multiply_add(copies, vectors[2], sums[2]),
    )


@helper
def _add_wide_tile(c: Block, c_rows: tuple, a: Block, a_rows: tuple, b: Block, inner: int, j: int) -> None:
    """Four rows by three vectors take twelve of AVX2's sixteen registers, and stay there for the whole sum."""
    sums0 = _load_three(c.floats, c_rows[0] + j)
    sums1 = _load_three(c.floats, c_rows[1] + j)
    sums2 = _load_three(c.floats, c_rows[2] + j)
    sums3 = _load_three(c.floats, c_rows[3] + j)
    for k in range(inner):
        keep_rolled()
        b_row = _load_three(b.floats, b.start + k * b.row_step + j)
        sums0 = _multiply_add_three(a.floats[at(a_rows[0] + k * a.column_step)], b_row, sums0)
        sums1 = _multiply_add_three(a.floats[at(a_rows[1] + k * a.column_step)], b_row, sums1)
        sums2 = _multiply_add_three(a.floats[at(a_rows[2] + k * a.column_step)], b_row, sums2)
        sums3 = _multiply_add_three(a.floats[at(a_rows[3] + k * a.column_step)], b_row, sums3)
    _store_three(c.floats, c_rows[0] + j, sums0)
    _store_three(c.floats, c_rows[1] + j, sums1)
    _store_three(c.floats, c_rows[2] + j, sums2)
    _store_three(c.floats, c_rows[3] + j, sums3)


@helper
def _add_narrow_tile(c: Block, c_rows: tuple, a: Block, a_rows: tuple, b: Block, inner: int, j: int) -> None:
    sum0 = load(c.floats, c_rows[0] + j)
    sum1 = load(c.floats, c_rows[1] + j)
    sum2 = load(c.floats, c_rows[2] + j)
    sum3 = load(c.floats, c_rows[3] + j)
    for k in range(inner):
        keep_rolled()
        b_row = load(b.floats, b.start + k * b.row_step + j)
        sum0 = multiply_add(broadcast(a.floats[at(a_rows[0] + k * a.column_step)]), b_row, sum0)
        sum1 = multiply_add(broadcast(a.floats[at(a_rows[1] + k * a.column_step)]), b_row, sum1)
        sum2 = multiply_add(broadcast(a.floats[at(a_rows[2] + k * a.column_step)]), b_row, sum2)
        sum3 = multiply_add(broadcast(a.floats[at(a_rows[3] + k * a.column_step)]), b_row, sum3)
    store(c.floats, c_rows[0] + j, sum0)
    store(c.floats, c_rows[1] + j, sum1)
    store(c.floats, c_rows[2] + j, sum2)
    store(c.floats, c_rows[3] + j, sum3)


@helper
def add_narrow_product(c: Block, a: Block, b: Block, rows: int, inner: int, columns: int) -> None:
    """As `add_product`, for a B of a vector or a few in width."""
    for j in range(0, columns, VECTOR):
        for i in range(0, rows, 4):
            _add_narrow_tile(c, four_rows(c, i, rows), a, four_rows(a, i, rows), b, inner, j)


@helper
def add_product(c: Block, a: Block, b: Block, rows: int, inner: int, columns: int) -> None:
    """C += A·B, where A is `rows` × `inner` and B is `inner` × `columns`. Only A may be transposed."""
    for i in range(0, rows, 4):
        a_rows = four_rows(a, i, rows)
        c_rows = four_rows(c, i, rows)
        j = 0
        while j + 2 * VECTOR < columns:
            _add_wide_tile(c, c_rows, a, a_rows, b, inner, j)
            j += 3 * VECTOR
        while j < columns:
            _add_narrow_tile(c, c_rows, a, a_rows, b, inner, j)
            j += VECTOR
