"""Filling orders for runs: those of many models in one set of lanes, and those of one model on many threads."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.gillespie import vector
from vesmat.engines.gillespie.lanes import LANES
from vesmat.engines.gillespie.orders import CARGO_END_COLUMNS, END_COLUMNS, Order, Outcome, Work
from vesmat.engines.gillespie.program import program_for

# The ends of this many runs take 5 MB. No more are held at once, unless one order has more.
_RUNS_AT_ONCE = 2**17
# A thread that gets fewer runs than this spends much of its time with idle lanes.
_FEWEST_RUNS_A_PIECE = 4 * LANES


def in_pieces(runs: int, work: Callable[[slice, Control], None], control: Control) -> None:
    """Share runs among the threads. The pieces shrink, so that all threads end at about the same time."""
    workers = control.workers
    smallest = runs if workers == 1 else min(math.ceil(runs / workers), _FEWEST_RUNS_A_PIECE)
    pieces = []
    start = 0
    while start < runs:
        size = max(smallest, (runs - start) // (2 * workers))
        pieces.append(slice(start, start + size))
        start += size
    control.each(work, pieces)


def fill(orders: Sequence[Order], control: Control) -> list[np.ndarray]:
    """The `ends` of each order. The orders must be able to share lanes."""
    first_rows = [0, *itertools.accumulate(len(order.runs) for order in orders)]
    ends = np.empty((first_rows[-1], CARGO_END_COLUMNS if orders[0].spec.follows_cargo else END_COLUMNS))

    def fill_piece(piece: slice, inner: Control) -> None:
        parts = []
        for order, first_row in zip(orders, first_rows, strict=False):
            runs = order.runs[max(piece.start - first_row, 0) : max(piece.stop - first_row, 0)]
            if runs:
                parts.append(order.for_runs(runs))
        vector.finish_runs(ends[piece], parts, inner)

    in_pieces(len(ends), fill_piece, control)
    return [ends[first_row:end_row] for first_row, end_row in itertools.pairwise(first_rows)]


def _kind_of_lanes(order: Order) -> object:
    """Orders can share lanes if this is equal for them."""
    spec = order.spec
    return spec.steps == 1, spec.steps == math.inf, spec.follows_cargo, program_for(order.laws.formulas).operations


def _groups_sharing_lanes(waiting: dict[int, Order]) -> Iterator[dict[int, Order]]:
    """Groups that one call of `fill` can take.

    An order with few runs tends to have long ones. It goes first, so that its runs do not hold up the end of the group.
    """
    by_kind: dict[object, dict[int, Order]] = {}
    for index, order in sorted(waiting.items(), key=lambda item: len(item[1].runs)):
        by_kind.setdefault(_kind_of_lanes(order), {})[index] = order
    for orders in by_kind.values():
        group: dict[int, Order] = {}
        runs = 0
        for index, order in orders.items():
            if group and runs + len(order.runs) > _RUNS_AT_ONCE:
                yield group
                group = {}
                runs = 0
            group[index] = order
            runs += len(order.runs)
        yield group


def run_together(works: Sequence[Work[Outcome]], control: Control) -> list[Outcome]:
    """Run computations side by side, filling their orders together. What one returns does not depend on the others."""
    outcomes: dict[int, Outcome] = {}
    waiting: dict[int, Order] = {}

    def resume(index: int, ends: np.ndarray | None) -> None:
        try:
            waiting[index] = next(works[index]) if ends is None else works[index].send(ends)
        except StopIteration as stop:
            outcomes[index] = stop.value
            waiting.pop(index, None)

    for index in range(len(works)):
        resume(index, None)
    while waiting:
        for group in list(_groups_sharing_lanes(waiting)):
            for index, ends in zip(group, fill(list(group.values()), control), strict=True):
                resume(index, ends)
    return [outcomes[index] for index in range(len(works))]


def run_alone(work: Work[Outcome], control: Control) -> Outcome:
    return run_together([work], control)[0]
