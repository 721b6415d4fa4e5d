"""The kernels of multifrontal elimination (Duff and Reid), and of substitution.

Each front of `dissection` is assembled into a dense *frontal matrix* of rates. Its first row and column stand for
leaving the chain. Then come the front's boundary and, last, its pivots. The pivots are eliminated from the end, in
*panels* of a few at a time. Call the states before a panel the *rest*. For each panel, `factors` holds three blocks:

    visits     the mean time in each state of the panel, from each of them, until the panel is left
    entries    the rates from the rest into the panel
    exits      the probability, from each state of the panel, of leaving it for each state of the rest

Eliminating a panel adds entries·exits to the rates among the rest. After the last panel these are the front's *update
matrix*, which is added into its parent's frontal matrix.
"""

import numpy as np

from vesmat.solvers.exact.dense import (
    VECTOR,
    Block,
    add_first,
    add_narrow_product,
    add_product,
    block,
    broadcast,
    clear,
    copy,
    fetch_ahead,
    four_rows,
    keep_rolled,
    load,
    multiply_add,
    padded,
    store,
    total,
    transpose,
)
from vesmat.solvers.exact.dissection import (
    ASSEMBLY_WORK,
    BOUNDARY_END,
    BOUNDARY_FIRST,
    CHILDREN,
    DEPTH,
    END,
    FACTOR_OFFSET,
    FIRST,
    PANEL,
    PURPOSE,
    STACK_OFFSET,
    panel_floats,
)
from vesmat.solvers.runtime.jit import FLAG, REAL_ROWS, REALS, WHOLE, WHOLE_ROWS, WHOLES, at, helper, kernel

# `factorise` returns after about this many multiplications, so that a cancel is noticed promptly.
_WORK_PER_CALL = 100_000_000
# The entries of the array in which it keeps its progress between calls.
NEXT_FRONT, _PANELS_DONE, _PENDING, PROGRESS_ENTRIES = range(4)
# The row and column of a frontal matrix that stand for leaving the chain. The row is never used, and takes in waste.
_LEAVING = 0

INVERSION_FLOATS = PANEL * 2 * (PANEL + VECTOR)
"""The size of the scratch space in which a panel is inverted."""


@helper
def front_shape(fronts: np.ndarray, front: int) -> tuple[int, int]:
    """The rows of a front's update matrix, and those of its frontal matrix."""
    outer = 1 + fronts[front, BOUNDARY_END] - fronts[front, BOUNDARY_FIRST]
    return outer, outer + fronts[front, END] - fronts[front, FIRST]


@helper
def _frontal_matrix(fronts: np.ndarray, front: int, stacks: np.ndarray) -> Block:
    """Fronts of even depth use the first half of `stacks`, and the others the second."""
    _, size = front_shape(fronts, front)
    return block(stacks, fronts[front, STACK_OFFSET] + (fronts[front, DEPTH] & 1) * (len(stacks) >> 1), padded(size))


@helper
def panel_factors(
    fronts: np.ndarray, front: int, number: int, factors: np.ndarray
) -> tuple[int, int, Block, Block, Block]:
    """The sizes of the rest and of a panel, and its visits, entries and exits. Panel 0 is next to the boundary."""
    rest, size = front_shape(fronts, front)
    start = fronts[front, FACTOR_OFFSET]
    for _ in range(number):
        keep_rolled()
        start += panel_floats(rest, PANEL)
        rest += PANEL
    pivots = min(PANEL, size - rest)
    visits = block(factors, start, pivots)
    entries = block(factors, start + pivots * pivots, pivots)
    exits = block(factors, start + padded(pivots * (pivots + rest)), padded(rest))
    return rest, pivots, visits, entries, exits


@helper
def count_panels(fronts: np.ndarray, front: int) -> int:
    outer, size = front_shape(fronts, front)
    return (size - outer + PANEL - 1) // PANEL


