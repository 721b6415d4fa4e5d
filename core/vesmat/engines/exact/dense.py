"""Dense matrix arithmetic for the kernels of elimination, on blocks that lie row by row in flat arrays.

A call of BLAS would cost more than the arithmetic, since most blocks have only some twenty rows. Rows are handled in
whole SIMD vectors, so up to three entries beyond the end of a row may be read and overwritten.
"""

from typing import NamedTuple

import numpy as np

from vesmat.engines.exact.simd import VECTOR, broadcast, keep_rolled, load, multiply_add, prefetch, store
from vesmat.engines.jit import at, helper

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
