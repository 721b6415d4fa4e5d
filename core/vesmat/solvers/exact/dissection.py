"""Nested dissection (George), and the symbolic phase of multifrontal elimination.

A *separator* is a band of states that no event can jump over. The region is cut in two by a separator, and each half
again. Every separator is numbered after the two halves that it parts. The cost of elimination in this order grows as
states^1.5, where that of a banded solver grows as states^2.

Each separator, and each piece too small to cut, gives one *front* of the elimination tree. Its own states are the
front's *pivots*, which are eliminated together. That links all the states of its *boundary*: those of later separators
that border on the piece.
"""

from typing import NamedTuple

import numpy as np

from vesmat.solvers.exact.dense import CACHE_LINE, keep_rolled, padded
from vesmat.solvers.exact.indices import A, B
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import WHOLE, WHOLE_ROWS, WHOLES, at, helper, kernel

PURPOSE = "the exact solver"

# The columns of the table of fronts:
#   FIRST, END                    the range of states that are the front's pivots
#   DEPTH, CHILDREN               its depth in the elimination tree, and how many children it has
#   BOUNDARY_FIRST, BOUNDARY_END  where `Plan.boundaries` lists the states of its boundary
#   FACTOR_OFFSET                 where its rows of the factors begin
#   STACK_OFFSET                  where its frontal matrix begins on a working stack
FIRST, END, DEPTH, CHILDREN, BOUNDARY_FIRST, BOUNDARY_END, FACTOR_OFFSET, STACK_OFFSET, _COLUMNS = range(9)
# A piece that waits to be cut has the columns up to DEPTH. Cutting gives a front those up to CHILDREN.
_PIECE_COLUMNS = DEPTH + 1
_TREE_COLUMNS = CHILDREN + 1

# A piece of at most this many states is not cut. Its rows are a few vectors long, so a cut would save little.
_LEAF_STATES = 16
# A kernel returns after handling about this many states, so that a cancel is noticed promptly.
_STATES_PER_CALL = 1_000_000

PANEL = 24
"""Elimination takes this many pivots at a time. More would make their inversion dear, and fewer their products slow."""
ASSEMBLY_WORK = 16
"""Clearing and assembling one entry of a frontal matrix is counted as this many multiplications."""


@helper
def panel_floats(rest: int, pivots: int) -> int:
    """The floats in the factors of one panel, which `multifrontal` describes."""
    return padded(pivots * (pivots + rest)) + pivots * padded(rest)


@helper
def _best_separator(sites: np.ndarray, first: int, end: int, nv: int, histograms: np.ndarray) -> tuple[int, int, int]:
    """The (p, q, t) of the best separator t ≤ p·A + q·B < t + nv for the states from `first` to `end`, or zeros.

    No event changes A, B or A + B by more than nv, so any such band separates. The best has the least ratio cut: its
    own size over the product of the sizes of the two sides. `histograms` is scratch space, given and left as zeros.
    """
    least_a = least_b = least_sum = histograms.shape[1]
    most_a = most_b = most_sum = 0
    for state in range(first, end):
        a, b = sites[A, at(state)], sites[B, at(state)]
        histograms[0, at(a)] += 1
        histograms[1, at(b)] += 1
        histograms[2, at(a + b)] += 1
        least_a, most_a = min(least_a, a), max(most_a, a)
        least_b, most_b = min(least_b, b), max(most_b, b)
        least_sum, most_sum = min(least_sum, a + b), max(most_sum, a + b)

    best = (0, 0, 0)
    least_ratio = np.inf
    directions = ((1, 0, least_a, most_a), (0, 1, least_b, most_b), (1, 1, least_sum, most_sum))
    for direction in range(3):
        p, q, lowest, highest = directions[direction]
        histogram = histograms[direction]
        # Slide a band of nv levels upward, counting the states in it and below it.
        below = in_band = 0
        for level in range(lowest, highest + 1):
            in_band += histogram[at(level)]
            if level - nv >= lowest:
                in_band -= histogram[at(level - nv)]
                below += histogram[at(level - nv)]
                separated_pairs = below * (end - first - below - in_band)
                if in_band + 1 < least_ratio * separated_pairs:
                    best = (p, q, level - nv + 1)
                    least_ratio = (in_band + 1) / separated_pairs
        for level in range(lowest, highest + 1):
            histogram[at(level)] = 0
    return best


# The entries of the array in which `bisect_pieces` keeps its progress between calls.
_PIECES_WAITING, _FRONTS_MADE = range(2)


