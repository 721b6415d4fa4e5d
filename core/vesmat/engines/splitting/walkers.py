"""The kernels of an escape: one notes where walkers leave the core, and one takes them from a level to the next."""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from vesmat.engines.jit import REAL, REALS, WHOLE, WHOLES, WORDS, helper, kernel
from vesmat.engines.simulation import lanes as shared
from vesmat.engines.simulation.generator import draw
from vesmat.engines.simulation.lanes import CLOCK, EVENTS_LEFT, LANES, SPARE, STEPS, A, B, T
from vesmat.engines.simulation.many_steps import SCHEDULES, Schedules, adopt_due_times, due_places, slot_of
from vesmat.engines.simulation.survivors import PURPOSE, UNLIMITED, take_steps
from vesmat.engines.splitting.guide import GUIDE, Guide, score_lanes

# The columns of a stored walker. AGE is its events since it left the core, and _DUES is where its due times start.
IMMATURE, MATURE, WEIGHT, AGE, SCORE, _DUES, _COLUMNS = range(7)
# The counters: walkers and due times stored, walkers launched, lanes busy, events, and lanes that ran out of room.
STORED, _DUES_STORED, LAUNCHED, BUSY, EVENTS, ABANDONED, COUNTERS = range(7)
DONE, PAUSED, FULL = range(3)

# A walker has no order, run number or cap, so it keeps other things in those fields of its lane.
_LANE_WEIGHT, _LANE_AGE, _NEXT_CUT = shared.CAP, shared.RUN, shared.ORDER
_FROM_CORE = shared.CAP
# A walker that has fallen back this far is dropped on the toss of a coin, or else doubles its weight; and again after
# each further fall. Its chance of coming back shrinks faster than its weight grows, even if the guide is off twofold.
_FIRST_FALL, _FURTHER_FALL = 1.5, 1.2
_SLICE_EVENTS = shared.SLICE_EVENTS // 4


class Store(NamedTuple):
    rows: np.ndarray
    dues: np.ndarray


def empty_store(walkers: int, dues: int) -> Store:
    return Store(np.empty((walkers, _COLUMNS)), np.empty(dues))


STORE = numba.typeof(empty_store(2, 1))


@helper
def _held_dues(lanes: Any, i: int) -> int:
    return int(lanes[A + i]) if lanes[STEPS + i] != 1 else 0


@helper
def _has_room(store: Store, counters: Any, lanes: Any, width: int) -> bool:
    """For every lane to be stored after its next steps."""
    dues = counters[_DUES_STORED]
    for i in range(width if lanes[STEPS] != 1 else 0):
        dues += int(lanes[A + i] + shared.STEPS_PER_REFILL * lanes[shared.NV + i])
    return counters[STORED] + width <= len(store.rows) and dues <= len(store.dues)


@helper
def _put(store: Store, counters: Any, lanes: Any, i: int, sites: Schedules, weight: float, age: float) -> None:
    row, first = store.rows[counters[STORED]], counters[_DUES_STORED]
    row[IMMATURE], row[MATURE], row[WEIGHT], row[AGE] = lanes[A + i], lanes[B + i], weight, age
    row[SCORE], row[_DUES] = lanes[SPARE + i], first
    for site in range(_held_dues(lanes, i)):
        store.dues[first + site] = sites.dues[slot_of(lanes, i), due_places(lanes, i).start + site] - lanes[CLOCK + i]
    counters[STORED], counters[_DUES_STORED] = counters[STORED] + 1, first + _held_dues(lanes, i)
    counters[ABANDONED] += math.isnan(lanes[T + i])


@helper
def _launch(store: Store, walker: int, lanes: Any, i: int, sites: Schedules) -> None:
    row = store.rows[walker]
    shared.set_state(lanes, i, row[IMMATURE], row[MATURE], UNLIMITED)
    lanes[_LANE_WEIGHT + i], lanes[_LANE_AGE + i], lanes[SPARE + i] = row[WEIGHT], row[AGE], row[SCORE]
    lanes[_NEXT_CUT + i] = row[SCORE] - _FIRST_FALL
    if lanes[STEPS + i] != 1:
        adopt_due_times(lanes, i, sites, store.dues[int(row[_DUES]) : int(row[_DUES] + row[IMMATURE])], 0.0)


