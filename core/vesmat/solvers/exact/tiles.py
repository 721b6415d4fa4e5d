"""The product and the inverse of small matrices, for kernels.

A matrix is stored as 8 × 8 *tiles*: `matrix[I, J, i, j]` is its entry in row 8·I + i and column 8·J + j. A row of a
tile is one vector of the CPU, and tiles of zeros are skipped. BLAS has no inverse that avoids subtraction, and at two
dozen rows a call to it costs more than the arithmetic.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from vesmat.solvers.runtime.jit import shared_helper

TILE = 8
_REAL = ir.DoubleType()
_ROW = ir.VectorType(_REAL, TILE)
_WHOLE = ir.IntType(64)
# Four rows at a time fill the sixteen registers of AVX2, and two such groups keep AVX-512 busy.
_ROWS_IN_REGISTERS = 4


def padded(states: int) -> int:
    """The rows of a matrix for so many states. At least one is added, in which the lives that have ended wait."""
    return TILE * (states // TILE + 1)


def tiled(matrices: np.ndarray) -> np.ndarray:
    *others, rows, columns = matrices.shape
    return np.ascontiguousarray(matrices.reshape(*others, rows // TILE, TILE, columns // TILE, TILE).swapaxes(-3, -2))


def untiled(matrices: np.ndarray) -> np.ndarray:
    *others, rows, columns, _, _ = matrices.shape
    return matrices.swapaxes(-3, -2).reshape(*others, TILE * rows, TILE * columns)


def _on_tiles(result: Any = types.void) -> Callable[[Callable[..., Any]], Any]:
    """Make a function that writes LLVM's instructions into one that kernels can call.

    The kernel gives a tuple for each tile, of a matrix, a row and a column. The function gets pointers to the tiles.
    """

    def decorate(write: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = []
            for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True):
                if isinstance(kind, types.BaseTuple):
                    matrix, row, column = cgutils.unpack_tuple(builder, value)
                    array = context.make_array(kind[0])(context, builder, matrix)
                    tile = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
                    value = builder.gep(array.data, [builder.mul(tile, _WHOLE(TILE ** (kind[0].ndim - 2)))])
                values.append(value)
            return write(builder, *values)

        return intrinsic(lambda _typing, *kinds: (result(types.StarArgTuple(kinds)), generate))

    return decorate


def _place(builder: Any, tile: Any, row: int) -> Any:
    return builder.bitcast(builder.gep(tile, [_WHOLE(TILE * row)]), _ROW.as_pointer())


def _row(builder: Any, tile: Any, row: int) -> Any:
    return builder.load(_place(builder, tile, row), align=8)


def _spread(builder: Any, value: Any) -> Any:
    """A row with the value in every place."""
    row = builder.insert_element(_ROW(None), value, _WHOLE(0))
    return builder.shuffle_vector(row, row, ir.VectorType(ir.IntType(32), TILE)(None))


def _plus_multiple(builder: Any, row: Any, factor: Any, other: Any) -> Any:
    fma = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_ROW, [_ROW] * 3), "llvm.fmuladd.v8f64")
    return builder.call(fma, [_spread(builder, factor), other, row])


def _sum(builder: Any, row: Any, first: int = 0) -> Any:
    total = _REAL(0)
    for place in range(first, TILE):
        total = builder.fadd(total, builder.extract_element(row, _WHOLE(place)), flags=["reassoc", "nsz"])
    return total


def _write_product(builder: Any, out: Any, left: Any, right: Any, sums: dict[int, Any]) -> None:
    for k in range(TILE):
        right_row = _row(builder, right, k)
        for i in sums:
            factor = builder.load(builder.gep(left, [_WHOLE(TILE * i + k)]))
            sums[i] = _plus_multiple(builder, sums[i], factor, right_row)
    for i, row in sums.items():
        builder.store(row, _place(builder, out, i), align=8)


@_on_tiles()
def _set_product(builder: Any, out: Any, left: Any, right: Any) -> None:
    """`out` may be one of the other two."""
    _write_product(builder, out, left, right, dict.fromkeys(range(TILE), _ROW(None)))


@_on_tiles()
def _add_product(builder: Any, out: Any, left: Any, right: Any) -> None:
    for first in range(0, TILE, _ROWS_IN_REGISTERS):
        rows = range(first, first + _ROWS_IN_REGISTERS)
        _write_product(builder, out, left, right, {i: _row(builder, out, i) for i in rows})


@_on_tiles()
def _add_scaled_rows(builder: Any, out: Any, factors: Any, tile: Any) -> None:
    for i in range(TILE):
        factor = builder.load(builder.gep(factors, [_WHOLE(i)]))
        row = _plus_multiple(builder, _row(builder, out, i), factor, _row(builder, tile, i))
        builder.store(row, _place(builder, out, i), align=8)


@_on_tiles()
def _invert_tile(builder: Any, tile: Any, later_tiles: Any) -> None:
    """As `invert`, for the states of one tile. The rates of leaving them are in the tiles that follow it."""
    outflows = [cgutils.alloca_once_value(builder, _ROW(None)) for _ in range(TILE)]
    with cgutils.for_range(builder, later_tiles) as loop:
        later = builder.gep(tile, [builder.mul(loop.index, _WHOLE(TILE * TILE))])
        for i, outflow in enumerate(outflows):
            builder.store(builder.fadd(builder.load(outflow), _row(builder, later, TILE + i)), outflow)
    outflows = [_sum(builder, builder.load(outflow)) for outflow in outflows]
    rows = [_row(builder, tile, i) for i in range(TILE)]
    for k in range(TILE):
        scale = builder.fdiv(_REAL(1), builder.fadd(outflows[k], _sum(builder, rows[k], k + 1)))
        rows[k] = builder.fmul(builder.insert_element(rows[k], _REAL(1), _WHOLE(k)), _spread(builder, scale))
        outflow = builder.fmul(outflows[k], scale)
        for i in [*range(k + 1, TILE), *range(k)]:
            share = builder.extract_element(rows[i], _WHOLE(k))
            rows[i] = _plus_multiple(builder, builder.insert_element(rows[i], _REAL(0), _WHOLE(k)), share, rows[k])
            outflows[i] = builder.fadd(outflows[i], builder.fmul(share, outflow))
    for i, row in enumerate(rows):
        builder.store(row, _place(builder, tile, i), align=8)


@_on_tiles(types.boolean)
def _is_filled(builder: Any, tile: Any) -> Any:
    """Whether a tile has any entry but 0."""
    bits = builder.load(builder.bitcast(tile, ir.IntType(64 * TILE * TILE).as_pointer()), align=8)
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@_on_tiles()
def _clear(builder: Any, first_tile: Any, entries: Any) -> None:
    cgutils.memset(builder, first_tile, builder.mul(entries, _WHOLE(8)), 0)


@shared_helper
def scale_rows(out: np.ndarray, adds: bool, factors: np.ndarray, matrix: np.ndarray) -> None:
    """Set `out` to the matrix with each row times its factor, or add that. `factors` has the shape (tiles, 1, 8)."""
    if not adds:
        _clear((out, 0, 0), out.size)
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            _add_scaled_rows((out, i, j), (factors, i, 0), (matrix, i, j))


@shared_helper
def multiply(out: np.ndarray, adds: bool, left: np.ndarray, right: np.ndarray) -> None:
    """Set `out` to the product, or add that."""
    if not adds:
        _clear((out, 0, 0), out.size)
    for j in range(out.shape[1]):
        for k in range(len(right)):
            if _is_filled((right, k, j)):
                for i in range(len(out)):
                    _add_product((out, i, j), (left, i, k), (right, k, j))


@shared_helper
def invert(moves: np.ndarray) -> None:
    """Turn the rates of moves among some states into the mean time spent in each, from each, until they are left.

    `moves` has one further column of tiles, with the rates of leaving.

    This is Gauss-Jordan elimination in which each pivot is the sum of the rates out of its state, and never a
    difference (Grassmann, Taksar and Heyman). So a chance of 1e-100 keeps all its digits.
    """
    rows = len(moves)
    for k in range(rows):
        _invert_tile((moves, k, k), rows - k)
        for j in range(rows + 1):
            if j != k and _is_filled((moves, k, j)):
                _set_product((moves, k, j), (moves, k, k), (moves, k, j))
                # The rates of leaving are needed only for the pivots to come.
                for i in range(0 if j < rows else k, rows):
                    if i != k and (moves[i, k, 0, 0] != 0 or _is_filled((moves, i, k))):
                        _add_product((moves, i, j), (moves, i, k), (moves, k, j))
        for i in range(rows):
            if i != k:
                _set_product((moves, i, k), (moves, i, k), (moves, k, k))
