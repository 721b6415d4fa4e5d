"""The vectorised Gillespie kernel for maturation in one step. `twin.py` does the same job plainly."""

from typing import Any

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.jit import BITS, LAWS, REAL_ROWS, REALS, WHOLE, WHOLES, helper, kernel
from vesmat.engines.simulation import lanes as shared
from vesmat.engines.simulation.course import COURSE, Course
from vesmat.engines.simulation.lanes import CHOICE, EITHER, FUSION, INFLUX, LANES, LOG, TINY, A, B
from vesmat.model.laws import Laws, scaled_rates


@helper
def _weigh_events(lanes: Any, width: int, laws: Laws) -> None:
    for i in range(width):
        fusion, maturation, budding, scale = scaled_rates(lanes[A + i], lanes[B + i], lanes[INFLUX + i], laws)
        total = fusion + maturation + budding
        lanes[FUSION + i], lanes[EITHER + i] = fusion, fusion + maturation
        lanes[CHOICE + i] *= total
        lanes[LOG + i] *= scale / (total + TINY)


@kernel("the simulation kernel", REALS, REALS, WHOLES, REAL_ROWS, WHOLE, BITS, LAWS, COURSE)
def advance(lanes: Any, table: Any, counters: Any, ends: Any, first: int, key: Any, laws: Laws, course: Course) -> bool:
    """Work for one slice on the runs from `first` on, one for each row of `ends`. True once all are over."""
    started, busy, work = counters[0], counters[1], 0
    while work < shared.SLICE_EVENTS and (busy or started < len(ends)):
        while busy < LANES and started < len(ends):
            shared.start_run(lanes, busy, started, first, key, laws, course)
            busy, started = busy + 1, started + 1
        width = shared.width_for(busy)
        tabulated = shared.tabulate_influx(lanes, width, laws, table)
        for _ in range(shared.STEPS_PER_REFILL):
            shared.scale_influx(lanes, width, laws, table, tabulated)
            shared.draw_for_lanes(lanes, width)
            _weigh_events(lanes, width, laws)
            shared.apply_events(lanes, width, laws)
        busy, work = shared.retire_runs(lanes, busy, ends, course), work + width * shared.STEPS_PER_REFILL
    counters[0], counters[1] = started, busy
    return busy == 0 and started == len(ends)


def finish_runs(ends: np.ndarray, first: int, key: np.uint64, laws: Laws, course: Course, control: Control) -> None:
    """Fill each row of `ends` with how a run ended: t, a, b, vesicles and events."""
    compiled, state = advance.load(control), shared.fresh_lanes(laws)
    control.check()
    while not compiled(*state, ends, first, key, laws, course):
        control.check()
