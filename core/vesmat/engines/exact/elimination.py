"""Gaussian elimination without a subtraction (Grassmann, Taksar and Heyman), front by front.

A pivot is the sum of the rates that leave its state, not a difference of large numbers. So every entry keeps its
relative accuracy, even where the chance of escape is 1e-116. The chain's matrix becomes M = (I − L)·D·(I − U), with L,
D, U ≥ 0. A front stores its rows of U, then its columns of L.
"""

from typing import Any

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.exact.chain import Chain
from vesmat.engines.exact.dissection import CHILDREN, DEPTH, END, FIRST, PURPOSE, RIM, RIM_END, SPACE, STORE, padded
from vesmat.engines.exact.quads import load, multiply_add, save, splat
from vesmat.engines.jit import FLAG, REAL, REAL_ROWS, REALS, WHOLE, WHOLE_ROWS, WHOLES, aligned, at, helper, kernel

_SLICE_WORK = 100_000_000
_SLICE_ENTRIES = 10_000_000
_FRONT, _ROW, _OPEN = range(3)


@helper
def _shape(fronts: Any, front: int) -> tuple[int, int, int]:
    """A front's pivots, all its states, and the length of its rows."""
    pivots = fronts[front, END] - fronts[front, FIRST]
    size = pivots + fronts[front, RIM_END] - fronts[front, RIM]
    return pivots, size, padded(size)