@helper
def _extend_add(matrix: Block, update: Block, size: int, places: np.ndarray, cuts: np.ndarray) -> None:
    """Add a child's update matrix into its parent's frontal matrix, where its states have the given `places`.

    Neighbouring columns mostly stay neighbours. So the columns are cut into pieces that can be added as one vector.
    """
    pieces = 0
    length = VECTOR
    for j in range(size):
        keep_rolled()
        cuts[at(pieces)] = j
        goes_on = (length < VECTOR) & (places[at(j)] == places[at(max(j - 1, 0))] + 1)
        length = length + 1 if goes_on else 1
        pieces += 0 if goes_on else 1
    cuts[at(pieces)] = size
    for i in range(size, size + 3):
        places[at(i)] = _LEAVING

    for i in range(1, size, 4):
        update_rows = four_rows(update, i, size)
        rows = (places[at(i)], places[at(i + 1)], places[at(i + 2)], places[at(i + 3)])
        for piece in range(pieces):
            keep_rolled()
            j = cuts[at(piece)]
            length = cuts[at(piece + 1)] - j
            column = matrix.start + places[at(j)]
            for row in range(4):
                entry = column + rows[row] * matrix.row_step
                added = load(update.floats, update_rows[row] + j)
                store(matrix.floats, entry, add_first(load(matrix.floats, entry), added, length))


@helper
def _invert_panel(matrix: Block, rest: int, pivots: int, visits: Block, scratch: np.ndarray) -> None:
    """Find a panel's `visits` by Gauss-Jordan elimination with GTH's pivots, as `fundamental_matrix` does.

    A row of the table in `scratch` has a state's rates within the panel, its rate of leaving the panel, and then a row
    of the identity matrix, which becomes the inverse.
    """
    span = padded(pivots + VECTOR + 1)
    width = padded(pivots) + span
    clear(scratch, 0, pivots * width)
    for i in range(pivots):
        row = matrix.start + (rest + i) * matrix.row_step
        leaving = broadcast(0.0)
        for j in range(0, rest, VECTOR):
            keep_rolled()
            leaving = add_first(leaving, load(matrix.floats, row + j), rest - j)
        for j in range(0, pivots, VECTOR):
            keep_rolled()
            within = add_first(broadcast(0.0), load(matrix.floats, row + rest + j), pivots - j)
            store(scratch, i * width + j, within)
        scratch[at(i * width + pivots)] = total(leaving)
        scratch[at(i * width + pivots + 1 + i)] = 1.0

    for pivot in range(pivots):
        pivot_row = pivot * width
        rate = 0.0
        for j in range(pivot + 1, pivots + 1):
            keep_rolled()
            rate += scratch[at(pivot_row + j)]
        inverse = broadcast(1 / rate)
        scratch[at(pivot_row + pivot)] = 0.0
        # Earlier columns are finished with, and later ones are still those of the identity. The vector that holds the
        # multipliers is changed last.
        first = pivot & -VECTOR
        for j in range(first + span - VECTOR, first - 1, -VECTOR):
            scaled = multiply_add(inverse, load(scratch, pivot_row + j), broadcast(0.0))
            for row in range(0, pivots * width, width):
                keep_rolled()
                multiplier = broadcast(scratch[at(row + pivot)])
                store(scratch, row + j, multiply_add(multiplier, scaled, load(scratch, row + j)))
            store(scratch, pivot_row + j, scaled)
    copy(visits, block(scratch, pivots + 1, width), pivots, pivots)


