"""Filling orders for runs: those of many models in one set of lanes, and those of one model on many threads."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.simulation import many_steps, one_step
from vesmat.engines.simulation.lanes import LANES
from vesmat.engines.simulation.orders import Order, Outcome, Work

# The runs whose ends are held at once, in 5 MB, unless one order has more.
_RUNS_AT_ONCE = 2**17


def in_pieces(count: int, work: Callable[[slice, Control], None], control: Control) -> None:
    """Share `count` runs among the threads. Pieces shrink so that all end together, but not until lanes stand idle."""
    workers, pieces, start = control.workers, [], 0
    least = count if workers == 1 else min(-(-count // workers), 4 * LANES)
    while start < count:
        pieces.append(slice(start, start := start + max(least, (count - start) // (2 * workers))))
    control.each(work, pieces)


def kernel_for(steps: float) -> Any:
    return one_step if steps == 1 else many_steps


def fill(orders: Sequence[Order], control: Control) -> list[np.ndarray]:
    """How the runs of each order ended. The orders must all have one step, all a fixed delay, or all a random one."""
    firsts = np.cumsum([0, *(len(order.runs) for order in orders)]).tolist()
    ends, finish_runs = np.empty((firsts[-1], 5)), kernel_for(orders[0].course.steps).finish_runs

    def work(piece: slice, inner: Control) -> None:
        parts = (
            (o, o.runs[max(piece.start - first, 0) : max(piece.stop - first, 0)])
            for o, first in zip(orders, firsts, strict=False)
        )
        finish_runs(ends[piece], [Order(*order[:3], runs) for order, runs in parts if runs], inner)

    in_pieces(len(ends), work, control)
    return [ends[first : first + len(order.runs)] for order, first in zip(orders, firsts, strict=False)]


def _sharing_lanes(waiting: dict[int, Order]) -> Iterator[dict[int, Order]]:
    """Groups that one call of a kernel can fill. Long runs go first, and short ones fill the lanes around them."""
    groups: dict[tuple[bool, bool], dict[int, Order]] = {}
    for place, order in sorted(waiting.items(), key=lambda item: len(item[1].runs)):
        groups.setdefault((order.course.steps == 1, order.course.steps == math.inf), {})[place] = order
    for group in groups.values():
        part: dict[int, Order] = {}
        runs = 0
        for place, order in group.items():
            if part and runs + len(order.runs) > _RUNS_AT_ONCE:
                yield part
                part, runs = {}, 0
            part[place], runs = order, runs + len(order.runs)
        yield part


def together(works: Sequence[Work[Outcome]], control: Control) -> list[Outcome]:
    """Carry computations through side by side. What one returns does not depend on the others."""
    outcomes: dict[int, Outcome] = {}
    waiting: dict[int, Order] = {}

    def resume(place: int, ends: Any) -> None:
        try:
            waiting[place] = works[place].send(ends)
        except StopIteration as stop:
            outcomes[place] = stop.value
            waiting.pop(place, None)

    for place in range(len(works)):
        resume(place, None)
    while waiting:
        for group in list(_sharing_lanes(waiting)):
            for place, ends in zip(group, fill(list(group.values()), control), strict=True):
                resume(place, ends)
    return [outcomes[place] for place in range(len(works))]


def alone(work: Work[Outcome], control: Control) -> Outcome:
    return together([work], control)[0]
