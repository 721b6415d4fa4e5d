"""The kernels of multifrontal elimination (Duff and Reid), and of the substitutions that use its factors.

Each front of `dissection` is assembled into a dense *frontal matrix* of rates. Its rows and columns are the front's
pivots and then its boundary, and one more column holds the rates of leaving the chain. Eliminating the pivots leaves an
*update matrix* on the boundary, which is added into the parent's frontal matrix.

Matrices lie row by row in flat arrays: frontal matrices in `stacks`, and in `factors` each front's rows of U and then
its columns of L. A SIMD vector holds four floats, which is why loops go in steps of 4.
"""

import numpy as np

from vesmat.engines.exact.dissection import (
    ASSEMBLY_WORK,
    BLOCK_COLUMNS,
    BOUNDARY_END,
    BOUNDARY_FIRST,
    CHILDREN,
    DEPTH,
    END,
    FACTOR_OFFSET,
    FIRST,
    PURPOSE,
    STACK_OFFSET,
    padded_width,
)
from vesmat.engines.exact.indices import EVENTS
from vesmat.engines.exact.simd import broadcast, load, multiply_add, store
from vesmat.engines.jit import FLAG, REAL_ROWS, REALS, WHOLE, WHOLE_ROWS, WHOLES, at, helper, kernel

# `factorise` returns after about this many multiplications, so that a cancel is noticed promptly.
_WORK_PER_CALL = 100_000_000
# The entries of the array in which it keeps its progress between calls.
NEXT_FRONT, _NEXT_ROW, _PENDING, PROGRESS_ENTRIES = range(4)


@helper
def _shape(fronts: np.ndarray, front: int) -> tuple[int, int, int]:
    """A front's number of pivots, its number of states with the boundary, and the length of its rows."""
    pivots = fronts[front, END] - fronts[front, FIRST]
    size = pivots + fronts[front, BOUNDARY_END] - fronts[front, BOUNDARY_FIRST]
    return pivots, size, padded_width(size)