@kernel(PURPOSE, REALS, REALS, SCHEDULES, GUIDE, STORE, WHOLES, WHOLE, REAL, REAL, WHOLE)
def leave_core(
    lanes: Any,
    table: Any,
    sites: Schedules,
    guide: Guide,
    found: Store,
    counters: Any,
    stride: int,
    floor: float,
    level: float,
    until: int,
) -> int:
    """Let all lanes go on until `until` events, storing each walker that reaches `level` from `floor` or below."""
    pause = min(counters[EVENTS] + _SLICE_EVENTS, until)
    while counters[EVENTS] < pause:
        if not _has_room(found, counters, lanes, LANES):
            return FULL
        take_steps(lanes, LANES, stride, table, sites)
        score_lanes(lanes, LANES, sites, guide)
        for i in range(LANES):
            if lanes[SPARE + i] >= level and lanes[_FROM_CORE + i]:
                _put(found, counters, lanes, i, sites, 1.0, 0.0)
                lanes[_FROM_CORE + i] = 0.0
            lanes[_FROM_CORE + i] = 1.0 if lanes[SPARE + i] <= floor else lanes[_FROM_CORE + i]
        counters[EVENTS] += stride * LANES
    return DONE if pause == until else PAUSED


@helper
def _is_over(lanes: Any, i: int, dice: Any, floor: float) -> bool:
    """Whether a walker that is below the level is back in the core, or has lost a toss."""
    while floor < lanes[SPARE + i] < lanes[_NEXT_CUT + i]:
        if draw(dice) >> np.uint64(63):
            return True
        lanes[_LANE_WEIGHT + i] *= 2
        lanes[_NEXT_CUT + i] -= _FURTHER_FALL
    return lanes[SPARE + i] <= floor


@kernel(PURPOSE, REALS, REALS, SCHEDULES, GUIDE, STORE, WHOLES, WHOLE, REAL, REAL, WORDS, STORE, WHOLES)
def climb(
    lanes: Any,
    table: Any,
    sites: Schedules,
    guide: Guide,
    found: Store,
    counters: Any,
    stride: int,
    floor: float,
    level: float,
    dice: Any,
    starts: Store,
    parents: Any,
) -> int:
    """Launch a copy of each of `parents`, and store those that reach `level` before `floor`."""
    pause, busy = counters[EVENTS] + _SLICE_EVENTS, counters[BUSY]
    while counters[EVENTS] < pause:
        while busy < LANES and counters[LAUNCHED] < len(parents):
            _launch(starts, parents[counters[LAUNCHED]], lanes, busy, sites)
            busy, counters[LAUNCHED] = busy + 1, counters[LAUNCHED] + 1
        counters[BUSY] = busy
        if not busy:
            return DONE
        if not _has_room(found, counters, lanes, busy):
            return FULL
        take_steps(lanes, shared.width_for(busy), stride, table, sites)
        score_lanes(lanes, busy, sites, guide)
        counters[EVENTS] += stride * busy
        for i in range(busy - 1, -1, -1):
            if max(floor, lanes[_NEXT_CUT + i]) < lanes[SPARE + i] < level:
                continue
            age = lanes[_LANE_AGE + i] + (UNLIMITED - lanes[EVENTS_LEFT + i])
            if lanes[SPARE + i] >= level:
                _put(found, counters, lanes, i, sites, lanes[_LANE_WEIGHT + i], age)
            elif not _is_over(lanes, i, dice, floor):
                continue
            if counters[LAUNCHED] < len(parents):
                _launch(starts, parents[counters[LAUNCHED]], lanes, i, sites)
                counters[LAUNCHED] += 1
            else:
                busy -= 1
                shared.move_lane(lanes, busy, i)
        counters[BUSY] = busy
    return PAUSED