@kernel(PURPOSE, WHOLES, WHOLE_ROWS, WHOLE_ROWS, WHOLE_ROWS, WHOLE_ROWS, WHOLE, WHOLE_ROWS)
def bisect_pieces(
    progress: np.ndarray,
    pieces: np.ndarray,
    tree: np.ndarray,
    sites: np.ndarray,
    scratch: np.ndarray,
    nv: int,
    histograms: np.ndarray,
) -> None:
    """Take pieces off the stack `pieces` and cut them, adding a front to `tree` for each, parents before children.

    A piece's `sites` are reordered: those below the separator, those above it, then the separator itself.
    """
    waiting = progress[_PIECES_WAITING]
    made = progress[_FRONTS_MADE]
    handled = 0
    while waiting and handled < _STATES_PER_CALL:
        waiting -= 1
        first = pieces[waiting, FIRST]
        end = pieces[waiting, END]
        depth = pieces[waiting, DEPTH]
        size = end - first
        handled += size
        p, q, level = _best_separator(sites, first, end, nv, histograms) if size > _LEAF_STATES else (0, 0, 0)
        first_pivot = first
        children = 0
        if p or q:
            # States below the separator move down in place. Those above it fill `scratch` from the start, and the
            # separator's own fill it from the end.
            below_end = first
            above = 0
            separator_start = size
            for state in range(first, end):
                a, b = sites[A, at(state)], sites[B, at(state)]
                if p * a + q * b < level:
                    sites[A, at(below_end)], sites[B, at(below_end)] = a, b
                    below_end += 1
                elif p * a + q * b >= level + nv:
                    scratch[A, at(above)], scratch[B, at(above)] = a, b
                    above += 1
                else:
                    separator_start -= 1
                    scratch[A, at(separator_start)], scratch[B, at(separator_start)] = a, b
            for moved in range(end - below_end):
                keep_rolled()
                source = at(moved if moved < above else moved - above + separator_start)
                sites[A, at(below_end + moved)] = scratch[A, source]
                sites[B, at(below_end + moved)] = scratch[B, source]
            first_pivot = below_end + above
            children = 2
            for half_first, half_end in ((first, below_end), (below_end, first_pivot)):
                pieces[waiting, FIRST] = half_first
                pieces[waiting, END] = half_end
                pieces[waiting, DEPTH] = depth + 1
                waiting += 1
        tree[made, FIRST] = first_pivot
        tree[made, END] = end
        tree[made, DEPTH] = depth
        tree[made, CHILDREN] = children
        made += 1
    progress[_PIECES_WAITING] = waiting
    progress[_FRONTS_MADE] = made


def _sort_by_residue(sites: np.ndarray, nv: int) -> tuple[np.ndarray, np.ndarray]:
    """`sites` sorted by (A + B) mod nv, with the states that have B = 0 last; and the edges of the residue classes."""
    residue = np.where(sites[B] == 0, nv, sites.sum(axis=0) % nv)
    edges = np.union1d(0, np.cumsum(np.bincount(residue)[:nv]))
    return sites[:, np.argsort(residue, kind="stable")], edges


def dissect(sites: np.ndarray, nv: int, control: Control) -> tuple[np.ndarray, np.ndarray]:
    """The states' (A, B) in the order of elimination, and the table of fronts, children before parents."""
    states = sites.shape[1]
    tree = np.empty((2 * states + 1, _TREE_COLUMNS), np.int64)
    pieces = np.empty((states + 2, _PIECE_COLUMNS), np.int64)
    progress = np.zeros(2, np.int64)
    if nv == 1:
        pieces[0] = (0, states, 0)
        progress[_PIECES_WAITING] = 1
    else:
        # Only the budding of a partly filled vesicle changes (A + B) mod nv, and it leads to B = 0. So the states with
        # B = 0 separate the residue classes from each other, and are the root of the tree.
        sites, edges = _sort_by_residue(sites, nv)
        classes = len(edges) - 1
        tree[0] = (edges[-1], states, 0, classes)
        pieces[:classes, FIRST] = edges[:-1]
        pieces[:classes, END] = edges[1:]
        pieces[:classes, DEPTH] = 1
        progress[_PIECES_WAITING] = classes
        progress[_FRONTS_MADE] = 1

    sites = np.ascontiguousarray(sites)
    scratch = np.empty_like(sites)
    histograms = np.zeros((3, sites.max(axis=1).sum() + 1), np.int64)
    while progress[_PIECES_WAITING]:
        control.check()
        bisect_pieces.load(control)(progress, pieces, tree, sites, scratch, nv, histograms)

    made = progress[_FRONTS_MADE]
    fronts = np.empty((made, _COLUMNS), np.int64)
    fronts[:, :_TREE_COLUMNS] = tree[:made][::-1]
    return sites, fronts


@helper
def _sort(states: np.ndarray, first: int, end: int) -> None:
    """Insertion sort. A sorted boundary falls into a few long runs in its parent's front, which are quick to add."""
    for unsorted in range(first + 1, end):
        state = states[at(unsorted)]
        position = unsorted
        while position > first and states[at(position - 1)] > state:
            states[at(position)] = states[at(position - 1)]
            position -= 1
        states[at(position)] = state


# The entries of the array in which `find_boundaries` keeps its progress between calls. There are two working stacks,
# whose tops are at _STACK_TOP and the entry after it.
_NEXT_FRONT, _LISTED, _PENDING, _FACTORS_END, _FACTOR_ENTRIES, _WORK, _STACK_PEAK, _STACK_TOP = range(8)
_PROGRESS_ENTRIES = _STACK_TOP + 2


