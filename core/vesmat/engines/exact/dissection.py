"""Nested dissection: an order of elimination whose cost grows as states^1.5, where a band's grows as states^2.

The region is cut in two by a line of states, and each half again. A line is numbered after the halves that it parts.
Each line, and each piece too small to cut, is a *front*: its states are eliminated together, which links all the states
on its *rim*, the later lines that surround it.
"""

from typing import Any, NamedTuple

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.jit import WHOLE, WHOLE_ROWS, WHOLES, at, helper, kernel

PURPOSE = "the exact solver"

# The columns of the table of fronts. STORE and SPACE are where its factors and its working matrix lie.
FIRST, END, DEPTH, CHILDREN, RIM, RIM_END, STORE, SPACE, _COLUMNS = range(9)

_LEAF = 16
_SLICE_STATES = 1_000_000


@helper
def padded(size: int) -> int:
    """The row length of a front with `size` states: one more column for the exit, in whole blocks of eight."""
    return (size + 8) & -8


@helper
def _best_cut(sites: Any, low: int, high: int, nv: int, counts: Any) -> tuple[int, int, int]:
    """The band p·A + q·B in [t, t + nv) that holds the fewest states for how evenly it parts the rest."""
    best, least = (0, 0, 0), np.inf
    for p, q in ((1, 0), (0, 1), (1, 1)):
        bottom, top = len(counts), 0
        for state in range(low, high):
            level = p * sites[0, at(state)] + q * sites[1, at(state)]
            counts[at(level)] += 1
            bottom, top = min(bottom, level), max(top, level)
        below = band = 0
        for level in range(bottom, top + 1):
            band += counts[at(level)]
            if level - nv >= bottom:
                band -= counts[at(level - nv)]
                below += counts[at(level - nv)]
                pairs = below * (high - low - below - band)
                if band + 1 < least * pairs:
                    best, least = (p, q, level - nv + 1), (band + 1) / pairs
        for level in range(bottom, top + 1):
            counts[at(level)] = 0
    return best


@kernel(PURPOSE, WHOLES, WHOLE_ROWS, WHOLE_ROWS, WHOLE_ROWS, WHOLE_ROWS, WHOLE, WHOLES)
def cut(cursor: Any, pieces: Any, fronts: Any, sites: Any, spare: Any, nv: int, counts: Any) -> None:
    """Cut up the stack of `pieces` (first state, end, depth) for one slice, reordering `sites`. Parents come first."""
    waiting, made, work = cursor[0], cursor[1], 0
    while waiting and work < _SLICE_STATES:
        waiting -= 1
        low, high, depth = pieces[waiting, 0], pieces[waiting, 1], pieces[waiting, 2]
        work += high - low
        p, q, level = _best_cut(sites, low, high, nv, counts) if high - low > _LEAF else (0, 0, 0)
        first, children = low, 0
        if p or q:
            below, above, line = low, 0, high - low
            for state in range(low, high):
                a, b = sites[0, at(state)], sites[1, at(state)]
                if p * a + q * b < level:
                    sites[0, at(below)], sites[1, at(below)] = a, b
                    below += 1
                elif p * a + q * b >= level + nv:
                    spare[0, at(above)], spare[1, at(above)] = a, b
                    above += 1
                else:
                    line -= 1
                    spare[0, at(line)], spare[1, at(line)] = a, b
            for moved in range(high - below):
                source = at(moved if moved < above else moved - above + line)
                sites[0, at(below + moved)], sites[1, at(below + moved)] = spare[0, source], spare[1, source]
            first, children = below + above, 2
            for start, end in ((low, below), (below, first)):
                pieces[waiting, 0], pieces[waiting, 1], pieces[waiting, 2] = start, end, depth + 1
                waiting += 1
        fronts[made, 0], fronts[made, 1], fronts[made, 2], fronts[made, 3] = first, high, depth, children
        made += 1
    cursor[0], cursor[1] = waiting, made


