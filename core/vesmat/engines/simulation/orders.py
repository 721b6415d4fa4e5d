"""Orders for runs, and how a kernel works through them: a lane that falls free takes the next run of any model."""

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from vesmat.engines.jit import helper
from vesmat.engines.simulation import lanes as shared
from vesmat.engines.simulation.course import Course
from vesmat.engines.simulation.lanes import CAP, DUE, EVENTS_LEFT, LANES, ORDER, RUN, VESICLES, A, B, T
from vesmat.model.laws import Laws

UNSCHEDULED = -1.0
"""The due time in a lane whose run has only just started."""

_A, _B, _CAP, _FIRST, _COUNT = range(shared.MODEL_FIELDS, shared.MODEL_FIELDS + 5)
_STARTED, _ORDER, _ORDER_STARTED, BUSY = range(4)


class Order(NamedTuple):
    key: np.uint64
    laws: Laws
    course: Course
    runs: range


Outcome = TypeVar("Outcome")
Work = Generator[Order, np.ndarray, Outcome]
"""A computation that yields each order, and is sent how its runs ended: t (in 1/km), a, b, vesicles and events."""


def packed(orders: Sequence[Order]) -> tuple[np.ndarray, ...]:
    """What a kernel needs to begin: idle lanes, a table of influx, its counters, and the orders with their keys."""
    rows = [(*laws, c.steps, c.a, c.b, c.max_events, runs.start, len(runs)) for _, laws, c, runs in orders]
    table = shared.influx_table(bool(orders[0].laws.beta) and all(order.laws == orders[0].laws for order in orders))
    counters = np.array([0, 0, 0, min(LANES, sum(len(order.runs) for order in orders))])
    return shared.idle_lanes()[0], table, counters, np.array(rows), np.array([order.key for order in orders], np.uint64)


@helper
def run_number(lanes: Any, i: int, orders: Any) -> int:
    """Within its model's ensemble. RUN counts through all the orders."""
    return int(orders[int(lanes[ORDER + i]), _FIRST] + lanes[RUN + i])


@helper
def _start_run(lanes: Any, i: int, counters: Any, orders: Any, keys: Any) -> None:
    if counters[_STARTED] - counters[_ORDER_STARTED] == orders[counters[_ORDER], _COUNT]:
        counters[_ORDER], counters[_ORDER_STARTED] = counters[_ORDER] + 1, counters[_STARTED]
        orders[counters[_ORDER], _FIRST] -= counters[_STARTED]
    order = counters[_ORDER]
    if lanes[ORDER + i] != order:
        shared.set_model(lanes, i, orders[order])
        lanes[ORDER + i], lanes[CAP + i] = order, orders[order, _CAP]
    lanes[RUN + i], lanes[DUE + i] = counters[_STARTED], UNSCHEDULED
    shared.set_stream(lanes, i, keys[order], run_number(lanes, i, orders))
    shared.set_state(lanes, i, orders[order, _A], orders[order, _B], lanes[CAP + i])
    counters[_STARTED] += 1


@helper
def turn_over(lanes: Any, counters: Any, orders: Any, keys: Any, ends: Any) -> int:
    """Write out the runs that are over, start others in their lanes, and return how many lanes are busy."""
    busy = counters[BUSY]
    for i in range(busy - 1, -1, -1):
        if lanes[A + i] == 0 or lanes[EVENTS_LEFT + i] == 0:
            run = int(lanes[RUN + i])
            if run >= 0:
                ends[run, 0], ends[run, 1], ends[run, 2] = lanes[T + i], lanes[A + i], lanes[B + i]
                ends[run, 3], ends[run, 4] = lanes[VESICLES + i], lanes[CAP + i] - lanes[EVENTS_LEFT + i]
            if counters[_STARTED] < len(ends):
                _start_run(lanes, i, counters, orders, keys)
            else:
                busy -= 1
                shared.move_lane(lanes, busy, i)
    counters[BUSY] = busy
    return busy
