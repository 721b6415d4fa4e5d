"""The vectorised kernel for maturation in several steps. Only the heaps of due times are tended lane by lane.

A run that outgrows its lane's heap is done again by `scalar.py`, against which this kernel is also tested.
"""

import math
from typing import Any

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.jit import BITS, LAWS, REAL_ROWS, REALS, WHOLE, WHOLES, at, helper, kernel
from vesmat.engines.simulation import lanes as shared
from vesmat.engines.simulation import scalar
from vesmat.engines.simulation.course import COURSE, Course
from vesmat.engines.simulation.lanes import (
    CHOICE,
    CLOCK,
    DUE,
    EITHER,
    FUSION,
    INFLUX,
    LANES,
    LOG,
    SLOT,
    SPARE,
    TINY,
    A,
    B,
    T,
)
from vesmat.engines.simulation.schedule import POOL, next_delay, pop, push, start_delays
from vesmat.model.laws import Laws, scaled_rates

HEAP_SITES = 4096


@helper
def _weigh_events(lanes: Any, width: int, laws: Laws) -> None:
    """The next site to fall due races a random fusion or budding. SPARE keeps A as it was."""
    for i in range(width):
        a, hazard = lanes[A + i], -lanes[LOG + i]
        fusion, maturation, budding, scale = scaled_rates(a, lanes[B + i], lanes[INFLUX + i], laws)
        total, ahead = fusion + budding, max(lanes[DUE + i] - lanes[CLOCK + i], 0.0) * a
        ripe = ahead * total < hazard * maturation
        wait = (ahead if ripe else hazard) / ((maturation if ripe else total) + TINY)
        lanes[CLOCK + i] += wait * maturation / max(a, 1.0)
        lanes[LOG + i], lanes[SPARE + i] = -wait * scale, a
        lanes[CHOICE + i] = 0.0 if ripe else -1.0 if lanes[CHOICE + i] * total < fusion else 1.0
        lanes[FUSION + i] = lanes[EITHER + i] = 0.0


@helper
def _schedule(lanes: Any, i: int, held: int, heaps: Any, streams: Any, pools: Any, steps: float) -> int:
    """Give due times to a lane's sites beyond the first `held`. Returns how many."""
    slot, sites = at(np.int64(lanes[SLOT + i])), int(lanes[A + i])
    if sites > HEAP_SITES:
        lanes[A + i], lanes[T + i] = 0.0, math.nan
        return 0
    for size in range(held, sites):
        push(heaps[slot], size, lanes[CLOCK + i] + next_delay(streams[slot], pools[slot], steps))
    lanes[DUE + i] = heaps[slot, 0]
    return sites - held


@helper
def _tend_heaps(lanes: Any, width: int, heaps: Any, streams: Any, pools: Any, lists: Any, steps: float) -> int:
    # Listing the lanes first spares a branch on the kind of event, which no CPU can guess.
    fused = matured = work = 0
    for i in range(width):
        lists[at(fused)] = lists[at(LANES + matured)] = i
        fused += lanes[A + i] > lanes[SPARE + i]
        matured += lanes[A + i] < lanes[SPARE + i]
    for place in range(LANES, LANES + matured):
        i = lists[at(place)]
        heap = heaps[at(np.int64(lanes[at(SLOT + i)]))]
        lanes[at(CLOCK + i)] = heap[0]
        pop(heap, int(lanes[at(SPARE + i)]))
        lanes[at(DUE + i)] = heap[0]
    for place in range(fused):
        i = lists[at(place)]
        work += _schedule(lanes, i, int(lanes[SPARE + i]), heaps, streams, pools, steps)
    return work


@kernel(
    "the multi-step kernel",
    REALS,
    REALS,
    WHOLES,
    REAL_ROWS,
    BITS[:, ::1],
    REAL_ROWS,
    REAL_ROWS,
    WHOLE,
    BITS,
    LAWS,
    COURSE,
)
def advance(
    lanes: Any,
    table: Any,
    counters: Any,
    heaps: Any,
    streams: Any,
    pools: Any,
    ends: Any,
    first: int,
    key: Any,
    laws: Laws,
    course: Course,
) -> bool:
    """As `one_step.advance`. A lane's SLOT is its row in `heaps`, `streams` and `pools`."""
    started, busy, work, lists = counters[0], counters[1], 0, np.empty(2 * LANES, np.int64)
    while 4 * work < shared.SLICE_EVENTS and (busy or started < len(ends)):
        while busy < LANES and started < len(ends):
            slot = int(lanes[SLOT + busy])
            shared.start_run(lanes, busy, started, first, key, laws, course)
            start_delays(streams[slot], pools[slot], key, first + started)
            work += _schedule(lanes, busy, 0, heaps, streams, pools, course.steps)
            busy, started = busy + 1, started + 1
        width = shared.width_for(busy)
        tabulated = shared.tabulate_influx(lanes, width, laws, table)
        for _ in range(shared.STEPS_PER_REFILL):
            shared.scale_influx(lanes, width, laws, table, tabulated)
            shared.draw_for_lanes(lanes, width)
            _weigh_events(lanes, width, laws)
            shared.apply_events(lanes, width, laws)
            work += width + _tend_heaps(lanes, width, heaps, streams, pools, lists, course.steps)
        busy = shared.retire_runs(lanes, busy, ends, course)
    counters[0], counters[1] = started, busy
    return busy == 0 and started == len(ends)


def finish_runs(ends: np.ndarray, first: int, key: np.uint64, laws: Laws, course: Course, control: Control) -> None:
    compiled, state = advance.load(control), shared.fresh_lanes(laws)
    # Rows a power of two apart would all fall on the same few cache lines.
    heaps = np.empty((LANES, HEAP_SITES + 8))
    schedules = heaps, np.zeros((LANES, 4), np.uint64), np.zeros((LANES, POOL))
    control.check()
    while not compiled(*state, *schedules, ends, first, key, laws, course):
        control.check()
    for run in np.flatnonzero(np.isnan(ends[:, 0])).tolist():
        scalar.finish_runs(ends[run : run + 1], first + run, key, laws, course, control)