@helper
def _origin(fronts: Any, front: int, space: Any) -> int:
    return fronts[front, SPACE] + fronts[front, DEPTH] % 2 * (len(space) // 2)


@helper
def _add_child(space: Any, base: int, width: int, size: int, fronts: Any, child: int, rims: Any, place: Any) -> None:
    """Add the links that a child's elimination made among its rim. `place` is scratch past its first half."""
    pivots, child_size, child_width = _shape(fronts, child)
    rim, scratch = child_size - pivots, len(place) // 2 - 1
    for i in range(rim):
        place[at(scratch + i)] = place[at(rims[at(fronts[child, RIM] + i)])]
    place[scratch + rim] = size
    corner = _origin(fronts, child, space) + pivots * (child_width + 1)
    for i in range(rim):
        source, target = corner + i * child_width, base + place[at(scratch + i)] * width
        for j in range(rim + 1):
            space[at(target + place[at(scratch + j)])] += space[at(source + j)]


@helper
def _update_rows(space: Any, r0: int, width: int, store: Any, upper: int, done: int) -> None:
    """Apply the first `done` pivots to the four rows from `r0` on, eight columns at a time, all held in registers."""
    r1, r2, r3 = r0 + width, r0 + 2 * width, r0 + 3 * width
    for c in range(0, width, 8):
        x0, x1, x2, x3 = load(space, r0 + c), load(space, r1 + c), load(space, r2 + c), load(space, r3 + c)
        d = c + 4
        y0, y1, y2, y3 = load(space, r0 + d), load(space, r1 + d), load(space, r2 + d), load(space, r3 + d)
        for k in range(min(done, c + 8) + 1):
            # A pivot within these columns takes its multiplier from them, so they must be written out first.
            if k >= c or k == done:
                for row, x, y in ((r0, x0, y0), (r1, x1, y1), (r2, x2, y2), (r3, x3, y3)):
                    save(space, row + c, x)
                    save(space, row + d, y)
                if k == done or k == c + 8:
                    break
            u, v = load(store, upper + k * width + c), load(store, upper + k * width + d)
            f0, f1 = splat(space[at(r0 + k)]), splat(space[at(r1 + k)])
            f2, f3 = splat(space[at(r2 + k)]), splat(space[at(r3 + k)])
            x0, y0 = multiply_add(f0, u, x0), multiply_add(f0, v, y0)
            x1, y1 = multiply_add(f1, u, x1), multiply_add(f1, v, y1)
            x2, y2 = multiply_add(f2, u, x2), multiply_add(f2, v, y2)
            x3, y3 = multiply_add(f3, u, x3), multiply_add(f3, v, y3)


@helper
def _finish_pivot(space: Any, row: int, width: int, store: Any, upper: int, pivot: int, later_rows: int) -> float:
    """Turn a row into the chances of where its state leads, and apply it to the next rows. Returns 1/pivot."""
    start = pivot & -8
    for c in range(start, width, 4):
        save(store, upper + c, load(space, row + c))
    for c in range(start, pivot + 1):
        store[at(upper + c)] = 0.0
    s0 = s1 = s2 = s3 = 0.0
    for c in range(upper + start, upper + width, 4):
        s0, s1, s2, s3 = s0 + store[at(c)], s1 + store[at(c + 1)], s2 + store[at(c + 2)], s3 + store[at(c + 3)]
    inverse = 1 / (s0 + s1 + s2 + s3)
    for c in range(upper + start, upper + width, 4):
        save(store, c, multiply_add(splat(inverse), load(store, c), splat(0.0)))
    for later in range(row + width, row + (later_rows + 1) * width, width):
        factor = splat(space[at(later + pivot)])
        for c in range(start, width, 4):
            save(space, later + c, multiply_add(factor, load(store, upper + c), load(space, later + c)))
    return inverse


@kernel(
    PURPOSE, WHOLES, WHOLE_ROWS, WHOLES, REALS, REALS, REALS, WHOLES, WHOLES, WHOLE_ROWS, WHOLE_ROWS, REAL_ROWS, REAL
)
def factorise(
    cursor: Any,
    fronts: Any,
    rims: Any,
    store: Any,
    inverses: Any,
    space: Any,
    place: Any,
    open_fronts: Any,
    targets: Any,
    origins: Any,
    rates: Any,
    decay: float,
) -> None:
    """Eliminate for one slice.

    A front's working matrix has its pivots, its rim, then a column for leaving the chain.
    """
    front, row, work = cursor[_FRONT], cursor[_ROW], 0
    while front < len(fronts) and work < _SLICE_WORK:
        pivots, size, width = _shape(fronts, front)
        first, base, upper = fronts[front, FIRST], _origin(fronts, front, space), fronts[front, STORE]
        if row == 0:
            for entry in range(base, base + ((size + 3) & -4) * width, 4):
                save(space, entry, splat(0.0))
            for i in range(size):
                place[at(first + i if i < pivots else rims[at(fronts[front, RIM] + i - pivots)])] = i
            for _ in range(fronts[front, CHILDREN]):
                cursor[_OPEN] -= 1
                _add_child(space, base, width, size, fronts, open_fronts[cursor[_OPEN]], rims, place)
            open_fronts[cursor[_OPEN]] = front
            cursor[_OPEN] += 1
            for i in range(pivots):
                state = first + i
                space[at(base + i * width + size)] += decay
                for event in range(3):
                    target, origin = targets[event, at(state)], origins[event, at(state)]
                    if target < 0 or target >= first:
                        column = size if target < 0 else place[at(target)]
                        space[at(base + i * width + column)] += rates[event, at(state)]
                    if origin >= first + pivots and targets[event, at(origin)] == state:
                        space[at(base + place[at(origin)] * width + i)] += rates[event, at(origin)]
            work += 16 * size * size
        while row < size:
            _update_rows(space, base + row * width, width, store, upper, min(row, pivots))
            for i in range(row, min(row + 4, pivots)):
                inverses[first + i] = _finish_pivot(
                    space, base + i * width, width, store, upper + i * width, i, row + 3 - i
                )
            for k in range(min(row + 4, pivots)):
                lower, inverse = upper + (pivots + k) * width, inverses[at(first + k)]
                for i in range(row, row + 4):
                    store[at(lower + i)] = space[at(base + i * width + k)] * inverse
            row += 4
            work += 4 * pivots * width
            if work >= _SLICE_WORK:
                break
        if row >= size:
            front, row = front + 1, 0
    cursor[_FRONT], cursor[_ROW] = front, row


@kernel(PURPOSE, WHOLE, WHOLE, WHOLE_ROWS, WHOLES, REALS, REALS, REAL_ROWS, REALS, FLAG, FLAG)
def substitute(
    start: int, stop: int, fronts: Any, rims: Any, store: Any, inverses: Any, x: Any, held: Any, left: bool, back: bool
) -> None:
    """One direction of a solve, over some fronts, for four right-hand sides: the columns of `x`."""
    for step in range(start, stop):
        front = start + stop - 1 - step if back else step
        pivots, size, width = _shape(fronts, front)
        first, rim = fronts[front, FIRST], fronts[front, RIM] - pivots
        panel = fronts[front, STORE] + (pivots * width if left == back else 0)
        for i in range(size):
            save(held, 4 * i, load(x, 4 * (first + i if i < pivots else rims[at(rim + i)])))
        if back:
            for k in range(pivots - 1, -1, -1):
                row = panel + k * width
                even, odd = multiply_add(splat(inverses[at(first + k)]), load(held, 4 * k), splat(0.0)), splat(0.0)
                for i in range(size - 1, k + 1, -2):
                    even = multiply_add(splat(store[at(row + i)]), load(held, 4 * i), even)
                    odd = multiply_add(splat(store[at(row + i - 1)]), load(held, 4 * i - 4), odd)
                if (size - 1 - k) & 1:
                    odd = multiply_add(splat(store[at(row + k + 1)]), load(held, 4 * k + 4), odd)
                save(held, 4 * k, multiply_add(splat(1.0), odd, even))
        else:
            for k in range(pivots):
                row, known = panel + k * width, load(held, 4 * k)
                for i in range(k + 1, size):
                    save(held, 4 * i, multiply_add(splat(store[at(row + i)]), known, load(held, 4 * i)))
        for i in range(pivots if back else size):
            save(x, 4 * (first + i if i < pivots else rims[at(rim + i)]), load(held, 4 * i))


class Factors:
    """A chain's matrix, factorised. The chain is left by events with a negative target, and at the rate `decay`."""

    def __init__(self, chain: Chain, targets: np.ndarray, control: Control, decay: float = 0.0) -> None:
        self._plan, self._control = plan, _ = chain.plan, control
        self._store, self._inverses = aligned(plan.entries), np.empty(chain.states)
        cursor, space = np.zeros(3, np.int64), aligned(2 * plan.space)
        scratch = np.empty(2 * chain.states + 2, np.int64), np.empty(len(plan.fronts), np.int64)
        tables = plan.fronts, plan.rims, self._store, self._inverses
        while cursor[_FRONT] < len(plan.fronts):
            control.check()
            factorise.load(control)(cursor, *tables, space, *scratch, targets, chain.origins, chain.rates, decay)

    def _solve(self, columns: np.ndarray, left: bool) -> np.ndarray:
        fronts, rims, entries, _, _ = self._plan
        compiled, held = substitute.load(self._control), aligned(4 * len(columns))
        size = max(1, len(fronts) * _SLICE_ENTRIES // entries)
        for group in range(0, columns.shape[1], 4):
            x = np.ascontiguousarray(columns[:, group : group + 4])
            for back in (False, True):
                for start in range(0, len(fronts), size)[:: -1 if back else 1]:
                    self._control.check()
                    stop = min(start + size, len(fronts))
                    compiled(start, stop, fronts, rims, self._store, self._inverses, x, held, left, back)
            if columns.shape[1] > 4:
                columns[:, group : group + 4] = x
        return columns

    def time_spent(self, sources: np.ndarray) -> np.ndarray:
        """For each column of starting weights (see `blank`), the mean time in each state. Overwrites `sources`."""
        return self._solve(sources, left=True)

    def expected(self, rewards: np.ndarray) -> np.ndarray:
        """For each column of reward rates (see `blank`), the mean total from each state. Overwrites `rewards`."""
        return self._solve(rewards, left=False)


def blank(chain: Chain, columns: int) -> np.ndarray:
    """Zeros with a row for each state and at least `columns` columns, in the shape that a solve takes."""
    return np.zeros((chain.states, (columns + 3) & -4))


def visits(steps: np.ndarray, exits: np.ndarray) -> np.ndarray:
    """Mean visits to each state from each state of a small dense chain, also without a subtraction.

    `steps[i, j]` is the chance of going from i to j, and `exits[i]` that of leaving; the rest returns to i.
    """
    count = len(exits)
    table = np.hstack([steps, exits[:, None], np.eye(count)])
    for state in range(count):
        table[state, state] = 0.0
        table[state] /= table[state, : count + 1].sum()
        inflow = table[:, state].copy()
        table[:, state] = 0.0
        table += np.outer(inflow, table[state])
    return table[:, count + 1 :]