@kernel(
    PURPOSE,
    WHOLES,
    WHOLE_ROWS,
    WHOLES,
    REALS,
    REALS,
    REALS,
    WHOLES,
    WHOLES,
    WHOLES,
    WHOLES,
    WHOLE_ROWS,
    WHOLE_ROWS,
    REAL_ROWS,
    REALS,
)
def factorise(
    progress: np.ndarray,
    fronts: np.ndarray,
    boundaries: np.ndarray,
    factors: np.ndarray,
    stacks: np.ndarray,
    scratch: np.ndarray,
    place_of: np.ndarray,
    places: np.ndarray,
    cuts: np.ndarray,
    pending_fronts: np.ndarray,
    targets: np.ndarray,
    origins: np.ndarray,
    rates: np.ndarray,
    killing_rates: np.ndarray,
) -> None:
    """Go on with the elimination from where `progress` says, filling in `factors`.

    `place_of` gives each state's row and column in the current frontal matrix, and `places` lists them for a child.
    `cuts` and `scratch` are working space. `pending_fronts` is the stack of fronts whose update matrices wait for their
    parent.
    """
    work = 0
    while progress[NEXT_FRONT] < len(fronts) and work < _WORK_PER_CALL:
        front = at(progress[NEXT_FRONT])
        outer, size = front_shape(fronts, front)
        first, end = fronts[front, FIRST], fronts[front, END]
        matrix = _frontal_matrix(fronts, front, stacks)
        width = matrix.row_step

        if progress[_PANELS_DONE] == 0:
            fetch_ahead(factors, fronts[front, FACTOR_OFFSET], fronts[front, FACTOR_OFFSET] + 2 * (end - first) * size)
            clear(stacks, matrix.start, size * width)
            for i in range(1, outer):
                keep_rolled()
                place_of[at(boundaries[at(fronts[front, BOUNDARY_FIRST] + i - 1)])] = i
            for state in range(first, end):
                keep_rolled()
                place_of[at(state)] = outer + state - first
            for _ in range(fronts[front, CHILDREN]):
                progress[_PENDING] -= 1
                child = at(pending_fronts[at(progress[_PENDING])])
                child_outer, _ = front_shape(fronts, child)
                places[0] = _LEAVING
                for i in range(1, child_outer):
                    keep_rolled()
                    places[at(i)] = place_of[at(boundaries[at(fronts[child, BOUNDARY_FIRST] + i - 1)])]
                _extend_add(matrix, _frontal_matrix(fronts, child, stacks), child_outer, places, cuts)
            pending_fronts[at(progress[_PENDING])] = front
            progress[_PENDING] += 1
            # Add the chain's own rates from and to the pivots. Those that involve an earlier state were added in that
            # state's front, and go to the waste row here, which is faster than a branch.
            for state in range(first, end):
                place = outer + state - first
                stacks[at(matrix.start + place * width + _LEAVING)] += killing_rates[at(state)]
                for event in range(len(targets)):
                    target = targets[event, at(state)]
                    row = place if (target < 0) | (target >= first) else _LEAVING
                    target_place = place_of[at(max(target, first))]
                    column = target_place if target >= first else _LEAVING
                    stacks[at(matrix.start + row * width + column)] += rates[event, at(state)]
                    origin = at(max(origins[event, at(state)], first))
                    is_new = (np.int64(origin) >= end) & (targets[event, origin] == state)
                    origin_place = place_of[origin]
                    row = origin_place if is_new else _LEAVING
                    stacks[at(matrix.start + row * width + place)] += rates[event, origin]
            work += ASSEMBLY_WORK * size * size

        panels = count_panels(fronts, front)
        if progress[_PANELS_DONE] < panels:
            rest, pivots, visits, entries, exits = panel_factors(
                fronts, front, panels - 1 - progress[_PANELS_DONE], factors
            )
            _invert_panel(matrix, rest, pivots, visits, scratch)
            copy(entries, block(stacks, matrix.start + rest, width), rest, pivots)
            clear(factors, exits.start, pivots * exits.row_step)
            add_product(exits, visits, block(stacks, matrix.start + rest * width, width), pivots, pivots, rest)
            add_product(matrix, entries, exits, rest, pivots, rest)
            work += pivots * rest * rest
        progress[_PANELS_DONE] += 1
        if progress[_PANELS_DONE] >= panels:
            progress[NEXT_FRONT] += 1
            progress[_PANELS_DONE] = 0


# The kernel that solves a linear system, given the factors that `multifrontal` made and describes.


