"""The vectorised kernel for maturation in several steps. Only the due times are tended lane by lane.

A lane keeps its due times in order, so the next is always at the front. A new one is slid in from the back, eight
places at a time. With a fixed delay it stays there, and one entry serves a whole vesicle. A run that outgrows its
lane's room is done again by `scalar.py`, against which this kernel is also tested.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.jit import FLAG, REAL_ROWS, REALS, WHOLES, WORDS, at, helper, kernel
from vesmat.engines.simulation import lanes as shared
from vesmat.engines.simulation import scalar
from vesmat.engines.simulation.arithmetic import BLOCK, slide_in
from vesmat.engines.simulation.lanes import (
    CHOICE,
    CLOCK,
    DUE,
    DUE_SUM,
    INFLUX,
    LANES,
    NV,
    ORDER,
    OTHER,
    PLACE,
    SLOT,
    SPARE,
    STEPS,
    TINY,
    WAIT,
    A,
    B,
    T,
)
from vesmat.engines.simulation.orders import UNSCHEDULED, Order, packed, run_number, turn_over
from vesmat.engines.simulation.schedule import POOL, next_delay, start_delays
from vesmat.model.laws import scaled_rates

ROOM = 4096
"""Sites in a lane, or with a fixed delay vesicles."""

# A row starts with a block of zeros, at which a slide stops. Its due times are moved back there once this many places
# have fallen free, or as many as they fill, so that the row stays in the cache.
FRONT, _FREE_PLACES = BLOCK, 48


class Schedules(NamedTuple):
    """A row for each slot: its due times, and the stream and pool from which its delays come."""

    dues: np.ndarray
    streams: np.ndarray
    pools: np.ndarray
    lists: np.ndarray
    room: int


def schedules(slots: int, room: int) -> Schedules:
    streams, lists = np.zeros((slots, 4), np.uint64), np.empty(LANES, np.int64)
    # The odd block keeps rows from being a power of two apart, and so all on the same few cache lines.
    dues = np.empty((slots, 2 * (room + _FREE_PLACES + FRONT) + BLOCK))
    dues[:, :FRONT] = 0
    return Schedules(dues, streams, np.zeros((slots, POOL)), lists, room)


SCHEDULES = numba.typeof(schedules(2, 1))


@helper
def slot_of(lanes: Any, i: int) -> Any:
    return at(np.int64(lanes[at(SLOT + i)]))


@helper
def _race(lanes: Any, width: int, table: Any, influx_way: int) -> None:
    """The next site to fall due races a random fusion or budding. SPARE keeps A as it was."""
    shared.scale_influx(lanes, width, table, influx_way)
    for i in range(width):
        lanes[CHOICE + i], lanes[WAIT + i] = shared.take_numbers(lanes, i)
    for i in range(width):
        a, hazard, due, clock = lanes[A + i], -lanes[WAIT + i], lanes[DUE + i], lanes[CLOCK + i]
        fusion, maturation, budding, scale = scaled_rates(a, lanes[B + i], lanes[INFLUX + i], shared.laws_in(lanes, i))
        total, ahead = fusion + budding, max(due - clock, 0.0) * a
        ripe = ahead * total < hazard * maturation
        wait = (ahead if ripe else hazard) / ((maturation if ripe else total) + TINY)
        later = clock + wait * maturation / max(a, 1.0)
        lanes[CLOCK + i], lanes[WAIT + i], lanes[SPARE + i] = due if ripe else later, wait * scale, a
        lanes[CHOICE + i] = 0.0 if ripe else -1.0 if lanes[CHOICE + i] * total < fusion else 1.0
    for i in range(width):
        shared.apply_event(lanes, i, lanes[CHOICE + i] < 0, lanes[CHOICE + i] > 0, lanes[WAIT + i])


@helper
def _abandon(lanes: Any, i: int) -> None:
    lanes[A + i], lanes[T + i] = 0.0, math.nan


@helper
def due_places(lanes: Any, i: int) -> Any:
    """Where in its row a lane's due times are."""
    return slice(int(lanes[PLACE + i]), int(lanes[PLACE + i] + lanes[A + i]))


@helper
def schedule_sites(lanes: Any, i: int, held: int, sites: Schedules) -> int:
    """Give due times to a lane's sites beyond the first `held`, and return how many. With no room, its T is NaN."""
    slot, count, first = slot_of(lanes, i), int(lanes[at(A + i)]), int(lanes[at(PLACE + i)])
    row = sites.dues[slot]
    if count > sites.room:
        _abandon(lanes, i)
        return 0
    if first - FRONT > max(held, _FREE_PLACES):
        for site in range(held):
            row[at(FRONT + site)] = row[at(first + site)]
        first = lanes[at(PLACE + i)] = FRONT
    for back in range(first + held, first + count):
        due = lanes[at(CLOCK + i)] + next_delay(sites.streams[slot], sites.pools[slot], lanes[at(STEPS + i)])
        lanes[at(DUE_SUM + i)] += due
        end = back + 1
        slide_in(row, end, due, True)
        while end - BLOCK > first and row[at(end - BLOCK - 1)] > due:
            end -= BLOCK
            slide_in(row, end, due, False)
    return count - held