@helper
def _matrix_start(fronts: np.ndarray, front: int, stacks: np.ndarray) -> int:
    """Where a frontal matrix begins. Fronts of even depth use the first half of `stacks`, and the others the second."""
    return fronts[front, STACK_OFFSET] + fronts[front, DEPTH] % 2 * (len(stacks) // 2)


@helper
def _extend_add(
    stacks: np.ndarray,
    matrix: int,
    width: int,
    size: int,
    fronts: np.ndarray,
    child: int,
    boundaries: np.ndarray,
    local_index: np.ndarray,
) -> None:
    """Add a child's update matrix into its parent's frontal matrix, which begins at `matrix`.

    The first half of `local_index` gives each state's row and column in the parent. The rest is scratch space, which
    takes the same for each column of the update matrix.
    """
    child_pivots, child_size, child_width = _shape(fronts, child)
    update_size = child_size - child_pivots
    scratch = len(local_index) // 2 - 1
    for i in range(update_size):
        state = boundaries[at(fronts[child, BOUNDARY_FIRST] + i)]
        local_index[at(scratch + i)] = local_index[at(state)]
    local_index[scratch + update_size] = size  # the column for leaving the chain
    update = _matrix_start(fronts, child, stacks) + child_pivots * (child_width + 1)
    for i in range(update_size):
        child_row = update + i * child_width
        parent_row = matrix + local_index[at(scratch + i)] * width
        for j in range(update_size + 1):
            stacks[at(parent_row + local_index[at(scratch + j)])] += stacks[at(child_row + j)]


@helper
def _update_four_rows(stacks: np.ndarray, r0: int, width: int, factors: np.ndarray, upper: int, done: int) -> None:
    """Apply the first `done` pivots, whose rows of U begin at `upper`, to the four rows that begin at `r0`.

    A block of four rows by eight columns stays in registers while all the pivots are applied to it. Its left half is
    x0 to x3, and its right half y0 to y3.
    """
    r1, r2, r3 = r0 + width, r0 + 2 * width, r0 + 3 * width
    for left in range(0, width, BLOCK_COLUMNS):
        right = left + 4
        x0, x1 = load(stacks, r0 + left), load(stacks, r1 + left)
        x2, x3 = load(stacks, r2 + left), load(stacks, r3 + left)
        y0, y1 = load(stacks, r0 + right), load(stacks, r1 + right)
        y2, y3 = load(stacks, r2 + right), load(stacks, r3 + right)
        # Pivots to the right of the block do not change it. One more pass than there are pivots writes the block back.
        for pivot in range(min(done, left + BLOCK_COLUMNS) + 1):
            # A pivot within the block reads its multipliers from the block, so that is also written back for it.
            if pivot >= left or pivot == done:
                for row, x, y in ((r0, x0, y0), (r1, x1, y1), (r2, x2, y2), (r3, x3, y3)):
                    store(stacks, row + left, x)
                    store(stacks, row + right, y)
                if pivot == done or pivot == left + BLOCK_COLUMNS:
                    break
            u_left = load(factors, upper + pivot * width + left)
            u_right = load(factors, upper + pivot * width + right)
            m0, m1 = broadcast(stacks[at(r0 + pivot)]), broadcast(stacks[at(r1 + pivot)])
            m2, m3 = broadcast(stacks[at(r2 + pivot)]), broadcast(stacks[at(r3 + pivot)])
            x0, y0 = multiply_add(m0, u_left, x0), multiply_add(m0, u_right, y0)
            x1, y1 = multiply_add(m1, u_left, x1), multiply_add(m1, u_right, y1)
            x2, y2 = multiply_add(m2, u_left, x2), multiply_add(m2, u_right, y2)
            x3, y3 = multiply_add(m3, u_left, x3), multiply_add(m3, u_right, y3)


@helper
def _eliminate_pivot(
    stacks: np.ndarray, row: int, width: int, factors: np.ndarray, u_row: int, pivot: int, later_rows: int
) -> float:
    """Make a pivot's row of U, and apply it to the next `later_rows` rows. Returns the pivot's entry of D⁻¹.

    The entry of D is the sum of the rates to the right of the diagonal. Divided by it, they are the row of U: the
    probabilities of where the state leads next.
    """
    start = pivot & -BLOCK_COLUMNS  # the start of the block that holds the diagonal
    for column in range(start, width, 4):
        store(factors, u_row + column, load(stacks, row + column))
    for column in range(start, pivot + 1):
        factors[at(u_row + column)] = 0.0
    s0 = s1 = s2 = s3 = 0.0
    for entry in range(u_row + start, u_row + width, 4):
        s0, s1 = s0 + factors[at(entry)], s1 + factors[at(entry + 1)]
        s2, s3 = s2 + factors[at(entry + 2)], s3 + factors[at(entry + 3)]
    inverse = 1 / (s0 + s1 + s2 + s3)
    for entry in range(u_row + start, u_row + width, 4):
        store(factors, entry, multiply_add(broadcast(inverse), load(factors, entry), broadcast(0.0)))
    for later_row in range(row + width, row + (later_rows + 1) * width, width):
        multiplier = broadcast(stacks[at(later_row + pivot)])
        for column in range(start, width, 4):
            updated = multiply_add(multiplier, load(factors, u_row + column), load(stacks, later_row + column))
            store(stacks, later_row + column, updated)
    return inverse


@kernel(
    PURPOSE, WHOLES, WHOLE_ROWS, WHOLES, REALS, REALS, REALS, WHOLES, WHOLES, WHOLE_ROWS, WHOLE_ROWS, REAL_ROWS, REALS
)
def factorise(
    progress: np.ndarray,
    fronts: np.ndarray,
    boundaries: np.ndarray,
    factors: np.ndarray,
    inverse_diagonal: np.ndarray,
    stacks: np.ndarray,
    local_index: np.ndarray,
    pending_fronts: np.ndarray,
    targets: np.ndarray,
    origins: np.ndarray,
    rates: np.ndarray,
    killing_rates: np.ndarray,
) -> None:
    """Go on with the elimination from where `progress` says, filling in `factors` and `inverse_diagonal`.

    `pending_fronts` is the stack of fronts whose update matrices wait for their parent.
    """
    front = progress[NEXT_FRONT]
    row = progress[_NEXT_ROW]
    work = 0
    while front < len(fronts) and work < _WORK_PER_CALL:
        pivots, size, width = _shape(fronts, front)
        first = fronts[front, FIRST]
        matrix = _matrix_start(fronts, front, stacks)
        upper = fronts[front, FACTOR_OFFSET]

        if row == 0:
            # Assemble the frontal matrix: clear it, number its states, and add the children's update matrices.
            padded_rows = (size + 3) & -4
            for entry in range(matrix, matrix + padded_rows * width, 4):
                store(stacks, entry, broadcast(0.0))
            for i in range(size):
                state = first + i if i < pivots else boundaries[at(fronts[front, BOUNDARY_FIRST] + i - pivots)]
                local_index[at(state)] = i
            for _ in range(fronts[front, CHILDREN]):
                progress[_PENDING] -= 1
                child = pending_fronts[progress[_PENDING]]
                _extend_add(stacks, matrix, width, size, fronts, child, boundaries, local_index)
            pending_fronts[progress[_PENDING]] = front
            progress[_PENDING] += 1
            # Add the chain's own rates from and to the pivots. Those that involve an earlier state were added in that
            # state's front. Column `size` is for leaving the chain.
            for i in range(pivots):
                state = first + i
                stacks[at(matrix + i * width + size)] += killing_rates[at(state)]
                for event in range(EVENTS):
                    target = targets[event, at(state)]
                    if target < 0 or target >= first:
                        column = size if target < 0 else local_index[at(target)]
                        stacks[at(matrix + i * width + column)] += rates[event, at(state)]
                    origin = origins[event, at(state)]
                    if origin >= first + pivots and targets[event, at(origin)] == state:
                        stacks[at(matrix + local_index[at(origin)] * width + i)] += rates[event, at(origin)]
            work += ASSEMBLY_WORK * size * size

        # Take four rows at a time: apply the earlier pivots, eliminate those among the four, and store their part of L.
        while row < size:
            _update_four_rows(stacks, matrix + row * width, width, factors, upper, min(row, pivots))
            pivots_done = min(row + 4, pivots)
            for pivot in range(row, pivots_done):
                later_rows = row + 3 - pivot
                inverse_diagonal[first + pivot] = _eliminate_pivot(
                    stacks, matrix + pivot * width, width, factors, upper + pivot * width, pivot, later_rows
                )
            for pivot in range(pivots_done):
                l_column = upper + (pivots + pivot) * width
                inverse = inverse_diagonal[at(first + pivot)]
                for i in range(row, row + 4):
                    factors[at(l_column + i)] = stacks[at(matrix + i * width + pivot)] * inverse
            row += 4
            work += 4 * pivots * width
            if work >= _WORK_PER_CALL:
                break
        if row >= size:
            front += 1
            row = 0
    progress[NEXT_FRONT] = front
    progress[_NEXT_ROW] = row


@kernel(PURPOSE, WHOLE, WHOLE, WHOLE_ROWS, WHOLES, REALS, REALS, REAL_ROWS, REALS, FLAG, FLAG)
def substitute(
    start: int,
    stop: int,
    fronts: np.ndarray,
    boundaries: np.ndarray,
    factors: np.ndarray,
    inverse_diagonal: np.ndarray,
    x: np.ndarray,
    local_x: np.ndarray,
    transposed: bool,
    backward: bool,
) -> None:
    """Forward or back substitution over the fronts from `start` to `stop`, in place on the four columns of `x`.

    A plain solve goes forward with L and back with U. A transposed one goes forward with U and back with L.
    `local_x` is scratch space for the rows of `x` that belong to one front.
    """
    for step in range(start, stop):
        front = start + stop - 1 - step if backward else step
        pivots, size, width = _shape(fronts, front)
        first = fronts[front, FIRST]
        boundary = fronts[front, BOUNDARY_FIRST] - pivots
        uses_lower = transposed == backward
        factor = fronts[front, FACTOR_OFFSET] + (pivots * width if uses_lower else 0)

        for i in range(size):
            state = first + i if i < pivots else boundaries[at(boundary + i)]
            store(local_x, 4 * i, load(x, 4 * state))
        if backward:
            for pivot in range(pivots - 1, -1, -1):
                row = factor + pivot * width
                # Two sums take alternate terms, so that each multiply-add need not wait for the one before it.
                inverse = broadcast(inverse_diagonal[at(first + pivot)])
                even = multiply_add(inverse, load(local_x, 4 * pivot), broadcast(0.0))
                odd = broadcast(0.0)
                for i in range(size - 1, pivot + 1, -2):
                    even = multiply_add(broadcast(factors[at(row + i)]), load(local_x, 4 * i), even)
                    odd = multiply_add(broadcast(factors[at(row + i - 1)]), load(local_x, 4 * i - 4), odd)
                if (size - 1 - pivot) & 1:  # an odd number of terms leaves one over
                    odd = multiply_add(broadcast(factors[at(row + pivot + 1)]), load(local_x, 4 * pivot + 4), odd)
                store(local_x, 4 * pivot, multiply_add(broadcast(1.0), odd, even))
        else:
            for pivot in range(pivots):
                row = factor + pivot * width
                known = load(local_x, 4 * pivot)
                for i in range(pivot + 1, size):
                    store(local_x, 4 * i, multiply_add(broadcast(factors[at(row + i)]), known, load(local_x, 4 * i)))
        changed_rows = pivots if backward else size
        for i in range(changed_rows):
            state = first + i if i < pivots else boundaries[at(boundary + i)]
            store(x, 4 * state, load(local_x, 4 * i))