# The factors are too large for the caches. Fetching those of a front takes about as long as working on two.
_FRONTS_AHEAD = 2


@helper
def _front_at(step: int, start: int, stop: int, backward: bool) -> int:
    return at(start + stop - 1 - step if backward else step)


@helper
def _are_zero(floats: np.ndarray, start: int, end: int) -> bool:
    entry = start
    while entry < end and floats[at(entry)] == 0:
        entry += 1
    return entry == end


@helper
def _fetch_factors(fronts: np.ndarray, front: int, factors: np.ndarray, uses_visits: bool) -> None:
    _, pivots, visits, _, exits = panel_factors(fronts, front, 0, factors)
    if uses_visits:
        fetch_ahead(factors, visits.start, exits.start)
    else:
        fetch_ahead(factors, exits.start, exits.start + pivots * exits.row_step)


@kernel(PURPOSE, WHOLE, WHOLE, WHOLE_ROWS, WHOLES, REALS, REALS, WHOLE, REALS, REALS, FLAG, FLAG)
def substitute(
    start: int,
    stop: int,
    fronts: np.ndarray,
    boundaries: np.ndarray,
    factors: np.ndarray,
    x: np.ndarray,
    sides: int,
    local_x: np.ndarray,
    scratch: np.ndarray,
    transposed: bool,
    backward: bool,
) -> None:
    """Forward or back substitution over the fronts from `start` to `stop`, in place on the columns of `x`.

    `x` has a row of `sides` floats for each state.
    A plain solve goes forward with visits and entries, and back with exits. A transposed one goes forward with exits,
    and back with entries and visits. `local_x` takes the rows of `x` that belong to one front.
    """
    uses_visits = backward == transposed
    for step in range(start, stop):
        front = _front_at(step, start, stop, backward)
        outer, _ = front_shape(fronts, front)
        first, end = fronts[front, FIRST], fronts[front, END]
        boundary = fronts[front, BOUNDARY_FIRST] - 1
        # A source is mostly a single state, so that most fronts have nothing to hand on.
        if not backward and _are_zero(x, first * sides, end * sides):
            continue
        coming = _front_at(min(step + _FRONTS_AHEAD, stop - 1), start, stop, backward)
        _fetch_factors(fronts, coming, factors, uses_visits)

        for j in range(0, sides, VECTOR):
            for i in range(1, outer):
                keep_rolled()
                store(local_x, i * sides + j, load(x, boundaries[at(boundary + i)] * sides + j))
        rest_x = block(local_x, sides, sides)
        panels = count_panels(fronts, front)
        copy(block(local_x, outer * sides, 0), block(x, first * sides, 0), 1, (end - first) * sides)
        for turn in range(panels):
            number = turn if backward else panels - 1 - turn
            rest, pivots, visits, entries, exits = panel_factors(fronts, front, number, factors)
            # The row and column for leaving the chain are left out.
            entries = block(factors, entries.start + entries.row_step, entries.row_step)
            exits = block(factors, exits.start + 1, exits.row_step)
            panel_x = block(local_x, rest * sides, sides)
            if backward:
                add_narrow_product(
                    panel_x, transpose(entries) if transposed else exits, rest_x, pivots, rest - 1, sides
                )
            if uses_visits:
                copy(block(scratch, 0, 0), panel_x, 1, pivots * sides)
                clear(local_x, panel_x.start, pivots * sides)
                inverse = transpose(visits) if transposed else visits
                add_narrow_product(panel_x, inverse, block(scratch, 0, sides), pivots, pivots, sides)
            if not backward:
                add_narrow_product(
                    rest_x, transpose(exits) if transposed else entries, panel_x, rest - 1, pivots, sides
                )
        copy(block(x, first * sides, 0), block(local_x, outer * sides, 0), 1, (end - first) * sides)
        if not backward:
            for j in range(0, sides, VECTOR):
                for i in range(1, outer):
                    keep_rolled()
                    store(x, boundaries[at(boundary + i)] * sides + j, load(local_x, i * sides + j))