@helper
def step(lanes: Any, width: int, table: Any, influx_way: int, sites: Schedules) -> int:
    """One event in every lane, with a due time for each site. Returns how many sites came."""
    _race(lanes, width, table, influx_way)
    for i in range(width):
        matured = 1.0 if lanes[A + i] < lanes[SPARE + i] else 0.0
        lanes[PLACE + i] += matured
        lanes[DUE_SUM + i] -= matured * lanes[DUE + i]
    # Listing the lanes first spares a branch on the kind of event, which no CPU can guess.
    lists, fused, came = sites.lists, 0, 0
    for i in range(width):
        lists[at(fused)] = i
        fused += lanes[A + i] > lanes[SPARE + i]
    for place in range(fused):
        i = lists[at(place)]
        came += schedule_sites(lanes, i, int(lanes[at(SPARE + i)]), sites)
    for i in range(width):
        lanes[DUE + i] = sites.dues[slot_of(lanes, i), at(np.int64(lanes[PLACE + i]))]
    return came


@helper
def _step_in_queues(lanes: Any, width: int, table: Any, influx_way: int, rings: Any) -> None:
    """Every lane writes past the end of its queue, and one that fused keeps that entry. So nothing branches.

    PLACE counts the vesicles that were ever queued.
    """
    _race(lanes, width, table, influx_way)
    for i in range(width):
        lanes[CHOICE + i] = lanes[PLACE + i]
        lanes[PLACE + i] += lanes[A + i] > lanes[SPARE + i]
        lanes[OTHER + i] = lanes[PLACE + i] - np.ceil(lanes[A + i] / lanes[NV + i])
    for i in range(width):
        slot = slot_of(lanes, i)
        rings[slot, at(np.int64(lanes[CHOICE + i]) & (ROOM - 1))] = lanes[CLOCK + i] + 1.0
        lanes[DUE + i] = rings[slot, at(np.int64(lanes[OTHER + i]) & (ROOM - 1))]


@helper
def _tend_queue(lanes: Any, i: int, rings: Any) -> None:
    if lanes[A + i] > (ROOM - shared.STEPS_PER_REFILL - 1) * lanes[NV + i]:
        _abandon(lanes, i)
    elif lanes[DUE + i] == UNSCHEDULED:
        lanes[CLOCK + i], lanes[DUE + i], lanes[PLACE + i] = 0.0, 1.0, np.ceil(lanes[A + i] / lanes[NV + i])
        for place in range(int(lanes[PLACE + i])):
            rings[slot_of(lanes, i), place] = 1.0


@helper
def start_schedule(lanes: Any, i: int, sites: Schedules, key: Any, run: int) -> int:
    start_delays(sites.streams[slot_of(lanes, i)], sites.pools[slot_of(lanes, i)], key, run)
    lanes[CLOCK + i], lanes[DUE_SUM + i], lanes[PLACE + i] = 0.0, 0.0, FRONT
    came = schedule_sites(lanes, i, 0, sites)
    lanes[DUE + i] = sites.dues[slot_of(lanes, i), FRONT]
    return came


@helper
def adopt_due_times(lanes: Any, i: int, sites: Schedules, dues: Any, clock: float) -> None:
    """Take the due times of another walker, whose clock read `clock`."""
    row, total = sites.dues[slot_of(lanes, i)], 0.0
    for site in range(len(dues)):
        row[FRONT + site] = dues[site]
        total += dues[site]
    lanes[CLOCK + i], lanes[DUE + i], lanes[DUE_SUM + i], lanes[PLACE + i] = clock, row[FRONT], total, FRONT


@kernel("the multi-step kernel", REALS, REALS, WHOLES, REAL_ROWS, WORDS, REAL_ROWS, SCHEDULES, FLAG)
def advance(
    lanes: Any, table: Any, counters: Any, orders: Any, keys: Any, ends: Any, sites: Schedules, fixed: bool
) -> bool:
    """As `one_step.advance`. The delay is `fixed` in all the orders, or in none."""
    work = 0
    while 4 * work < shared.SLICE_EVENTS:
        busy = turn_over(lanes, counters, orders, keys, ends)
        if not busy:
            return True
        for i in range(busy):
            if fixed:
                _tend_queue(lanes, i, sites.dues)
            elif lanes[DUE + i] == UNSCHEDULED:
                work += start_schedule(lanes, i, sites, keys[int(lanes[ORDER + i])], run_number(lanes, i, orders))
        width = shared.width_for(busy)
        influx_way = shared.prepare_influx(lanes, width, table)
        for _ in range(shared.STEPS_PER_REFILL):
            if fixed:
                _step_in_queues(lanes, width, table, influx_way, sites.dues)
            else:
                work += step(lanes, width, table, influx_way, sites)
        work += width * shared.STEPS_PER_REFILL
    return False


def finish_runs(ends: np.ndarray, orders: Sequence[Order], control: Control) -> None:
    compiled, state, sites = advance.load(control), packed(orders), schedules(LANES, ROOM)
    control.check()
    while not compiled(*state, ends, sites, orders[0].course.steps == math.inf):
        control.check()
    firsts = np.cumsum([0, *(len(order.runs) for order in orders)])
    for row in np.flatnonzero(np.isnan(ends[:, 0])).tolist():
        place = int(np.searchsorted(firsts, row, side="right")) - 1
        key, laws, course, runs = orders[place]
        scalar.finish_runs(ends[row : row + 1], runs[row - firsts[place]], key, laws, course, control)