@kernel(PURPOSE, WHOLES, WHOLE_ROWS, WHOLE_ROWS, WHOLES, WHOLES, WHOLES)
def find_boundaries(
    progress: np.ndarray,
    fronts: np.ndarray,
    neighbours: np.ndarray,
    boundaries: np.ndarray,
    listed_for: np.ndarray,
    pending_fronts: np.ndarray,
) -> None:
    """List the boundaries of the next fronts, and give them their offsets. Returns before `boundaries` can overflow.

    `listed_for` has the last front whose boundary took in each state, so that no front lists a state twice.
    `pending_fronts` is the stack of fronts whose parent is still to come.
    """
    listed = progress[_LISTED]
    pending = progress[_PENDING]
    states = len(listed_for)
    limit = min(listed + _STATES_PER_CALL, len(boundaries) - states)
    while progress[_NEXT_FRONT] < len(fronts) and listed < limit:
        front = progress[_NEXT_FRONT]
        first, end = fronts[front, FIRST], fronts[front, END]
        # Parents and children use opposite stacks, so that a parent is assembled without moving its children.
        stack = fronts[front, DEPTH] % 2

        # The boundary is every later state that is on a child's boundary, or is a neighbour of a pivot.
        fronts[front, BOUNDARY_FIRST] = listed
        for _ in range(fronts[front, CHILDREN]):
            pending -= 1
            child = pending_fronts[pending]
            progress[_STACK_TOP + 1 - stack] = fronts[child, STACK_OFFSET]  # frees the child's frontal matrix
            for position in range(fronts[child, BOUNDARY_FIRST], fronts[child, BOUNDARY_END]):
                state = boundaries[at(position)]
                if state >= end and listed_for[at(state)] != front:
                    listed_for[at(state)] = front
                    boundaries[at(listed)] = state
                    listed += 1
        for pivot in range(first, end):
            for link in range(len(neighbours)):
                state = neighbours[link, at(pivot)]
                if state >= end and listed_for[at(state)] != front:
                    listed_for[at(state)] = front
                    boundaries[at(listed)] = state
                    listed += 1
        fronts[front, BOUNDARY_END] = listed
        _sort(boundaries, fronts[front, BOUNDARY_FIRST], listed)

        pivots = end - first
        outer = 1 + listed - fronts[front, BOUNDARY_FIRST]  # One more column is for leaving the chain.
        size = outer + pivots
        fronts[front, FACTOR_OFFSET] = progress[_FACTORS_END]
        for rest in range(outer, size, PANEL):
            progress[_FACTORS_END] += panel_floats(rest, min(PANEL, size - rest))
        # Memory and work are budgeted by this rounder measure. It decides which models `auto` solves exactly.
        width = (size + CACHE_LINE - 1) & -CACHE_LINE
        fronts[front, STACK_OFFSET] = progress[_STACK_TOP + stack]
        progress[_FACTOR_ENTRIES] += 2 * pivots * width  # at most a row and a column for each pivot
        # Each pivot updates a matrix that is smaller than the last one's. The 2/3 allows for that on average.
        progress[_WORK] += (pivots + ASSEMBLY_WORK) * width * (width - pivots * 2 // 3)
        progress[_STACK_TOP + stack] += width * width
        progress[_STACK_PEAK] = max(progress[_STACK_PEAK], progress[_STACK_TOP + stack])

        pending_fronts[pending] = front
        pending += 1
        progress[_NEXT_FRONT] += 1
    progress[_LISTED] = listed
    progress[_PENDING] = pending


class Plan(NamedTuple):
    """The symbolic factorisation: all that is known about an elimination before any rate is looked at."""

    fronts: np.ndarray
    boundaries: np.ndarray
    """The states on each front's boundary, one front after another."""
    factor_entries: int
    """An upper bound on the floats in the factors."""
    stack_entries: int
    """Floats on each of the two working stacks."""
    work: int
    """Multiplications, with the moving of data counted in."""


def plan_elimination(fronts: np.ndarray, neighbours: np.ndarray, control: Control) -> Plan:
    """Complete the table of fronts. `neighbours` has the states that each one leads to or is reached from."""
    states = neighbours.shape[1]
    progress = np.zeros(_PROGRESS_ENTRIES, np.int64)
    boundaries = np.empty(8 * states, np.int64)  # a first guess, which is doubled when it runs short
    listed_for = np.full(states, -1)
    pending_fronts = np.empty(len(fronts), np.int64)
    while progress[_NEXT_FRONT] < len(fronts):
        control.check()
        if progress[_LISTED] >= len(boundaries) - states:
            boundaries = np.concatenate([boundaries, np.empty_like(boundaries)])
        find_boundaries.load(control)(progress, fronts, neighbours, boundaries, listed_for, pending_fronts)
    return Plan(
        fronts=fronts,
        boundaries=boundaries,
        factor_entries=int(progress[_FACTOR_ENTRIES]),
        stack_entries=int(progress[_STACK_PEAK]),
        work=int(progress[_WORK]),
    )