def dissect(sites: np.ndarray, nv: int, control: Control) -> tuple[np.ndarray, np.ndarray]:
    """The states' (A, B) in the order of elimination, and the table of fronts, children before parents."""
    states = sites.shape[1]
    cuts, pieces = np.empty((2 * states + 1, 4), np.int64), np.empty((states + 2, 3), np.int64)
    pieces[0], cursor = (0, states, 0), np.array([1, 0])
    if nv > 1:
        # Only a partly filled vesicle changes (A+B) mod nv, and it leads to B = 0. Without that row the rest falls
        # apart.
        family = np.where(sites[1] == 0, nv, sites.sum(axis=0) % nv)
        sites = sites[:, np.argsort(family, kind="stable")]
        bounds = np.union1d(0, np.cumsum(np.bincount(family)[:nv]))
        families = len(bounds) - 1
        pieces[:families] = np.column_stack([bounds[:-1], bounds[1:], np.ones(families)])
        cuts[0], cursor[:] = (bounds[-1], states, 0, families), (families, 1)
    sites = np.ascontiguousarray(sites)
    spare, counts = np.empty_like(sites), np.zeros(sites.max(axis=1).sum() + 1, np.int64)
    while cursor[0]:
        control.check()
        cut.load(control)(cursor, pieces, cuts, sites, spare, nv, counts)
    fronts = np.empty((cursor[1], _COLUMNS), np.int64)
    fronts[:, :4] = cuts[: cursor[1]][::-1]
    return sites, fronts


_NEXT, _RIMS_USED, _OPEN, _ENTRIES, _WORK, _TOP, _PEAK, _CURSOR = 0, 1, 2, 3, 4, 5, 7, 8


@kernel(PURPOSE, WHOLES, WHOLE_ROWS, WHOLE_ROWS, WHOLES, WHOLES, WHOLES)
def outline(cursor: Any, fronts: Any, neighbours: Any, rims: Any, seen: Any, open_fronts: Any) -> None:
    """Find the fronts' rims and places, for one slice or until `rims` might overflow."""
    used, count, states = cursor[_RIMS_USED], cursor[_OPEN], len(seen)
    limit = min(used + _SLICE_STATES, len(rims) - states)
    while cursor[_NEXT] < len(fronts) and used < limit:
        front = cursor[_NEXT]
        first, end, side = fronts[front, FIRST], fronts[front, END], fronts[front, DEPTH] % 2
        fronts[front, RIM] = used
        for _ in range(fronts[front, CHILDREN]):
            count -= 1
            child = open_fronts[count]
            # Parents and children work on opposite stacks, so that nothing has to be moved.
            cursor[_TOP + 1 - side] = fronts[child, SPACE]
            for place in range(fronts[child, RIM], fronts[child, RIM_END]):
                state = rims[at(place)]
                if state >= end and seen[at(state)] != front:
                    seen[at(state)], rims[at(used)] = front, state
                    used += 1
        for pivot in range(first, end):
            for way in range(6):
                state = neighbours[way, at(pivot)]
                if state >= end and seen[at(state)] != front:
                    seen[at(state)], rims[at(used)] = front, state
                    used += 1
        width = padded(end - first + used - fronts[front, RIM])
        fronts[front, RIM_END], fronts[front, STORE], fronts[front, SPACE] = used, cursor[_ENTRIES], cursor[_TOP + side]
        cursor[_ENTRIES] += 2 * (end - first) * width
        cursor[_WORK] += (end - first + 16) * width * (width - (end - first) * 2 // 3)
        cursor[_TOP + side] += width * width
        cursor[_PEAK] = max(cursor[_PEAK], cursor[_TOP + side])
        open_fronts[count] = front
        count += 1
        cursor[_NEXT] += 1
    cursor[_RIMS_USED], cursor[_OPEN] = used, count


class Plan(NamedTuple):
    fronts: np.ndarray
    rims: np.ndarray
    entries: int
    """Floats in the factors."""
    space: int
    """Floats on each of the two working stacks."""
    work: int
    """Multiplications, with the moving of data counted in."""


def plan(fronts: np.ndarray, neighbours: np.ndarray, control: Control) -> Plan:
    """Complete the table of fronts. `neighbours` has the states that each one leads to or is reached from."""
    states = neighbours.shape[1]
    cursor, rims = np.zeros(_CURSOR, np.int64), np.empty(8 * states, np.int64)
    seen, open_fronts = np.full(states, -1), np.empty(len(fronts), np.int64)
    while cursor[_NEXT] < len(fronts):
        control.check()
        if cursor[_RIMS_USED] >= len(rims) - states:
            rims = np.concatenate([rims, np.empty_like(rims)])
        outline.load(control)(cursor, fronts, neighbours, rims, seen, open_fronts)
    return Plan(fronts, rims, *cursor[[_ENTRIES, _PEAK, _WORK]].tolist())
