"""The kernel that solves a linear system, given the factors that `multifrontal` made and describes."""

import numpy as np

from vesmat.engines.exact.dense import (
    add_narrow_product,
    block,
    clear,
    copy,
    fetch_ahead,
    transpose,
)
from vesmat.engines.exact.dissection import (
    BOUNDARY_FIRST,
    END,
    FIRST,
    PURPOSE,
)
from vesmat.engines.exact.multifrontal import count_panels, front_shape, panel_factors
from vesmat.engines.exact.simd import VECTOR, keep_rolled, load, store
from vesmat.engines.jit import FLAG, REALS, WHOLE, WHOLE_ROWS, WHOLES, at, helper, kernel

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
