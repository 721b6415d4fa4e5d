"""The vectorised Gillespie kernel for maturation in one step. `twin.py` does the same job plainly."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.jit import REAL_ROWS, REALS, WHOLES, WORDS, helper, kernel
from vesmat.engines.simulation import lanes as shared
from vesmat.engines.simulation.lanes import INFLUX, TINY, A, B
from vesmat.engines.simulation.orders import Order, packed, turn_over
from vesmat.model.laws import scaled_rates


@helper
def step(lanes: Any, width: int, table: Any, influx_way: int) -> None:
    """One event in every lane."""
    shared.scale_influx(lanes, width, table, influx_way)
    for i in range(width):
        (choice, log), laws = shared.take_numbers(lanes, i), shared.laws_in(lanes, i)
        fusion, maturation, budding, scale = scaled_rates(lanes[A + i], lanes[B + i], lanes[INFLUX + i], laws)
        total = fusion + maturation + budding
        pick, wait = choice * total, -log * (scale / (total + TINY))
        shared.apply_event(lanes, i, pick < fusion, pick > fusion + maturation, wait)


@kernel("the simulation kernel", REALS, REALS, WHOLES, REAL_ROWS, WORDS, REAL_ROWS)
def advance(lanes: Any, table: Any, counters: Any, orders: Any, keys: Any, ends: Any) -> bool:
    """Work for one slice on the runs of `orders`, one for each row of `ends`. True once all are over."""
    work = 0
    while work < shared.SLICE_EVENTS:
        width = shared.width_for(turn_over(lanes, counters, orders, keys, ends))
        if not width:
            return True
        influx_way = shared.prepare_influx(lanes, width, table)
        for _ in range(shared.STEPS_PER_REFILL):
            step(lanes, width, table, influx_way)
        work += width * shared.STEPS_PER_REFILL
    return False


def finish_runs(ends: np.ndarray, orders: Sequence[Order], control: Control) -> None:
    """Fill each row of `ends` with how a run ended: t, a, b, vesicles and events."""
    compiled, state = advance.load(control), packed(orders)
    control.check()
    while not compiled(*state, ends):
        control.check()
